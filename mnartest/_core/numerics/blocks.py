"""Run a function over blocks of observations, on threads where that pays.

The blocks depend on the problem alone and their results are combined in order, so
the number of threads never changes a result.
"""

from __future__ import annotations

import functools
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mnartest._base.parallel import in_worker

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]
T = TypeVar("T")

BLOCK_ELEMENTS = 2**17  # a megabyte an array: in cache, yet worth a thread's while
_MAX_THREADS = 8  # more would only wait for memory, and for the interpreter
_SECONDS_FOR_A_THREAD = 0.0015  # a quicker block costs more to hand over than it saves
_SHORTEST_BLOCK = 1024  # rows: products of wide matrices are slow on fewer


@dataclass(frozen=True)
class _Run:
    """The fit in progress: its threads, if any, and what to call after each block."""

    pool: ThreadPoolExecutor | None = None
    tick: Callable[[], None] = lambda: None


_RUN: ContextVar[_Run | None] = ContextVar("mnartest_run", default=None)


class _SingleThreadedBlas:
    """Holds BLAS at one thread for as long as any thread is inside a fit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._allowed: list[int] = []

    @functools.cached_property
    def _libraries(self) -> list[Any]:
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers

    def __enter__(self) -> int:
        """Return the number of threads that BLAS was allowed before."""
        with self._lock:
            if not self._users:
                self._allowed = [library.num_threads for library in self._libraries]
                for library in self._libraries:
                    library.set_num_threads(1)
            self._users += 1
            return min(self._allowed, default=1) if self._users == 1 else 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, count in zip(self._libraries, self._allowed, strict=True):
                    library.set_num_threads(count)


_BLAS = _SingleThreadedBlas()


@contextmanager
def computing(tick: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Set up the threads for a fit, and call ``tick`` after each block.

    We take over the threads that BLAS was allowed. joblib lowers that allowance in
    its workers, and users set it with threadpoolctl or ``OMP_NUM_THREADS``.
    """
    # Freeing one large array raises glibc's threshold for mapping memory. The blocks'
    # work arrays are then reused, instead of being mapped and paged in each time.
    np.empty(2**21)
    with _BLAS as allowed, np.errstate(all="ignore"):
        threads = 1 if in_worker() else min(allowed, _MAX_THREADS)
        pool = None
        if threads > 1:  # a block's own loops over blocks must not wait on the pool
            pool = ThreadPoolExecutor(threads, initializer=lambda: _RUN.set(None))
        token = _RUN.set(_Run(pool, tick))
        try:
            yield
        finally:
            _RUN.reset(token)
            if pool is not None:
                pool.shutdown(cancel_futures=True)


def each_block(work: Callable[[slice], T], rows: slice, width: int) -> Iterator[T]:
    """Yield ``work(block)`` in order. ``width`` is the height of its work arrays."""
    step = rows.step or 1
    span = step * max(BLOCK_ELEMENTS // width, _SHORTEST_BLOCK)
    starts = range(rows.start or 0, rows.stop, span)
    blocks = [slice(a, min(a + span, rows.stop), step) for a in starts]
    run = _RUN.get() or _Run()

    def quietly(block: slice) -> T:
        with np.errstate(all="ignore"):
            return work(block)

    began = time.perf_counter()
    first = list(map(work, blocks[:1]))
    is_slow = time.perf_counter() - began > _SECONDS_FOR_A_THREAD
    pool = run.pool if is_slow and len(blocks) > 3 else None
    rest = pool.map(quietly, blocks[1:]) if pool else map(work, blocks[1:])
    for result in itertools.chain(first, rest):
        run.tick()
        yield result


def sum_blocks(
    work: Callable[[slice], tuple[Any, ...]], rows: slice, width: int
) -> tuple[Any, ...]:
    """Add up, entry by entry, the tuples that ``work`` returns for each block."""
    return functools.reduce(
        lambda total, part: tuple(a + b for a, b in zip(total, part, strict=True)),
        each_block(work, rows, width),
    )


def fill_blocks(
    result: Floats, work: Callable[[slice], Floats], rows: slice | None = None
) -> Floats:
    """Write ``work(block)`` into those columns of ``result``, and return it."""

    def fill(block: slice) -> None:
        result[:, block] = work(block)

    for _ in each_block(fill, rows or slice(0, result.shape[1]), max(len(result), 4)):
        pass
    return result


def gram(a: Floats, weights: Floats | None = None, b: Floats | None = None) -> Floats:
    """Return ``(a * weights) @ b.T`` without a full-size temporary."""

    def work(rows: slice) -> tuple[Floats]:
        block = a[:, rows]
        left = block if weights is None else block * weights[rows]
        return (left @ (block if b is None else b[:, rows]).T,)

    return sum_blocks(work, slice(0, a.shape[1]), max(len(a), 4))[0]
