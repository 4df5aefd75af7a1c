"""Long data as a grid of subjects by visits, in which an absent row is a gap."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import count_of, listing
from mnartest._core.numerics.blocks import Codes
from mnartest._design.columns import Mask, check_identifiers

# On a shared schedule a subject's next row is mostly at the next time. With dates or
# study days it almost never is, and nearly every "visit" would count as missed.
_LEAST_CONSECUTIVE = 0.5
_MOST_VISITS = 200  # each gets a coefficient, and a row for every subject
_NUMBERED = re.compile(r"(\D*?)((?<!\w)-)?(\d+(?:\.\d+)?)(\D*)")


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which row given holds each subject's each visit.

    A vector "on the grid" runs through the first subject's visits, then the second's.

    Attributes
    ----------
    subjects : the subjects' labels, sorted, and named as their column is.
    all_times : the labels of the times, in order, and named likewise.
    all_rows : subjects by times: the row given, or -1 where there is none.
    measured : the times that are visits, as the outcome was measured at them.
    index : the labels of the rows given, if they have any.
    """

    subjects: pd.Index
    all_times: pd.Index
    all_rows: Codes
    measured: Mask
    index: pd.Index | None

    @property
    def times(self) -> pd.Index:
        """The labels of the visits."""
        return self.all_times[self.measured]

    @cached_property
    def position(self) -> Codes:
        """Subjects by visits: the row given, or -1 where there is none."""
        return self.all_rows[:, self.measured]

    @property
    def n_given(self) -> int:
        return int(self.all_rows.max()) + 1

    @property
    def visit(self) -> Codes:
        """Each cell's visit, on the grid."""
        return np.tile(np.arange(len(self.times)), len(self.subjects))

    @property
    def subject(self) -> Codes:
        """Each cell's subject, on the grid."""
        return np.repeat(np.arange(len(self.subjects)), len(self.times))

    def measuring(self, outcome: Any) -> Schedule:
        """Leave out the times at which nobody has this column of the outcome.

        A change from baseline is blank at baseline, and a test may be given only at
        every other visit. Nobody has missed those.
        """
        present = np.append(pd.Series(outcome).notna(), False)[self.all_rows].any(
            axis=0
        )
        measured = self.measured & present
        return replace(self, measured=measured) if measured.any() else self

    def spread(self, values: Any, carry: bool = True) -> pd.Series:
        """Put a value for each row given on the grid.

        With ``carry``, a column that never changes within a subject (the arm), or
        within a visit (the week), is also filled in where it is absent or blank.
        """
        series = pd.Series(values).reset_index(drop=True)
        rows = self.position
        if carry:
            donors = self._donors(series, axis=1)
            if donors is None and (donors := self._donors(series, axis=0)) is not None:
                donors = donors[:, self.measured]
            rows = rows if donors is None else np.broadcast_to(donors, rows.shape)
        return series.reindex(rows.ravel()).reset_index(drop=True)

    def per_subject(self, values: Any) -> pd.Series | None:
        """Return each subject's value, or None if it changes between visits."""
        series = pd.Series(values).reset_index(drop=True)
        donors = self._donors(series, axis=1)
        return None if donors is None else series.reindex(donors.ravel())

    def _donors(self, series: pd.Series, axis: int) -> Codes | None:
        """Return a row with the value that all along ``axis`` share, if they do."""
        try:
            codes = np.append(pd.factorize(series)[0], -1)[self.all_rows]
        except (TypeError, NotImplementedError):
            return None  # containers, which the column's reader refuses
        if ((codes >= 0) & (codes != codes.max(axis, keepdims=True))).any():
            return None
        return np.take_along_axis(
            self.all_rows, codes.argmax(axis, keepdims=True), axis
        )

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


