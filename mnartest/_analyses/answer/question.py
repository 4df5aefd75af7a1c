"""What a term means, and which groups of rows bear on it.

A coefficient's name says which variables it is built from. The design's rows then say
whether a term compares two levels, however the factor was coded.
"""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.sensitivity.variables import variables_of
from mnartest._analyses.term import Term
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.columns import Mask
from mnartest._design.design import Variable

MOST_GROUPS = 4  # that a sentence can list
_MOST_CELLS = 16  # of an interaction, each of which costs a search


class Condition(NamedTuple):
    """Such as ``arm``, ``=``, ``treated``. A cut in a number is given as a float."""

    variable: str
    relation: str
    value: str | float

    @property
    def text(self) -> str:
        return self.value if isinstance(self.value, str) else f"{self.value:.4g}"

    def __str__(self) -> str:
        return f"{self.variable} {self.relation} {self.text}"


@dataclass(frozen=True, eq=False)
class Group:
    """The ``rows`` that meet some ``conditions``. With none, they are all the rows."""

    conditions: tuple[Condition, ...]
    rows: Mask


@dataclass(frozen=True, eq=False)
class Question:
    """A term, as a reader would put it.

    Attributes
    ----------
    term : the coefficient or the contrast.
    kind : a ``mean`` is that of ``groups[0]``, a ``comparison`` is of ``groups[0]``
        with ``groups[1]``, and a ``slope`` is per unit of the term's column.
    groups : those whose missing outcomes move the term most.
    variables : those that the term is built from.
    interacts : the variables that the term is crossed with elsewhere in the formula,
        so that it holds only where they are zero or at their reference level.
    controls : the other variables of the regression.
    """

    term: Term
    kind: Literal["mean", "comparison", "slope", "other"]
    groups: tuple[Group, ...]
    variables: tuple[str, ...]
    interacts: tuple[str, ...]
    controls: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Factor:
    """A variable with a column for each level but at most one.

    ``coding`` has a row for each level: its part of the design's row.
    """

    variable: Variable
    codes: Codes
    values: Floats
    coding: Floats

    def group(self, level: int) -> Group:
        label = self.variable.label(self.values[level])
        return Group((Condition(self.variable.name, "=", label),), self.codes == level)

    def compared(self, weights: Floats) -> tuple[int, int] | None:
        """Return the levels whose rows differ by ``weights``, if any do."""

        def key(row: Floats) -> bytes:
            return (row.round(9) + 0.0).tobytes()

        levels = {key(row): level for level, row in enumerate(self.coding)}
        for base, row in enumerate(self.coding):
            if (level := levels.get(key(row + weights))) is not None:
                return level, base
        return None


