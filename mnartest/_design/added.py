"""Covariates that the design adds to the user's: the visit, and marks of gaps."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.columns import Mask
from mnartest._design.design import Encoder, Variable
from mnartest._design.rank import first_dependent
from mnartest._design.table import DataTable
from mnartest._design.terms import Terms
from mnartest._design.visits import Visits

# Own slopes go into the model of being observed unscreened, so they must be few beside
# the rows, and beside the observed and the missing outcomes that they are fitted to.
_MOST_SLOPES = 100
_ROWS_PER_SLOPE = 20
_EVENTS_PER_SLOPE = 3
# With an indicator of each visit, the time of a fit grows as the cube of their number.
# Past this many, a few columns carry the visits' effects, and slopes differ by period.
_MOST_MARKED, _PERIODS = 24, 8


@dataclass(frozen=True)
class AddedEncoder:
    """Encodes new data with added columns, which are zero for a complete row.

    Attributes
    ----------
    inner : the encoder of the other columns.
    at, count : where the added columns stand, and how many they are.
    by_visit : if they follow the visit, their values at each one in use.
    """

    inner: Encoder
    at: int
    count: int
    by_visit: pd.DataFrame | None = None

    def exog(self, data: Any) -> Floats:
        exog = self.inner.exog(data)
        added = np.zeros((len(exog), self.count))
        if self.by_visit is not None:
            times = self.by_visit.index
            visit = times.get_indexer(pd.Index(DataTable(data)[str(times.name)]))
            if (visit < 0).any():
                raise MNARTestError(
                    f"In new data {times.name!r} must be one of the visits that the "
                    f"model was fitted to: {listing(times)}."
                )
            added = self.by_visit.to_numpy()[visit]
        return np.hstack([exog[:, : self.at], added, exog[:, self.at :]])


def with_columns(
    terms: Terms,
    columns: Mapping[str, Floats],
    variables: Iterable[Variable],
    observed: Mask,
) -> Terms:
    """Add raw ``variables``, and those ``columns`` that the others do not span."""
    at = terms.n_covariate_columns
    terms = replace(terms, covariates=(*terms.covariates, *variables))
    new = dict(columns)
    while new:
        found = first_dependent(np.column_stack([terms.exog, *new.values()]), observed)
        if found is None or found[0] < len(terms.names):
            break  # the check of the rank will name a fault in the user's own terms
        del new[list(new)[found[0] - len(terms.names)]]
    if not new:
        return terms
    exog = np.array([*terms.exog.T[:at], *new.values(), *terms.exog.T[at:]]).T
    return replace(
        terms,
        exog=exog,
        names=(*terms.names[:at], *new, *terms.names[at:]),
        n_covariate_columns=at + len(new),
        instrument_part=exog[:, at + len(new) :]
        if terms.multiplier is None
        else terms.instrument_part,
        encoder=AddedEncoder(terms.encoder, at, len(new)),
    )


def with_own_slopes(terms: Terms, parts: Iterable[Mask], observed: Mask) -> Terms:
    """Let the smoothers give each covariate an effect of its own in each part.

    A part is taken whole or not at all, so that no order of the covariates matters.
    """
    room = min(_MOST_SLOPES, len(observed) // _ROWS_PER_SLOPE)
    own: list[Floats] = []
    for part in sorted(parts, key=np.count_nonzero, reverse=True):
        slopes = (c for v in terms.covariates for c in _slopes(v, part, observed))
        most = min(room - len(own), _rarer(observed[part]) // _EVENTS_PER_SLOPE)
        found = list(itertools.islice(slopes, most + 1))
        own += found if len(found) <= most else []
    own += [] if terms.basis is None else list(terms.basis.T)
    return replace(terms, basis=np.array(own).T if own else None)


def _slopes(variable: Variable, part: Mask, observed: Mask) -> Iterator[Floats]:
    """Yield a covariate's columns in ``part``, unless a level is sparse there."""
    values = variable.values[part]
    if np.ptp(values) == 0:
        return
    if variable.levels is None:
        yield part * (variable.values - values.mean())
        return
    levels = np.unique(values)
    if all(_rarer(observed[part][values == k]) >= _EVENTS_PER_SLOPE for k in levels):
        yield from ((part & (variable.values == k)).astype(float) for k in levels[1:])


