"""Which visits are analysed, and the record of who was seen at each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._base.errors import Note
from mnartest._base.wording import in_words
from mnartest._core.departure.history import Past
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.columns import Column, Mask
from mnartest._design.layout import is_stray, leaving_out
from mnartest._design.schedule import Schedule, are_slips

if TYPE_CHECKING:
    from mnartest._design.design import Design

_MOST_ARMS = 8  # the lines that a plot of retention can tell apart


@dataclass(frozen=True, eq=False)
class Visits:
    """Where a design's rows lie among the subjects and their visits.

    Attributes
    ----------
    schedule : the subjects, the visits, and the row given for each.
    outcomes : subjects by visits: the coded outcome, NaN where it was missed.
    analysed : the subjects whom the analysis is about.
    subject, visit : those of each row in use, as positions in ``schedule``.
    arms : for each covariate with a few values that describes the subject, each
        subject's value.
    time_columns : the formula's columns that change with the visit and nothing else.
    lags : the formula's lags, on the grid. Those of the outcome are None.
    """

    schedule: Schedule
    outcomes: Floats
    analysed: Mask
    subject: Codes
    visit: Codes
    arms: Mapping[str, pd.Series]
    time_columns: tuple[str, ...] = ()
    lags: Mapping[str, Column | None] = field(default_factory=dict)

    @property
    def times(self) -> pd.Index:
        return self.schedule.times

    @property
    def labels(self) -> tuple[str, ...]:
        return self.schedule.labels

    @property
    def endpoint(self) -> int:
        """The position among the visits of the one that is analysed."""
        return self.schedule.endpoint

    @property
    def value(self) -> Any:
        """The endpoint, as the data give it."""
        return self.times.tolist()[self.endpoint]

    @property
    def label(self) -> str:
        """The endpoint, as a reader would name it."""
        return self.labels[self.endpoint]

    @property
    def n_observed(self) -> int:
        """The number of subjects analysed whose endpoint was observed."""
        return int((~np.isnan(self.outcomes[self.analysed, self.endpoint])).sum())

    @property
    def n_missing(self) -> int:
        return int(self.analysed.sum()) - self.n_observed

    @property
    def n_subjects(self) -> int:
        """The number of subjects with a row in use."""
        return int(np.count_nonzero(np.bincount(self.subject)))

    @property
    def cells(self) -> Codes:
        """For each row in use, its place on the grid."""
        return self.subject * len(self.times) + self.visit

    @property
    def earlier(self) -> Floats:
        """For each row in use, its subject's outcomes before the endpoint."""
        return self.outcomes[self.subject, : self.endpoint]


def past_of(designs: Iterable[Design], by: Codes, order: Codes) -> Past | None:
    """Return what was seen before the endpoint, for each row that the designs share.

    That is the outcome and each variable that a design lags, visit by visit. ``by`` has
    each row's level, and ``order`` puts the rows in the core's order.
    """
    records = [design.visits for design in designs if design.visits is not None]
    if not records:
        return None
    visits, lags = records[0], {k: v for r in records for k, v in r.lags.items() if v}
    grids: list[Floats] = []
    for lag in lags.values():
        values = lag.values.reshape(visits.outcomes.shape)[visits.subject, 1:]
        marks = [(values == k) + 0 * values for k in range(1, len(lag.levels))]
        grids += marks if lag.is_factor else [values]
    stacked = np.dstack([visits.earlier, *(g[:, : visits.endpoint] for g in grids)])
    arms = [arm.iloc[visits.subject] for r in records for arm in r.arms.values()]
    codes = (
        pd.factorize(arm, use_na_sentinel=False)[0] for arm in [pd.Series(by), *arms]
    )
    distinct = {c.tobytes(): c[order] for c in codes if c.any()}
    return Past(stacked.reshape(len(order), -1)[order].T, [*distinct.values()])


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
    analysed: Mask,
    kept: Mask,
    covariates: Mapping[str, Column],
) -> Visits:
    """The arguments lie on the grid."""
    shape = schedule.position.shape
    arms = {name: _arm(column, schedule) for name, column in covariates.items()}
    return Visits(
        schedule=schedule,
        outcomes=outcomes.reshape(shape),
        analysed=np.asarray(analysed.reshape(shape).any(axis=1)),
        subject=schedule.subject[kept],
        visit=schedule.visit[kept],
        arms={name: values for name, values in arms.items() if values is not None},
    )


def _arm(column: Column, schedule: Schedule) -> pd.Series | None:
    grid = column.values.reshape(schedule.position.shape)
    values = grid[:, schedule.endpoint]
    if not 1 < len(pd.unique(values[~np.isnan(values)])) <= _MOST_ARMS:
        return None
    same = (grid == values[:, None]) | (np.isnan(grid) & np.isnan(values)[:, None])
    if not are_slips(int((~same).any(axis=1).sum()), len(grid)):
        return None
    if not column.is_factor:
        return pd.Series(values, copy=True).convert_dtypes()
    codes = np.nan_to_num(values, nan=-1).astype(np.intp)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(column.levels)))


def schedule_notes(visits: Visits, at_endpoint: bool) -> Iterator[Note]:
    """Remark on how the visits were read, and on those that few subjects attended."""
    yield from visits.schedule.notes
    counts = (~np.isnan(visits.outcomes)).sum(axis=0)
    if (stray := is_stray(counts)).any():
        few = [f"{counts[j]:,} at {visits.labels[j]}" for j in np.flatnonzero(stray)]
        effect = "" if at_endpoint else ", and are not at risk at the next"
        yield Note(
            f"Few subjects have an outcome at some visits ({in_words(few)}), and the "
            f"others count as having missed them{effect}. Leave out unscheduled visits "
            f"with {leaving_out(visits.times, stray)}."
        )