class Questions:
    """Reads the terms of one study."""

    def __init__(self, study: Study) -> None:
        self._study, self._design = study, study.design
        self._variables = {v.name: v for v in variables_of(study.design)}
        self._factors: dict[str, _Factor | None] = {}

    @cached_property
    def _uses(self) -> list[set[str]]:
        """For each coefficient, the variables in its name, outside any level."""
        names = sorted(self._variables, key=len, reverse=True)
        known = "|".join(map(re.escape, names)) or "(?!)"
        pattern = re.compile(rf"(?<![\w.])({known})(?![\w.(])|\[.*?\](?=:|\Z)", re.S)
        return [set(pattern.findall(name)) - {""} for name in self._design.exog_names]

    def _own(self, name: str) -> list[int]:
        return [j for j, used in enumerate(self._uses) if used == {name}]

    def _factor(self, name: str) -> _Factor | None:
        if name not in self._factors:
            self._factors[name] = self._read_factor(self._variables[name])
        return self._factors[name]

    def _read_factor(self, variable: Variable) -> _Factor | None:
        own, exog = self._own(variable.name), self._design.exog
        # A variable that stands in interactions alone has no columns of its own.
        most = len(own) + 1 if own else len(variable.levels or range(2))
        # The first rows give most numbers away, and spare sorting them all.
        if any(len(pd.unique(variable.values[:end])) > most for end in (1000, None)):
            return None
        codes, values = pd.factorize(variable.values, sort=True)
        example = np.empty(len(values), np.intp)
        example[codes] = np.arange(len(codes))
        coding = np.zeros((len(values), exog.shape[1]))
        coding[:, own] = exog[example[:, None], own]
        return _Factor(variable, codes, values, coding)

    def leading(self) -> list[Term]:
        """Return the terms of ``by``, or else of the first variable as it was typed.

        Those of a factor compare each level with the reference.
        """
        names, by = self._design.exog_names, self._study.levels.name
        for name in [by, *self._variables]:
            if name is None or name not in self._variables or not self._own(name):
                continue
            if (factor := self._factor(name)) is None:
                return [Term.at(names, place) for place in self._own(name)]
            base = int(np.abs(factor.coding).sum(axis=1).argmin())
            if name == by and (given := self._study.request.reference) is not None:
                base = self._study.levels.find(given)
            contrasts = np.delete(factor.coding, base, axis=0) - factor.coding[base]
            return [Term.of(names, weights.round(12)) for weights in contrasts]
        varying = [j for j, used in enumerate(self._uses) if used]
        return [Term.at(names, (varying or [0])[0])]

    def ask(self, given: Any = None) -> Question:
        term = self.leading()[0] if given is None else self._study.term(given)
        used = set().union(*(self._uses[j] for j in term.involved))
        crossed = [each for each in self._uses if used and used < each]
        interacts = set().union(*crossed) - used
        own = [name for name in self._variables if name in used]
        kind, groups = self._meaning(term, own)
        others = [name for name in self._variables if name not in used]
        return Question(
            term,
            kind,
            tuple(groups),
            tuple(own),
            tuple(name for name in others if name in interacts),
            tuple(name for name in others if name not in interacts),
        )

    def _meaning(self, term: Term, used: list[str]) -> tuple[Any, list[Group]]:
        exog, place = self._design.exog, term.place
        if exog.shape[1] == 1 and place == 0 and (exog == 1).all():
            return "mean", [everyone(self._study)]
        if len(used) == 1 and (factor := self._factor(used[0])):
            if pair := factor.compared(term.weights):
                return "comparison", [factor.group(level) for level in pair]
            is_cell_means = np.array_equal(factor.coding, np.eye(exog.shape[1]))
            if is_cell_means and place is not None:
                return "mean", [factor.group(place)]
        if len(used) == 1 and place is not None:
            column = exog[:, place]
            if ((column == 0) | (column == 1)).all():
                holds = (Condition(term.name, "=", str(v)) for v in (1, 0))
                return "other", [Group((c,), column == int(c.value)) for c in holds]
            if len(self._own(used[0])) == 1:
                return "slope", self._parts(used[0])
        return "other", self._cells(used)

    def _parts(self, name: str) -> list[Group]:
        """Return a factor's levels, or the high and the low rows of a number."""
        variable = self._variables[name]
        if factor := self._factor(name):
            count = len(factor.values)
            return [
                factor.group(k) for k in range(count if count <= _MOST_CELLS else 0)
            ]
        if variable.levels:
            return []
        values = variable.values
        cut = float(np.median(values))
        above, below = (">", "<=") if values.max() > cut else (">=", "<")
        high = values > cut if above == ">" else values >= cut
        return [
            Group((Condition(name, above, cut),), high),
            Group((Condition(name, below, cut),), ~high),
        ]

    def _cells(self, used: list[str]) -> list[Group]:
        """Cross the variables' parts, or take each by itself if that gives too many."""
        parts = [groups for groups in map(self._parts, used) if groups]
        if not parts or np.prod([len(groups) for groups in parts]) > _MOST_CELLS:
            return list(itertools.chain(*parts))
        return [
            Group(
                tuple(c for group in cell for c in group.conditions),
                np.all([group.rows for group in cell], axis=0),
            )
            for cell in itertools.product(*parts)
        ]


def everyone(study: Study) -> Group:
    return Group((), np.ones(study.nobs, dtype=bool))


def levels_of_by(study: Study) -> list[Group]:
    if (name := study.levels.name) is None:
        return []
    return [
        Group((Condition(name, "=", label),), study.levels.codes == place)
        for place, label in enumerate(study.levels.labels)
    ]
