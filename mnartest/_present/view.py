"""A fit as it is to be shown: at which level, under which names, and with what else."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mnartest._analyses.answer.record import Answer
from mnartest._analyses.mar_test import FittedTest
from mnartest._base.errors import Note
from mnartest._present.labels import named_in_words, readable, readable_all
from mnartest._present.sensitivity.view import StudyView

if TYPE_CHECKING:
    from mnartest._analyses.resampling import BootstrapResults
    from mnartest._analyses.sensitivity.study import Study

CONSTANTS = ("Intercept", "const")
_LEVELS = re.compile(r"\[.*?\](?=:|\Z)", re.DOTALL)
_FEW_LEVELS = 4  # a factor with no more coefficients is likely of interest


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
    study : returns the sensitivity analysis that the estimates come from, or why there
        is none. It is called only when a sentence needs them.
    term, null : the term that they are about (None for the leading one), and the value
        that it is tested against.
    """

    fitted: FittedTest
    alpha: float
    labels: Mapping[str, str]
    notes: tuple[str, ...] = ()
    bootstrap: BootstrapResults | None = None
    study: Callable[[], Study | Note | None] = lambda: None
    term: Any = None
    null: float = 0.0

    @cached_property
    def answer(self) -> StudyView | None:
        if (study := self.study()) is None or isinstance(study, Note):
            return None
        answer = Answer.of(study, self.term, self.null, self.alpha, self.fitted)
        notes = tuple(note.text for note in study.notes)
        return StudyView(answer, self.labels, notes, self.term)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that change the reading of the test."""
        quiet = {note.text for note in self.fitted.notes if not note.warn}
        extra = self.bootstrap.notes if self.bootstrap else ()
        return (*(note for note in self.notes if note not in quiet), *extra)

    def name(self, name: str) -> str:
        return readable(name, self.labels)

    @property
    def outcome(self) -> str:
        return self.name(self.fitted.design.endog_name)

    @property
    def instruments(self) -> str:
        return named_in_words(self.fitted.design.instrument_names, self.labels)

    @cached_property
    def terms(self) -> list[str]:
        """The readable name of each coefficient."""
        return readable_all(self.fitted.mar.names, self.labels)

    def main_terms(self, most: int) -> list[int]:
        return main_terms(self.fitted.mar.names, most)


def without_levels(name: str) -> str:
    """Return the term that a coefficient belongs to."""
    return _LEVELS.sub("", name)


def main_terms(names: Sequence[str], most: int) -> list[int]:
    """Return the places of at most ``most`` coefficients to show.

    A factor with many levels, such as a trial's sites, goes first and goes whole: it
    is there to be controlled for. Then the last terms go.
    """
    places = list(range(len(names)))
    if len(places) <= most:
        return places
    terms = [without_levels(name) for name in names]
    for term, size in Counter(terms).most_common():
        if (
            len(places) <= most
            or size <= max(most / 2, _FEW_LEVELS)
            or size == len(places)
        ):
            break
        places = [place for place in places if terms[place] != term]
    return places[:most]
