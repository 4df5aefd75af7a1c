"""Matrices with a column for each row of the sample, that are too large to keep.

With a hundred coefficients, each matrix of influence values takes 800 bytes a row, and
a fit has several. All are short formulas in what is stored anyway, and are read a block
of rows at a time. So a large one is computed again at each reading. For the same
reason, a large table of indicators is kept in bytes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mnartest._core.numerics.blocks import Floats, each_block, fill_blocks, sum_blocks

_KEPT_ENTRIES = 12_500_000  # 100 MB
_AT_ONCE = 16  # variables that are built together, when they are wanted one by one


def by_blocks(height: int, n: int, work: Callable[[slice], Floats]) -> Floats:
    """Return the matrix whose columns ``rows`` are ``work(rows)``. Do not modify it.

    ``work`` may be called later, so nothing that it reads may be changed.
    """
    if height * n <= _KEPT_ENTRIES:
        return fill_blocks(np.empty((height, n)), work)
    return deferred(height, n, work)


def deferred(height: int, n: int, work: Callable[[slice], Floats]) -> Floats:
    """As :func:`by_blocks`, for a matrix read too seldom to be worth keeping."""
    return cast(Floats, Deferred((height, n), work))


class _StandIn(NDArrayOperatorsMixin):
    """Stands for a read-only array. Whatever is not defined builds that in full."""

    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    def __array_ufunc__(
        self, ufunc: Any, method: str, *inputs: Any, **options: Any
    ) -> Any:
        if any(isinstance(out, _StandIn) for out in options.get("out", ())):
            raise ValueError("this matrix is read-only")
        arrays = (np.asarray(a) if isinstance(a, _StandIn) else a for a in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


class Deferred(_StandIn):
    """A matrix whose columns ``rows`` are ``work(rows)``."""

    def __init__(self, shape: tuple[int, int], work: Callable[[slice], Floats]) -> None:
        self.shape, self._work = shape, work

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


def packed(table: Floats) -> Floats:
    """Return ``table``, or if it is large and mostly indicators, a smaller stand-in.

    Unlike the core's matrices, ``table`` has one variable to a column.
    """
    if table.size <= _KEPT_ENTRIES:
        return table
    is_indicator = [bool(((c == 0) | (c == 1)).all()) for c in table.T]
    if 2 * sum(is_indicator) < len(is_indicator):
        return table
    pairs = zip(table.T, is_indicator, strict=True)
    return cast(
        Floats, Packed([c.astype(bool if flag else float) for c, flag in pairs])
    )


class Packed(_StandIn):
    """A table whose indicator columns take one byte a row, and not eight."""

    def __init__(self, columns: list[Any]) -> None:
        self.shape, self._columns = (len(columns[0]), len(columns)), columns

    @property
    def T(self) -> Deferred:
        def work(rows: slice) -> Floats:
            return np.array([column[rows] for column in self._columns], dtype=float)

        return Deferred((self.shape[1], self.shape[0]), work)

    def __getitem__(self, key: Any) -> Any:
        """``[:, j]`` takes one column."""
        if isinstance(key, tuple) and [type(part) for part in key] == [slice, int]:
            return self._columns[key[1]][key[0]].astype(float)
        return np.asarray(self)[key]

    def __iter__(self) -> Iterator[Floats]:
        return iter(np.asarray(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.T, dtype).T
