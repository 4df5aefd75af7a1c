"""The rows that have a value beside those that lack it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from mnartest._analyses.describe.columns import RawColumn
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, Mask

MOST_LEVELS = 50  # text with more is taken for names or free text, not for categories
_FIELDS = {
    "mean_observed": float,
    "mean_missing": float,
    "std_difference": float,
    "n_observed": int,
    "n_missing": int,
}


def compare_rows(gaps: Mask, others: Iterable[RawColumn]) -> pd.DataFrame:
    """See :meth:`MissingData.compare`."""
    names, rows = [], []
    for other in others:
        if other.column is not None:
            for name, values in _variables(other.column):
                names.append(name)
                rows.append(
                    _contrast(values[~other.gaps & ~gaps], values[~other.gaps & gaps])
                )
    index = pd.Index(names, name="variable")
    frame = pd.DataFrame(rows, index=index, columns=list(_FIELDS)).astype(_FIELDS)
    return frame.sort_values("std_difference", key=lambda d: -d.abs(), kind="stable")


def _variables(column: Column) -> Iterator[tuple[str, Floats]]:
    """Yield a number as it is, and a factor as an indicator of each level in use."""
    if column.kind in ("number", "bool"):
        yield column.name, column.values
        return
    codes = np.unique(column.values[~np.isnan(column.values)]).astype(int)
    if len(codes) > MOST_LEVELS:
        return
    # Of two levels, the first would only mirror the second.
    for code in codes[1:] if len(codes) == 2 else codes:
        yield f"{column.name}[{column.levels[code]}]", 1.0 * (column.values == code)


def _contrast(observed: Floats, missing: Floats) -> tuple[float, ...]:
    means = [part.mean() if len(part) else math.nan for part in (observed, missing)]
    difference = math.nan
    if len(observed) and len(missing):
        difference = _standardised_difference(observed, missing)
    return (*means, difference, len(observed), len(missing))


def _standardised_difference(observed: Floats, missing: Floats) -> float:
    """Divide by the root of the two variances' mean, as in tables of balance."""
    # Measured from one of the values, a constant is exactly zero, with no rounding.
    parts = [observed - observed[0], missing - observed[0]]
    size = max(np.abs(part).max() for part in parts)
    if not size:
        return 0.0
    first, second = (part / size for part in parts)
    variances = [part.var(ddof=1) for part in (first, second) if len(part) > 1]
    if not variances:
        return math.nan
    gap, spread = second.mean() - first.mean(), math.sqrt(np.mean(variances))
    return float(gap / spread) if spread else math.copysign(math.inf, gap)
