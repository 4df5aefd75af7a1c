"""A sensitivity analysis as it is to be shown: which term leads, under which names."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mnartest._analyses.sensitivity.bounds import Yardstick, yardstick
from mnartest._analyses.sensitivity.path import Path, TippingPoint
from mnartest._analyses.sensitivity.study import Study
from mnartest._base.checks import check_share
from mnartest._base.errors import MNARTestError
from mnartest._present.labels import readable, readable_all
from mnartest._present.view import CONSTANTS, main_terms

_MOST_TIPPED = 6  # coefficients whose tipping points are shown
_MOST_LEVELS = 4  # of by, for each of which they are shown


@dataclass(frozen=True, eq=False)
class StudyView:
    """What the summary, the report, the plots and the stored form are drawn from.

    Attributes
    ----------
    study : the record.
    alpha : the level of the tests, and one less that of the intervals.
    labels : readable names, by variable or term.
    term : the place of the coefficient that the conclusion is about.
    notes : the study's notes, with any that the user added or removed.
    """

    study: Study
    alpha: float
    labels: Mapping[str, str]
    term: int
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        study: Study,
        alpha: float,
        labels: Mapping[str, str],
        term: Any = None,
        notes: Sequence[str] | None = None,
    ) -> StudyView:
        check_share(alpha)
        place = _leading_terms(study)[0] if term is None else study.term(term)
        notes = [note.text for note in study.notes] if notes is None else notes
        return cls(study, alpha, labels, place, tuple(notes))

    @property
    def term_name(self) -> str:
        return self.study.design.exog_names[self.term]

    @cached_property
    def terms(self) -> list[str]:
        """The readable name of each coefficient."""
        return readable_all(self.study.design.exog_names, self.labels)

    @property
    def outcome(self) -> str:
        return readable(self.study.design.endog_name, self.labels)

    def where(self, level: int | None) -> str:
        levels = self.study.levels
        if level is None or levels.name is None:
            return ""
        return f" where {readable(levels.name, self.labels)} is {levels.labels[level]}"

    def levels_for(self, term: int) -> list[int | None]:
        """Return the departures worth showing: of single levels, and of all together.

        A level that the term names comes first, and then the one it is compared with.
        """
        labels, names = self.study.levels.labels, self.study.design.exog_names
        if len(labels) == 1:
            return [None]

        def is_in(name: str, level: int) -> bool:
            return _mentions(name, self.study.levels.name) and bool(
                re.search(rf"\[(T\.)?{re.escape(labels[level])}(\.0)?\]", name)
            )

        places = range(len(labels))
        own = [k for k in places if is_in(names[term], k)]
        unnamed = [k for k in reversed(places) if not any(is_in(n, k) for n in names)]
        chosen = own + unnamed if own else list(reversed(places))
        lacking = self.study.levels.codes[np.isnan(self.study.design.endog)]
        shown = [k for k in chosen if k in lacking][:_MOST_LEVELS]
        if own or (len(labels) == 2 and _mentions(names[term], self.study.levels.name)):
            return [*shown, None]
        return [None, *shown]

    def pair(self, given: Any = None) -> tuple[int, int]:
        """Return the two levels of a map: the user's, or the term's own two."""
        levels = self.study.levels
        if (
            given is not None
            and not isinstance(given, str)
            and hasattr(given, "__len__")
        ):
            places = [levels.find(level) for level in given]
        elif given is None:
            own = [k for k in self.levels_for(self.term) if k is not None]
            places = [0, 1] if len(levels) == 2 else own[::-1]
        else:
            places = []
        if len(set(places)) != 2 or len(places) != 2:
            raise MNARTestError(
                "A map needs two levels of by, such as a trial's arms. Give by= to "
                "sensitivity, and with more than two levels name a pair in levels=."
            )
        return places[0], places[1]

    def path(self, term: int, level: int | None) -> Path:
        return Path(self.study, term, level, self.study.default_scale)

    def tipping_point(self, term: int, level: int | None) -> TippingPoint:
        return self.path(term, level).tipping_point(0.0, self.alpha)

    @cached_property
    def tipped_terms(self) -> list[int]:
        """The coefficients whose tipping points are shown, the leading one first."""
        places = dict.fromkeys([self.term, *_leading_terms(self.study)])
        return list(places)[:_MOST_TIPPED]

    @cached_property
    def yardstick(self) -> Yardstick | None:
        return yardstick(self.study)

    @property
    def is_a_mean(self) -> bool:
        """Whether the coefficients are means, which nobody tests against zero."""
        exog = self.study.design.exog
        is_indicator = ((exog == 0) | (exog == 1)).all()
        return bool(is_indicator and (exog.sum(axis=1) == 1).all())

    @property
    def is_tested(self) -> bool:
        """Whether the leading coefficient has a p-value under MAR."""
        return not math.isnan(self.study.mar[0].pvalues[self.term])


def _mentions(term: str, variable: str | None) -> bool:
    pattern = rf"(?<![\w.]){re.escape(variable or '')}(?![\w.])"
    return variable is not None and bool(re.search(pattern, term.partition("[")[0]))


def _leading_terms(study: Study) -> list[int]:
    """Return the coefficients of ``by``, or else the main ones but the intercept."""
    names = study.design.exog_names
    own = [j for j, name in enumerate(names) if _mentions(name, study.levels.name)]
    main = [j for j in main_terms(names, _MOST_TIPPED + 1) if names[j] not in CONSTANTS]
    return own or main or [0]
