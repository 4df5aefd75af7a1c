"""Matrices with a column for each row of the sample, that are too large to keep.

With a hundred coefficients, each matrix of influence values takes 800 bytes a row, and
a fit has several. All are short formulas in what is stored anyway, and are read a block
of rows at a time. So a large one is computed again at each reading.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mnartest._core.numerics.blocks import Floats, each_block, fill_blocks, sum_blocks

# A matrix is kept if it has at most this many entries (100 MB), or so few variables
# that it weighs little beside the data.
_KEPT_ENTRIES, _KEPT_VARIABLES = 12_500_000, 8
_SMALL_ENTRIES = 2**18  # so small a matrix is quicker built at once
_AT_ONCE = 16  # variables that are built together, when they are wanted one by one


def by_blocks(height: int, n: int, work: Callable[[slice], Floats]) -> Floats:
    """Return the matrix whose columns ``rows`` are ``work(rows)``. Do not modify it.

    ``work`` may be called later, so nothing that it reads may be changed.
    """
    if height <= _KEPT_VARIABLES or height * n <= _KEPT_ENTRIES:
        return fill_blocks(np.empty((height, n)), work)
    return deferred(height, n, work)


def deferred(height: int, n: int, work: Callable[[slice], Floats]) -> Floats:
    """As :func:`by_blocks`, for a matrix read too seldom to be worth keeping."""
    if height * n <= _SMALL_ENTRIES:
        return work(slice(0, n))
    return cast(Floats, Deferred((height, n), work))


class Deferred(NDArrayOperatorsMixin):
    """Stands for a read-only array. Whatever is not defined here builds it in full."""

    def __init__(self, shape: tuple[int, int], work: Callable[[slice], Floats]) -> None:
        self.shape, self._work = shape, work

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        """``[a:b]`` takes some variables, and ``[a:b, c:d]`` a block of their rows."""
        if isinstance(key, slice):
            height = len(range(len(self))[key])
            return Deferred((height, self.shape[1]), partial(self._some, key))
        if isinstance(key, tuple) and [type(part) for part in key] == [slice, slice]:
            variables, rows = key
            return self._work(slice(*rows.indices(self.shape[1])))[variables]
        return np.asarray(self)[key]

    def _some(self, variables: slice, rows: slice) -> Floats:
        """Every variable is computed on the way, so a long block is taken in parts."""
        parts = each_block(
            lambda part: self._work(part)[variables].copy(), rows, len(self)
        )
        return np.hstack(list(parts) or [self._work(rows)[variables]])

    def __iter__(self) -> Iterator[Floats]:
        for start in range(0, len(self), _AT_ONCE):
            yield from np.asarray(self[start : start + _AT_ONCE])

    def __matmul__(self, other: Floats) -> Floats:
        def work(rows: slice) -> tuple[Floats]:
            return (self._work(rows) @ other[rows],)

        return sum_blocks(work, slice(0, self.shape[1]), max(len(self), 4))[0]

    def mean(self, axis: int, **options: Any) -> Floats:
        if axis != 1 or options:
            return np.asarray(self).mean(axis, **options)
        return self @ np.ones(self.shape[1]) / self.shape[1]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return fill_blocks(np.empty(self.shape, dtype), self._work)

    def __array_ufunc__(
        self, ufunc: Any, method: str, *inputs: Any, **options: Any
    ) -> Any:
        if any(isinstance(out, Deferred) for out in options.get("out", ())):
            raise ValueError("a deferred matrix is read-only")
        arrays = (np.asarray(a) if isinstance(a, Deferred) else a for a in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)
