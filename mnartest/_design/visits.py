"""Which visits are analysed, and the record of who was seen at each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mnartest._base.errors import Note
from mnartest._base.wording import count_of, in_words
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.columns import Column, Mask
from mnartest._design.schedule import Schedule

_MOST_ARMS = 8  # the lines that a plot of retention can tell apart
_STRAY_VISIT = 0.1  # of the next visit's attendance: dropout only ever lowers it


@dataclass(frozen=True, eq=False)
class Visits:
    """Where a design's rows lie among the subjects and their visits.

    Attributes
    ----------
    schedule : the subjects, the visits, and the row given for each.
    outcomes : subjects by visits: the coded outcome, NaN where it was missed.
    included : the subjects who belong to the subpopulation.
    subject, visit : those of each row in use, as positions in ``schedule``.
    arms : for each covariate with a few values that never changes within a subject,
        each subject's value.
    """

    schedule: Schedule
    outcomes: Floats
    included: Mask
    subject: Codes
    visit: Codes
    arms: Mapping[str, pd.Series]

    @property
    def times(self) -> pd.Index:
        return self.schedule.times

    @property
    def n_subjects(self) -> int:
        """The number of subjects with a row in use."""
        return int(np.count_nonzero(np.bincount(self.subject)))

    @property
    def given_rows(self) -> Codes:
        """For each row in use, its position among the rows given, or -1 if absent."""
        return self.schedule.position[self.subject, self.visit]

    @property
    def earlier(self) -> Floats:
        """For each row in use, its subject's outcomes at all visits but the last."""
        return self.outcomes[self.subject, :-1]


def at_risk(schedule: Schedule, seen: Mask, longest_lag: int) -> Mask:
    """Return the cells that the test is about: those after a visit that was attended.

    The first visit counts too if someone missed it, and no lag reaches before it.
    """
    first = schedule.visit == 0
    risk = schedule.lagged(seen, 1, empty=False)
    risk[first] = not seen[first & schedule.of_subjects_with(seen)].all()
    return risk & (schedule.visit >= longest_lag)


def record_visits(
    schedule: Schedule,
    outcomes: Floats,
    inside: Mask,
    kept: Mask,
    covariates: Mapping[str, Column],
) -> Visits:
    """The arguments lie on the grid, and ``inside`` is the subpopulation."""
    shape = schedule.position.shape
    arms = {name: _arm(column, shape) for name, column in covariates.items()}
    return Visits(
        schedule=schedule,
        outcomes=outcomes.reshape(shape),
        included=np.asarray(inside.reshape(shape).any(axis=1)),
        subject=schedule.subject[kept],
        visit=schedule.visit[kept],
        arms={name: values for name, values in arms.items() if values is not None},
    )


def _arm(column: Column, shape: tuple[int, ...]) -> pd.Series | None:
    grid = column.values.reshape(shape)
    values = grid[:, 0]
    if not np.array_equal(grid, np.broadcast_to(grid[:, :1], shape), equal_nan=True):
        return None
    if not 1 < len(pd.unique(values[~np.isnan(values)])) <= _MOST_ARMS:
        return None
    if not column.is_factor:
        return pd.Series(values, copy=True).convert_dtypes()
    codes = np.nan_to_num(values, nan=-1).astype(np.intp)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(column.levels)))


def schedule_notes(visits: Visits) -> Iterator[Note]:
    """Remark on the times at which no outcome, or hardly any, is observed."""
    unmeasured = ~visits.schedule.measured
    if unmeasured.any():
        times = in_words(list(map(str, visits.schedule.all_times[unmeasured])))
        yield Note(
            f"The outcome is never observed at {visits.times.name} {times}, so it is "
            "taken not to have been measured then. Nobody counts as missing there, and "
            "lag() skips to the visit before.",
            warn=bool(unmeasured[1:].any()),  # a blank at baseline is routine
        )
    counts = (~np.isnan(visits.outcomes)).sum(axis=0)
    for j in np.flatnonzero(counts[:-1] < _STRAY_VISIT * counts[1:]).tolist():
        yield Note(
            f"At {visits.times.name} {visits.times[j]} the outcome is observed for "
            f"only {count_of(int(counts[j]), 'subject')}, against {counts[j + 1]:,} at "
            "the next visit. All the others count as having missed it, and so are not "
            "at risk at the next. If it was no planned visit, remove its rows."
        )