def _rarer(observed: Mask) -> int:
    """Count the observed outcomes or the missing ones, whichever are fewer."""
    return int(min(observed.sum(), (~observed).sum()))


def with_visit(terms: Terms, visits: Visits, observed: Mask) -> Terms:
    """Make the visit a covariate, since both dropout and the outcome change with it.

    The outcome model gains a term only if the user's has none that follows the visit.
    """
    used, first, codes = np.unique(visits.visit, return_index=True, return_inverse=True)
    times = visits.times[used]
    if len(times) == 1:
        return terms
    count = len(times) if len(times) <= _MOST_MARKED else _PERIODS
    period = codes * count // len(times)
    # A baseline fades from visit to visit, and so does its tie to the last value seen.
    terms = with_own_slopes(terms, [period == j for j in range(count)], observed)
    following = [
        v for v in terms.covariates if (v.values[first][codes] == v.values).all()
    ]
    if any(len(set(v.values[first])) == len(times) for v in following):
        return terms
    if count == len(times):
        names = [f"C({times.name})[T.{time}]" for time in times]
        table = pd.DataFrame(np.eye(count), times, names).iloc[:, 1:]
    else:
        y = visits.outcomes[visits.subject, visits.visit]
        effect = _visit_effects(y[:, None], terms.exog, codes, observed)
        table = pd.DataFrame(effect, times, [f"{times.name}[effect]"])
        terms = _with_visit_effects(terms, codes, observed)
    starts = times[np.unique(period[first], return_index=True)[1]]
    variable = Variable(str(times.name), period.astype(float), tuple(map(str, starts)))
    columns = (
        {} if following else {n: table[n].to_numpy()[codes] for n in table.columns}
    )
    wider = with_columns(terms, columns, [variable], observed)
    encoder = wider.encoder
    if encoder is terms.encoder or not isinstance(encoder, AddedEncoder):
        return wider
    table = table[[name for name in table if name in wider.names]]
    if count < len(times):
        text = (
            f"With more than {_MOST_MARKED} visits, the one column {table.columns[0]} "
            f"holds each visit's estimated effect, in place of C({times.name}). For a "
            "coefficient at each visit, write that term in the formula."
        )
        wider = replace(wider, notes=(*wider.notes, Note(text, warn=False)))
    return replace(wider, encoder=replace(encoder, by_visit=table))


def _with_visit_effects(terms: Terms, visit: Codes, observed: Mask) -> Terms:
    """Let the smoothers know each visit's effect on the instruments and on dropout."""
    covariates, instruments = np.hsplit(terms.exog, [terms.n_covariate_columns])
    effects = _visit_effects(instruments, covariates, visit, np.ones_like(observed))
    seen, missed = (np.bincount(visit, rows) + 0.5 for rows in (observed, ~observed))
    own = np.column_stack([effects, np.log(seen / missed)])[visit]
    return replace(
        terms, basis=own if terms.basis is None else np.hstack([terms.basis, own])
    )


def _visit_effects(values: Floats, exog: Floats, visit: Codes, rows: Mask) -> Floats:
    """Regress ``values`` on ``exog`` with a constant for each visit, and return those.

    In a linear model, one column of them adjusts as an indicator of each visit would.
    """
    scaled = exog / np.abs(exog).max(axis=0).clip(min=np.finfo(float).tiny)
    both = pd.DataFrame(np.hstack([values, scaled])[rows])
    by_visit = both.groupby(visit[rows]).mean().reindex(range(visit.max() + 1))
    means = by_visit.fillna(both.mean()).to_numpy()
    y, x = np.hsplit(both.to_numpy() - means[visit[rows]], [values.shape[1]])
    slopes = np.linalg.lstsq(x, y, rcond=1e-10)[0]
    effects = means @ np.vstack([np.eye(y.shape[1]), -slopes])
    return np.asarray(effects - effects.mean(axis=0))
