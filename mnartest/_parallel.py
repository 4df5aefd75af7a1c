"""Replications on joblib, with results that do not depend on the workers."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mnartest._core.blocks import serial
from mnartest._core.engine import Analysis
from mnartest._errors import MNARTestError

T = TypeVar("T")
TESTS = ("hausman", "robust", "score", "selection", "misfit")


def pvalues(analysis: Analysis) -> dict[str, float]:
    values = (
        analysis.hausman.test.pvalue,
        analysis.robust_pvalue,
        analysis.score.test.pvalue,
        analysis.selection.test.pvalue,
        analysis.misfit.pvalue,
    )
    return dict(zip(TESTS, values, strict=True))


def rejection_rates(table: pd.DataFrame, alpha: float) -> list[dict[str, Any]]:
    """Summarise a column of p-values for each test, NaN where the fit failed."""
    rows = []
    for test in TESTS:
        p = (
            table[test].to_numpy(float)
            if test in table
            else np.full(len(table), np.nan)
        )
        done = int(np.isfinite(p).sum())
        rate = (p < alpha).sum() / done if done else np.nan
        rows.append(
            {
                "test": test,
                "rate": rate,
                "mc_error": np.sqrt(rate * (1 - rate) / max(done, 1)),
                "replications": len(p),
                "failed": len(p) - done,
            }
        )
    return rows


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