def make_schedule(
    subject: Any, time: Any, names: tuple[str, str], index: pd.Index | None
) -> Schedule:
    """``names`` are those of the two columns, and ``index`` labels the rows."""
    check_identifiers(subject, names[0])
    who, subjects = _numbered(subject, names[0])
    when, times = _numbered(_in_time_order(pd.Series(time), names[1]), names[1])
    cells = who * len(times) + when
    ordered = np.sort(cells)
    steps = np.diff(ordered)
    if not steps.all():
        raise _duplicates_error(cells, subjects, times, index)
    _check_shared(steps[np.diff(ordered // len(times)) == 0], times)
    position = np.full(len(subjects) * len(times), -1)
    position[cells] = np.arange(len(cells))
    measured = np.ones(len(times), dtype=bool)
    return Schedule(
        subjects, times, position.reshape(len(subjects), -1), measured, index
    )


def _numbered(values: Any, name: str) -> tuple[Codes, pd.Index]:
    try:
        codes, labels = pd.factorize(pd.Series(values), sort=True)
    except (TypeError, NotImplementedError):
        raise MNARTestError(f"{name!r} must hold one label in each row.") from None
    if blank := int((codes < 0).sum()):
        raise MNARTestError(
            f"{name!r} is missing in {count_of(blank, 'row')}, and each row needs its "
            "subject and its visit. Fill them in, or remove those rows."
        )
    plain = labels.tolist()
    if all(isinstance(v, float) and v.is_integer() and abs(v) < 2**53 for v in plain):
        plain = [int(v) for v in plain]
    return codes, pd.Index(plain, name=name, tupleize_cols=False)


def _in_time_order(time: pd.Series, name: str) -> pd.Series:
    """Give text the order of its numbers, since "week 10" sorts before "week 2"."""
    if isinstance(time.dtype, pd.CategoricalDtype):
        labels = time.cat.remove_unused_categories().cat.categories.tolist()
        if time.cat.ordered or labels != sorted(labels, key=str):
            return time  # an order that someone chose
        time = time.astype(object)
    if pd.api.types.infer_dtype(time, skipna=True) not in ("string", "mixed-integer"):
        return time.infer_objects()
    labels = time.dropna().unique().tolist()
    found = [m for label in labels if (m := _NUMBERED.fullmatch(str(label).strip()))]
    numbers = [float((m[2] or "") + m[3]) for m in found]
    if len({(m[1], m[4]) for m in found}) > 1 or len(set(numbers)) < len(labels):
        raise MNARTestError(
            f"The order of the visits in {name!r} is not clear from their names "
            f"({listing(labels)}). Give the time as numbers, or as "
            "pd.Categorical(..., categories=[first, second, ...], ordered=True)."
        )
    return pd.Series(pd.Categorical(time, [labels[i] for i in np.argsort(numbers)]))


def _duplicates_error(
    cells: Codes, subjects: pd.Index, times: pd.Index, index: pd.Index | None
) -> MNARTestError:
    repeated = pd.unique(cells[pd.Series(cells).duplicated().to_numpy()])
    examples = []
    for cell in repeated[:3]:
        who, when = divmod(cell, len(times))
        rows = np.flatnonzero(cells == cell)
        labels = (rows if index is None else index[rows]).tolist()
        examples.append(
            f"{subjects.name} {subjects[who]} at {times.name} {times[when]} "
            f"(rows {listing(labels)})"
        )
    more = f"; and {len(repeated) - 3:,} more" if len(repeated) > 3 else ""
    return MNARTestError(
        f"A subject can have only one row for a visit, but there are several for "
        f"{'; '.join(examples)}{more}. Keep one row of each, or average them. If "
        "subjects are numbered afresh in each site, give each a label of their own."
    )


def _check_shared(steps: Codes, times: pd.Index) -> None:
    """``steps`` counts the visits from each row to the same subject's next."""
    if not len(steps):
        raise MNARTestError(
            "No subject has more than one row, so there are no repeated visits. "
            "Reshape wide data to a row for each visit, with pd.wide_to_long."
        )
    if len(times) > _MOST_VISITS or np.mean(steps == 1) < _LEAST_CONSECUTIVE:
        raise MNARTestError(
            f"The subjects share no schedule: {times.name!r} has {len(times):,} "
            f"values ({listing(map(str, times), 4)}), and a subject with no row at one "
            f"would count as missing it. Give the planned visit, of at most "
            f"{_MOST_VISITS}, and not the date or day on which it took place."
        )
