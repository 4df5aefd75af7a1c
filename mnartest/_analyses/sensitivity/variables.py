"""The designs of a sensitivity analysis, all on the same rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing, nearest
from mnartest._core.numerics.blocks import Codes
from mnartest._design.design import Design, Variable
from mnartest._design.formula import Formula, build_design
from mnartest._design.options import DesignOptions
from mnartest._design.table import DataTable

_MOST_LEVELS = 20  # each has a departure of its own, to be stated or estimated


@dataclass(frozen=True)
class DataSource:
    """Where the designs come from: the user's data, options and variables."""

    data: Any
    options: DesignOptions
    namespace: Mapping[str, Any] | None

    def designs(self, formulas: Sequence[Formula]) -> list[Design]:
        """Build each formula on the rows that all of them can use.

        The option ``basis`` belongs to the first.
        """
        designs = self._build(formulas)
        if not _share_rows(designs):
            table = DataTable(self.data)
            names = dict.fromkeys(v.name for d in designs for v in variables_of(d))
            designs = self._build(formulas, beside=[n for n in names if n in table])
        notes = [design.notes for design in designs]
        while not _share_rows(designs):  # one of them set a small level's rows aside
            kept = np.all([design.kept for design in designs], axis=0)
            outside = designs[0].n_outside
            designs = self._build(formulas, within=replace(designs[0], kept=kept))
            designs = [
                replace(design, notes=(*earlier, *design.notes), n_outside=outside)
                for design, earlier in zip(designs, notes, strict=True)
            ]
        return designs

    def _build(self, formulas: Sequence[Formula], **scope: Any) -> list[Design]:
        others = replace(self.options, basis=None)
        return [
            build_design(
                formula,
                self.data,
                others if place else self.options,
                self.namespace,
                needs_instrument=False,
                last_visit=True,
                **scope,
            )
            for place, formula in enumerate(formulas)
        ]


def _share_rows(designs: Sequence[Design]) -> bool:
    return all(np.array_equal(designs[0].kept, design.kept) for design in designs)


def variables_of(design: Design) -> tuple[Variable, ...]:
    return (*design.covariates, *design.instruments)


def widened(base: Design, analysis: Design, auxiliary: Iterable[Design]) -> Design:
    """Let being observed depend on the other designs' variables too.

    They join the covariates of ``base`` and its basis, but not its regression. If
    nothing is new, ``base`` itself is returned.
    """
    auxiliary = list(auxiliary)
    known = {variable.name: variable for variable in variables_of(base)}
    for design in auxiliary:
        if clash := set(design.covariate_names) & set(base.instrument_names):
            raise MNARTestError(
                f"{listing(sorted(clash))} is an instrument, so it cannot also be in "
                "auxiliary or by: being observed may depend on those directly. An "
                "instrument informs the missing outcomes already."
            )
    added = {
        variable.name: variable
        for design in (analysis, *auxiliary)
        for variable in variables_of(design)
        if variable.name not in known
    }
    if not added and not auxiliary:
        return base
    columns = [design.exog for design in auxiliary]
    columns += [] if base.basis is None else [base.basis]
    return replace(
        base,
        covariates=(*base.covariates, *added.values()),
        basis=np.hstack(columns) if columns else None,
    )


@dataclass(frozen=True)
class Levels:
    """The groups in which the departure may differ.

    Attributes
    ----------
    name : the covariate's, or None if one departure serves every row.
    labels : each level as text.
    codes : each row's level, in the design's order.
    """

    name: str | None
    labels: tuple[str, ...]
    codes: Codes

    @classmethod
    def of(cls, design: Design, by: str | None) -> Levels:
        if by is None:
            return cls(None, ("all",), np.zeros(len(design.endog), np.intp))
        variable = next((v for v in design.covariates if v.name == by), None)
        if variable is None:
            raise MNARTestError(
                f"by must name a covariate, and {by!r} is not one. The covariates are "
                f"{listing(design.covariate_names, 12) or 'none'}."
            )
        codes, values = pd.factorize(variable.values, sort=True)
        if len(values) > _MOST_LEVELS:
            raise MNARTestError(
                f"by={by!r} has {len(values):,} values, and at most {_MOST_LEVELS} can "
                "each have a departure. Group them in a new column, as with pd.qcut."
            )
        return cls(by, tuple(map(variable.label, values)), codes)

    def __len__(self) -> int:
        return len(self.labels)

    def find(self, level: Any) -> int:
        """Return the place of a level, given as text or as the value in the data."""
        if self.name is None:
            raise MNARTestError(
                f"The level {level!r} needs by=, the covariate in whose levels the "
                "departure may differ, as in sensitivity(..., by='arm')."
            )
        for same in (str, _as_number):
            for place, label in enumerate(self.labels):
                if same(label) == same(level):
                    return place
        close = nearest(str(level), self.labels)
        raise MNARTestError(
            f"{self.name} has no level {level!r}. "
            + (f"Did you mean {close!r}? " if close else "")
            + f"Its levels are {listing(self.labels, _MOST_LEVELS)}."
        )

    def where(self, place: int | None) -> str:
        """Return the words that end a sentence about one level, if it is about one."""
        if place is None or self.name is None:
            return ""
        return f" where {self.name} is {self.labels[place]}"


def _as_number(value: Any) -> float:
    try:
        return float({"True": 1, "False": 0}.get(str(value), value))
    except (TypeError, ValueError):
        return float("nan")
