"""Which rows lack the same variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mnartest._core.numerics.blocks import Codes

Gaps = NDArray[np.bool_]
_BITS = 31  # the variables coded at once: with a row's number they fit in 64 bits


@dataclass(frozen=True)
class Patterns:
    """The distinct patterns of missing values.

    Attributes
    ----------
    gaps : a row for each variable and a column for each pattern; True is missing.
    sizes : how many rows of the data have each pattern.
    of_row : the pattern of each row of the data.
    """

    gaps: Gaps
    sizes: Codes
    of_row: Codes


def find_patterns(gaps: Gaps) -> Patterns:
    """Group the columns of ``gaps``, which has one variable to a row."""
    of_row = np.zeros(gaps.shape[1], dtype=np.intp)
    for start in range(0, len(gaps), _BITS):
        key = of_row.astype(np.int64)
        for variable in gaps[start : start + _BITS]:
            key = 2 * key + variable
        of_row = np.unique(key, return_inverse=True)[1]
    sizes = np.bincount(of_row)
    example = np.empty(len(sizes), dtype=np.intp)
    example[of_row] = np.arange(len(of_row))
    return Patterns(gaps[:, example], sizes, of_row)
