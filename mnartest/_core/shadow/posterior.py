"""p(z_k | y, u): the instrument's distribution given the outcome and the covariates.

m(y, u) is the mean of the score under it. A score is a scalar times the design row,
so it is passed around in compact form: the scalar (which multiplies u), the scalar
times each column of z (which multiply their multipliers), then the dispersion score.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mnartest._core.glm.outcome import Law, OutcomeModel
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import exponentiate
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.smoothers.base import Density
from mnartest._core.shadow.support import Support

# A cell is coarse if the linear predictor varies within it by this share of the
# variance that the likelihood leaves. A sum over the cells is then no integral.
_COARSE = 0.5
# Tempering widens the likelihood to this many times the variance within a cell, at
# which neighbouring cells overlap smoothly.
_TEMPERED_WIDTH = 6.0
# m is smooth in y on a fine grid, but has steps for a discrete instrument.
_SMOOTH_NODES, _STEPPED_NODES = 12, 24
# From this many rows, sums over cells are in single precision. At 100,000 rows that
# saved 26% of a normal fit's time and 13% of a Poisson one's.
_SINGLE_PRECISION_ROWS = 20_000


class Posterior:
    """Holds f(z | u) on the support, and takes expectations under the posterior.

    Where the likelihood is narrower than a cell, as for counts in the thousands, it is
    tempered: raised to a power below 1, which is fixed at the ``pilot`` estimate.
    """

    def __init__(
        self,
        sample: Sample,
        model: OutcomeModel,
        support: Support,
        density: Density,
        pilot: Floats,
    ) -> None:
        self.sample, self.model, self.support = sample, model, support
        self.density = density
        self.features = np.vstack([np.ones(support.size), support.points])
        self._pilot = pilot if self._is_coarse(pilot) else None
        self.node_count = _STEPPED_NODES if support.spread is None else _SMOOTH_NODES
        # Separate values can be told apart so surely that m - S is all rounding error.
        is_large = sample.n >= _SINGLE_PRECISION_ROWS and support.spread is not None
        self.precision = np.float32 if is_large else np.float64

    @property
    def is_tempered(self) -> bool:
        return self._pilot is not None

    def _effects(self, beta: Floats, rows: slice) -> Floats:
        """Return each row's coefficients on z."""
        effects = beta[len(self.sample.u) :, None]
        multiplier = self.sample.multiplier
        return effects if multiplier is None else effects * multiplier[:, rows]

    def _cell_variance(self, beta: Floats, rows: slice) -> Floats:
        assert self.support.spread is not None
        effects = self._effects(beta, rows)
        pairs = (effects[:, None] * effects).reshape(-1, effects.shape[1])
        return self.support.spread.T @ pairs

    def _is_coarse(self, theta: Floats) -> bool:
        if self.support.spread is None:
            return False
        sample, (beta, lam) = self.sample, self.model.split(theta)
        gaps = sample.z - self.support.points[:, self.support.cell]
        gaps = (gaps * self._effects(beta, slice(None))).sum(axis=0)
        rounding = gaps**2 * self.model.at(sample.predictor(beta), lam).fisher
        by_cell = np.bincount(
            self.support.cell, sample.weights * rounding, self.support.size
        )
        return bool((by_cell / self.support.mass).max() > _COARSE)

    def grid(self, theta: Floats, rows: slice) -> Law:
        """Return the outcome's law for each row at each support point."""
        beta, lam = self.model.split(theta)
        base = self.sample.predictor(beta[: len(self.sample.u)], rows)
        return self.model.at(
            base + self.support.points.T @ self._effects(beta, rows), lam
        )

    def prior(self, rows: slice) -> tuple[Floats, Floats | None]:
        """Return log f(z_k | u), and the tempering power if there is one."""
        log_weights = self.density.log_weights(rows)
        if self._pilot is None:
            return log_weights, None
        variance = self._cell_variance(self.model.split(self._pilot)[0], rows)
        tempering = 1 / np.maximum(
            _TEMPERED_WIDTH * variance * self.grid(self._pilot, rows).fisher, 1
        )
        return log_weights + 0.5 * np.log(tempering), tempering

    def compact(self, score: Floats, dispersion: Any, rows: slice) -> Floats:
        """Return the rows' own scores in compact form."""
        z = self.sample.z[:, rows]
        parts = [score[None], (z if score.ndim == 1 else z[:, None]) * score]
        return np.concatenate(
            parts if dispersion is None else [*parts, dispersion[None]]
        )

    def blank(self) -> Floats:
        """Return compact scores of zero, for every row."""
        count = len(self.features) + self.model.family.has_dispersion
        return np.zeros((count, self.sample.n))

    def expand(self, compact: Floats, rows: slice = slice(None)) -> Floats:
        """Turn compact scores into one entry per parameter."""
        sample, count = self.sample, len(self.sample.u)
        full = np.empty((count + len(compact) - 1, compact.shape[1]))
        np.multiply(sample.u[:, rows], compact[0], out=full[:count])
        full[count:] = compact[1:]
        if sample.multiplier is not None:
            full[count : len(sample.x)] *= sample.multiplier[:, rows]
        return full

    def contrasts(self, theta: Floats, own: Law, y: Floats, rows: slice) -> Floats:
        """Return compact m(y, u) - S(y, x), at the nodes ``y`` of the rows' own law."""
        result = self._mean_scores(theta, own, y, rows, self.precision)
        if self.precision is not np.float64 and not np.isfinite(result.sum()):
            result = self._mean_scores(theta, own, y, rows, np.float64)
        dispersed = self.model.family.has_dispersion
        own_slope = own.dispersion_terms(y, own.loglik(y))[0] if dispersed else None
        result -= self.compact(own.score(y), own_slope, rows)
        return result

    def _mean_scores(
        self, theta: Floats, own: Law, y: Floats, rows: slice, precision: Any
    ) -> Floats:
        """Return compact m(y, u), with the sums over cells in ``precision``.

        A cell's score, and its log-likelihood less the row's own, are both linear in y.
        They are measured from the middle node, where the cells that matter are small.
        """
        grid, (log_weights, tempering) = self.grid(theta, rows), self.prior(rows)
        dispersed, middle = self.model.family.has_dispersion, len(y) // 2
        loglik, rise = grid.loglik(y[middle]), grid.natural - own.natural
        # The row's own likelihood is the same for every cell, so it often cancels.
        needs_own = dispersed or tempering is not None
        shared = _own_rise(own, y, middle) if needs_own else np.zeros_like(y)
        factor = 1.0 if tempering is None else tempering
        parts = (loglik, rise, shared, y - y[middle], self.features, factor)
        loglik, rise, shared, steps, features, factor = (
            np.asarray(part, precision) for part in parts
        )

        def tempered(values: Any) -> Floats:
            cast = np.asarray(values, precision)
            cast = cast if tempering is None else cast * factor
            return np.broadcast_to(cast, loglik.shape)

        level = tempered(loglik) + log_weights.astype(precision)
        slope, score, gain = map(tempered, (rise, grid.score(y[middle]), grid.gain))
        result = np.empty((len(features) + dispersed, *y.shape))
        for j, step in enumerate(steps):
            mass = slope * step
            mass += level
            if tempering is not None:
                mass += factor * shared[j]
            exponentiate(mass)
            total = features[0] @ mass
            if dispersed:
                at_node = loglik + rise * step + shared[j]
                field = tempered(grid.dispersion_terms(y[j], at_node)[0])
                result[-1, j] = np.einsum("ki,ki->i", mass, field) / total
            field = gain * step
            field += score
            field *= mass
            result[: len(features), j] = features @ field / total
        return result


def _own_rise(own: Law, y: Floats, middle: int) -> Floats:
    """Return the rows' own log-likelihood at each node, less that at the middle one."""
    if own.invalid is None:
        loglik = own.loglik(y)
    else:  # at the stand-in mean, from which ``own.natural`` comes too
        loglik = own.family.loglik(own.mean, own.lam)(y)
    return loglik - loglik[middle]
