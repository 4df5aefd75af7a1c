"""Covariates that the design adds to the user's: the visit, and marks of gaps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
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
from mnartest._design.table import Table
from mnartest._design.terms import Terms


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
            visit = self.times.get_indexer(pd.Index(Table(data)[str(self.times.name)]))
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


def with_visit(terms: Terms, visit: Codes, times: pd.Index, observed: Mask) -> Terms:
    """Make the visit a covariate, since both dropout and the outcome change with it.

    The outcome model gains a term only if the user's has none that follows the visit.
    """
    used, first, codes = np.unique(visit, return_index=True, return_inverse=True)
    times = times[used]
    by_visit = [
        v for v in terms.covariates if (v.values[first][codes] == v.values).all()
    ]
    if len(times) == 1 or any(
        len(set(v.values[first])) == len(times) for v in by_visit
    ):
        return terms
    variable = Variable(str(times.name), codes.astype(float), tuple(map(str, times)))
    names = {f"C({times.name})[T.{times[j]}]": j for j in range(1, len(times))}
    columns = {name: (codes == j).astype(np.float64) for name, j in names.items()}
    wider = with_columns(terms, {} if by_visit else columns, [variable], observed)
    if wider.encoder is terms.encoder or not isinstance(wider.encoder, AddedEncoder):
        return wider
    marked = tuple(j for name, j in names.items() if name in wider.names)
    return replace(wider, encoder=replace(wider.encoder, times=times, marked=marked))
