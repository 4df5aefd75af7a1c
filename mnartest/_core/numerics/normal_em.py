"""The maximum likelihood moments of an incomplete normal sample, by accelerated EM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.incomplete import Batch

# EM stops when no moment moves by more than this, in units in which the variables are
# uncorrelated. In raw units a variance on its way to zero would seem to have settled.
_TOLERANCE = 1e-8
# With a smaller share of its variance left by those before it, a variable counts as a
# function of them: rounding error would soon exceed the tolerance.
_DETERMINED = 1e-6
_MEMORY = 20  # the earlier steps from which Anderson's method extrapolates
_ROUNDING = 1e-9  # a rise of the deviance per row that is no sign of a bad step


@dataclass(frozen=True)
class NormalFit:
    """Where EM stopped.

    Attributes
    ----------
    moments : the second moments of the constant and the variables, or None if they
        did not converge.
    steps : the number of passes over the data.
    determined : the first variable, counting from 0 after the constant, that those
        before it predict exactly. The likelihood then has no maximum.
    """

    moments: Floats | None
    steps: int
    determined: int | None = None


def fit_normal(data: Sequence[Batch], most_steps: int) -> NormalFit:
    """Fit variables that have been scaled to a mean of 0 and a variance of 1."""
    moments = np.eye(data[0].rows.shape[1])
    history: list[tuple[Floats, Floats]] = []  # each EM update, and the move to it
    best = np.inf
    for step in range(1, most_steps + 1):
        updated, deviance, change = _em_step(data, moments)
        if len(history) > 1 and not deviance <= best + _ROUNDING:
            moments, history = history[-1][0], history[-1:]  # undo the extrapolation
            continue
        if (variable := _first_determined(updated)) is not None:
            return NormalFit(None, step, variable - 1)
        if change < _TOLERANCE:
            return NormalFit(updated, step)
        best, history = deviance, [*history[-_MEMORY:], (updated, updated - moments)]
        moments = _extrapolated(history)
    return NormalFit(None, most_steps)


def _em_step(data: Sequence[Batch], moments: Floats) -> tuple[Floats, float, float]:
    """Return the new moments, the old ones' deviance per row, and the step's size."""
    root = np.linalg.cholesky(moments)
    whiten = solve_triangular(root, np.eye(len(root)), lower=True)
    precision = whiten.T @ whiten
    products, deviance = np.zeros_like(moments), 0.0
    for batch in data:
        more, part = batch.expected(precision)
        products += more
        deviance += part
    n = products[0, 0]
    updated = (products + products.T) / (2 * n)
    change = np.abs(whiten @ (updated - moments) @ whiten.T).max()
    return updated, deviance / n + 2 * np.log(root.diagonal()).sum(), change


def _extrapolated(history: list[tuple[Floats, Floats]]) -> Floats:
    """Mix the last updates so that their moves cancel (Anderson acceleration).

    Plain EM needs thousands of steps if a variable is seldom observed.
    """
    updates, moves = (np.array(part) for part in zip(*history, strict=True))
    if len(history) == 1:
        return updates[0]
    changes = np.diff(moves, axis=0).reshape(len(moves) - 1, -1)
    mix = np.linalg.lstsq(changes.T, moves[-1].ravel(), rcond=1e-10)[0]
    leap = np.tensordot(mix, np.diff(updates, axis=0), axes=1)
    for share in (1.0, 0.5, 0.25):
        if _first_determined(trial := updates[-1] - share * leap) is None:
            return trial
    return updates[-1]


def _first_determined(moments: Floats) -> int | None:
    root, failed_at = lapack.dpotrf(moments, lower=True)
    left = root.diagonal() ** 2
    if failed_at:
        left[failed_at - 1 :] = 0.0
    small = np.flatnonzero(~(left > _DETERMINED))
    return int(small[0]) if small.size else None
