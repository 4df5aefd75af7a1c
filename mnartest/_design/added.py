"""Covariates that the design adds to the user's: the visit, and marks of gaps."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.columns import Mask
from mnartest._design.design import Encoder, Variable
from mnartest._design.rank import first_dependent
from mnartest._design.table import DataTable
from mnartest._design.terms import Terms

# Own slopes go into the model of response unscreened, so they must be few beside the
# rows, and beside the observed and the missing outcomes that they are fitted to.
_MOST_SLOPES = 100
_ROWS_PER_SLOPE = 20
_EVENTS_PER_SLOPE = 3


@dataclass(frozen=True)
class AddedEncoder:
    """Encodes new data with added columns, which are zero for a complete row.

    Attributes
    ----------
    inner : the encoder of the other columns.
    at, count : where the added columns stand, and how many they are.
    times : if they mark visits, those in use, named as their column is.
    marked : the position in ``times`` of the visit that each column marks.
    """

    inner: Encoder
    at: int
    count: int
    times: pd.Index | None = None
    marked: tuple[int, ...] = ()

    def exog(self, data: Any) -> Floats:
        exog = self.inner.exog(data)
        added = np.zeros((len(exog), self.count))
        if self.times is not None:
            visit = self.times.get_indexer(
                pd.Index(DataTable(data)[str(self.times.name)])
            )
            if (visit < 0).any():
                raise MNARTestError(
                    f"In new data {self.times.name!r} must be one of the visits that "
                    f"the model was fitted to: {listing(self.times)}."
                )
            added = np.equal.outer(visit, self.marked).astype(np.float64)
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


def with_visit(terms: Terms, visit: Codes, times: pd.Index, observed: Mask) -> Terms:
    """Make the visit a covariate, since both dropout and the outcome change with it.

    The outcome model gains a term only if the user's has none that follows the visit.
    """
    used, first, codes = np.unique(visit, return_index=True, return_inverse=True)
    times = times[used]
    if len(times) == 1:
        return terms
    # A baseline fades from visit to visit, and so does its tie to the last value seen.
    terms = with_own_slopes(terms, [visit == j for j in used], observed)
    by_visit = [
        v for v in terms.covariates if (v.values[first][codes] == v.values).all()
    ]
    if any(len(set(v.values[first])) == len(times) for v in by_visit):
        return terms
    variable = Variable(str(times.name), codes.astype(float), tuple(map(str, times)))
    names = {f"C({times.name})[T.{times[j]}]": j for j in range(1, len(times))}
    columns = {name: (codes == j).astype(np.float64) for name, j in names.items()}
    wider = with_columns(terms, {} if by_visit else columns, [variable], observed)
    if wider.encoder is terms.encoder or not isinstance(wider.encoder, AddedEncoder):
        return wider
    marked = tuple(j for name, j in names.items() if name in wider.names)
    return replace(wider, encoder=replace(wider.encoder, times=times, marked=marked))
