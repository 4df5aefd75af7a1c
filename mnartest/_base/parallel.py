"""Replications on joblib, with results that do not depend on the workers."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from mnartest._base.errors import MNARTestError

T = TypeVar("T")
_SERIAL: ContextVar[bool] = ContextVar("mnartest_serial", default=False)


@contextmanager
def serial() -> Iterator[None]:
    """Keep fits on one thread, for a caller that already runs several at once."""
    token = _SERIAL.set(True)
    try:
        yield
    finally:
        _SERIAL.reset(token)


def in_worker() -> bool:
    """Return whether the caller is inside :func:`serial`."""
    return _SERIAL.get()


def entropy_from(rng: Any) -> int:
    """Return the integer from which every replication's generator is derived."""
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise MNARTestError(
            f"rng must be a non-negative integer or a numpy Generator; got {rng!r}."
        ) from None


def generator_for(entropy: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def chunks(count: int, size: int) -> list[range]:
    return [range(a, min(a + size, count)) for a in range(0, count, size)]


def _on_one_thread(work: Callable[..., T], arguments: Mapping[str, Any]) -> T:
    with serial():
        return work(**arguments)


def run_tasks(
    work: Callable[..., T], tasks: Sequence[Mapping[str, Any]], n_jobs: int | None
) -> Iterator[T]:
    """Yield ``work(**task)`` in order, on whichever joblib backend is active."""
    from joblib import Parallel, delayed

    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise MNARTestError(
            f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}."
        )
    pool = Parallel(n_jobs=n_jobs, return_as="generator")
    return pool(delayed(_on_one_thread)(work, task) for task in tasks)
