"""Long data as a grid of subjects by visits, in which an absent row is a gap."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Codes
from mnartest._design.columns import Mask
from mnartest._design.table import DataTable

# A column that changes within at most this share of the subjects (or within one) is
# taken to describe the subject, with some slips of typing.
_SLIPS = 0.05
# What a column may describe, as the axis of the grid along which it is constant.
_VISIT, _SUBJECT = 0, 1


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which row given holds each subject's each visit.

    A vector "on the grid" runs through the first subject's visits, then the second's.

    Attributes
    ----------
    subjects : the subjects' labels, sorted, and named as their column is.
    all_times : the values of the time, in order, and named likewise.
    all_labels : each time as a reader would name it, such as "Week 12".
    all_rows : subjects by times: the row given, or -1 where there is none.
    chosen : subjects by times: the cells in the subset.
    measured : the times that are visits, as the outcome was measured at them.
    last : the place in ``all_times`` of the endpoint, the one visit that a sensitivity
        analysis is about.
    index, n_given : the labels of the rows given, if they have any, and their number.
    notes : on how the visits were ordered and chosen.
    """

    subjects: pd.Index
    all_times: pd.Index
    all_labels: tuple[str, ...]
    all_rows: Codes
    chosen: Mask
    measured: Mask
    last: int
    index: pd.Index | None
    n_given: int
    notes: tuple[Note, ...] = ()

    @property
    def times(self) -> pd.Index:
        return self.all_times[self.measured]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.all_labels[j] for j in np.flatnonzero(self.measured))

    @property
    def endpoint(self) -> int:
        """The place of the endpoint among the visits."""
        return int(self.measured[: self.last].sum())

    @cached_property
    def position(self) -> Codes:
        """Subjects by visits: the row given, or -1 where there is none."""
        return self.all_rows[:, self.measured]

    @cached_property
    def visit(self) -> Codes:
        """Each cell's visit, on the grid."""
        return np.tile(np.arange(len(self.times)), len(self.subjects))

    @cached_property
    def subject(self) -> Codes:
        """Each cell's subject, on the grid."""
        return np.repeat(np.arange(len(self.subjects)), len(self.times))

    @cached_property
    def included(self) -> Mask:
        """The subjects in the subset."""
        return np.asarray(self.chosen.any(axis=1))

    def within(self, cells: Mask, look_back: bool) -> Schedule:
        """Keep the subjects and visits that have any of ``cells``, on the grid.

        ``look_back`` keeps the visits before those too, for lags to reach. So does a
        subset of a single visit.
        """
        chosen = cells.reshape(self.all_rows.shape)
        measured = np.asarray(chosen.any(axis=0))
        if look_back or measured.sum() == 1:
            measured[: measured.argmax()] = True
        return replace(self, chosen=chosen, measured=measured)

    def spread(self, values: Any, carry: bool = True) -> pd.Series:
        """Put a value for each row given on the grid.

        With ``carry``, a column that describes the subject (the arm) or the visit (the
        week) is also filled in where it is absent or blank.
        """
        series, rows = pd.Series(values).reset_index(drop=True), self.all_rows
        if carry and (axis := self._describes(codes := self.codes(series))) is not None:
            known = (codes >= 0) & (self.included[:, None] | (axis == _SUBJECT))
            first = known.argmax(axis, keepdims=True)
            rows = np.where(known, rows, np.take_along_axis(rows, first, axis))
        grid = series.reindex(rows[:, self.measured].ravel()).reset_index(drop=True)
        grid.attrs = getattr(values, "attrs", {})
        return grid

    def frame(self, data: Any, names: Iterable[str]) -> pd.DataFrame:
        """Return these columns of the data on the grid."""
        table = DataTable(data)
        columns = {name: self.spread(table[name]) for name in names}
        return pd.DataFrame(columns, index=pd.RangeIndex(self.position.size))

    def per_subject(self, values: Any) -> pd.Series | None:
        """Return each subject's first value, or None if it changes between visits."""
        series = pd.Series(values).reset_index(drop=True)
        if self._describes(codes := self.codes(series)) != _SUBJECT:
            return None
        first = (codes >= 0).argmax(axis=1, keepdims=True)
        return series.reindex(np.take_along_axis(self.all_rows, first, 1).ravel())

    def groups(self, values: Any, name: str) -> pd.Series:
        """Return each subject's value of the column given as ``by``."""
        if (found := self.per_subject(values)) is None:
            raise MNARTestError(
                f"by={name!r} changes between a subject's visits. Give a column that "
                "does not, such as the arm."
            )
        return found

    def follows_visit(self, values: Any) -> bool:
        """Say whether a column changes with the visit, and with nothing else."""
        return self._describes(self.codes(values)) == _VISIT

    def changing(self, columns: Mapping[str, Any]) -> list[str]:
        """Name an outcome's columns, less the baseline in a change from it."""
        found = [name for name, c in columns.items() if self.per_subject(c) is None]
        return found or list(columns)

    def is_known_when_absent(self, values: Any, reads_blanks: bool) -> bool:
        """Say whether a column describes the subject or the visit, without a slip.

        A flag that is ``Y`` or blank describes its own row, unless it is given once.
        So does any column that is partly blank, to a condition that ``reads_blanks``.
        """
        codes = self.codes(values)
        if _changes(codes, _SUBJECT).any() and _changes(codes, _VISIT).any():
            return False
        known, present = (codes >= 0).sum(axis=1), (self.all_rows >= 0).sum(axis=1)
        has_blanks = ((known > 0) & (known < present)).any()
        is_flag = codes.max() == 0 and known.max() > 1
        return not (has_blanks and (is_flag or reads_blanks))

    def slips(self, values: Any) -> pd.Index:
        """Return the few subjects within whom a column that describes them changes."""
        codes = self.codes(values)
        is_about_subjects = self._describes(codes) == _SUBJECT
        return self.subjects[_changes(codes, _SUBJECT) & is_about_subjects]

    def slip_notes(self, name: str, values: Any) -> Iterator[Note]:
        if len(who := self.slips(values)):
            yield Note(
                f"{name} changes between the visits of {who.name} {listing(who)}, and "
                "of no other subject. Check those rows: each keeps its own value, and "
                "a missed visit takes the subject's first."
            )

    def codes(self, values: Any) -> Codes:
        """Subjects by times: a number for each distinct value, and -1 for none."""
        try:
            return np.append(pd.factorize(pd.Series(values))[0], -1)[self.all_rows]
        except (TypeError, NotImplementedError):
            return self.all_rows  # containers, which the column's reader refuses

    def _describes(self, codes: Codes) -> int | None:
        """Say whether a column describes the subject, the visit, or neither (None)."""
        changing = int(_changes(codes, _SUBJECT).sum())
        if changing and not _changes(codes[self.included], _VISIT).any():
            return _VISIT
        repeated = int(((codes >= 0).sum(axis=1) > 1).sum())
        return _SUBJECT if not changing or are_slips(changing, repeated) else None

    def lagged(self, values: Any, steps: int, empty: Any = np.nan) -> Any:
        """Return, on the grid, the values of ``steps`` visits before."""
        grid = np.reshape(values, self.position.shape)
        shifted = np.full_like(grid, empty)
        shifted[:, steps:] = grid[:, :-steps]
        return shifted.ravel()

    def of_subjects_with(self, cells: Mask) -> Mask:
        """Return every cell of the subjects who have any of ``cells``."""
        some = cells.reshape(self.position.shape).any(axis=1)
        return np.repeat(some, len(self.times))


def _changes(codes: Codes, axis: int) -> Mask:
    return ((codes >= 0) & (codes != codes.max(axis, keepdims=True))).any(axis)


def are_slips(changing: int, subjects: int) -> bool:
    """Say whether a column changes within so few subjects that it describes them."""
    return changing <= max(1, _SLIPS * subjects) and 2 * changing < subjects
