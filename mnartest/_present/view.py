"""A fit as it is to be shown: at which level, under which names, and with what else."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.wording import in_words
from mnartest._design.design import Design, Variable
from mnartest._present.labels import in_use, readable, readable_all

if TYPE_CHECKING:
    from mnartest._analyses.resampling import BootstrapResults
    from mnartest._analyses.sensitivity.study import Study

CONSTANTS = ("Intercept", "const")
_LEVELS = re.compile(r"\[.*?\](?=:|\Z)", re.DOTALL)
_MOST_GROUPS = 4  # with more, each has too few missing outcomes to be taken by itself
_MOST_NAMED = 12  # variables that a sentence lists before it counts the rest


@dataclass(frozen=True, eq=False)
class View:
    """What every section of a summary or a report, and every plot, is drawn from.

    Attributes
    ----------
    fitted : the record of the fit.
    alpha : the level of the tests, and one less that of the intervals.
    labels : readable names, by variable or term.
    notes : the fit's notes, with any that the user added or removed.
    bootstrap : the resampling results to show beside the others.
    study : the sensitivity analysis that a report includes.
    term : the coefficient that it leads with, or None for its own choice.
    """

    fitted: FittedTest
    alpha: float
    labels: Mapping[str, str]
    notes: tuple[str, ...] = ()
    bootstrap: BootstrapResults | None = None
    study: Study | None = None
    term: str | None = None

    def name(self, name: str) -> str:
        return readable(name, self.labels)

    @property
    def outcome(self) -> str:
        return self.name(self.fitted.design.endog_name)

    @property
    def instruments(self) -> str:
        return self._listed(self.fitted.design.instrument_names)

    @property
    def covariates(self) -> str:
        return self._listed(self.fitted.design.covariate_names)

    @cached_property
    def terms(self) -> list[str]:
        """The readable name of each coefficient."""
        return readable_all(self.fitted.mar.names, self.labels)

    @property
    def all_notes(self) -> list[str]:
        """The notes of the fit, of the adjusted estimates and of any bootstrap."""
        adjusted = [note.text for note in self.fitted.adjusted_fit.notes]
        return [
            *self.notes,
            *adjusted,
            *(self.bootstrap.notes if self.bootstrap else ()),
        ]

    @property
    def labels_in_use(self) -> dict[str, str]:
        """The labels that name something in this model, of a codebook's many."""
        design = self.fitted.design
        return in_use(self.labels, [design.endog_name, *self.fitted.mar.names])

    def main_terms(self, most: int) -> list[int]:
        return main_terms(self.fitted.mar.names, most)

    def _listed(self, names: list[str]) -> str:
        shown = readable_all(names, self.labels)
        if len(shown) > _MOST_NAMED + 1:
            shown[_MOST_NAMED:] = [f"{len(shown) - _MOST_NAMED:,} others"]
        return in_words(shown)


def leading_groups(design: Design) -> Variable | None:
    """Return the first covariate if it names a few groups, as a trial's arm does."""
    if not design.covariates:
        return None
    first = design.covariates[0]
    most = _MOST_GROUPS if first.levels else 2
    return first if 2 <= len(np.unique(first.values)) <= most else None


def without_levels(name: str) -> str:
    """Return the term that a coefficient belongs to."""
    return _LEVELS.sub("", name)


def main_terms(names: Sequence[str], most: int) -> list[int]:
    """Return the places of at most ``most`` coefficients to show.

    A factor with many levels, such as a trial's sites, goes first and goes whole: it
    is there to be adjusted for. Then the last terms go.
    """
    places = list(range(len(names)))
    if len(places) <= most:
        return places
    terms = [without_levels(name) for name in names]
    for term, size in Counter(terms).most_common():
        if len(places) <= most or size <= most / 2 or size == len(places):
            break
        places = [place for place in places if terms[place] != term]
    return places[:most]
