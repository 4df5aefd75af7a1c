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

_BLUR = 6.0  # in cell variances: neighbouring cells then overlap with little ripple
# A cell is coarse if the variance of the linear predictor within it is this share of
# the likelihood's own. Tempering then flattens the likelihood there threefold.
_COARSE = 3 / _BLUR
# m is smooth in y on a fine grid, but has steps for a discrete instrument.
_SMOOTH_NODES, _STEPPED_NODES = 12, 24


class Posterior:
    """Where the likelihood is narrower than a cell of the support, as for counts in
    the thousands, a sum over cells is no longer an integral. There it is flattened to
    the width of the cell, by a temperature that is fixed at ``pilot``.
    """

    def __init__(
        self,
        sample: Sample,
        model: OutcomeModel,
        support: Support,
        density: Density,
        pilot: Floats,
        shortcuts: bool = True,
    ) -> None:
        self.sample, self.model, self.support = sample, model, support
        self.density, self.shortcuts = density, shortcuts
        self.features = np.vstack([np.ones(support.size), support.points])
        self._pilot = pilot if self._is_coarse(pilot) else None
        self.node_count = _STEPPED_NODES if support.spread is None else _SMOOTH_NODES

    @property
    def is_tempered(self) -> bool:
        return self._pilot is not None

    @property
    def may_factorise(self) -> bool:
        """Whether the instrument's effect at a cell is one number for all the rows."""
        plain = self.sample.multiplier is None and not self.is_tempered
        return plain and self.shortcuts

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
        by_cell = np.bincount(self.support.cell, sample.weights * rounding)
        return bool((by_cell / self.support.mass).max() > _COARSE)

    def grid(self, theta: Floats, rows: slice) -> Law:
        """Return the outcome's law for each row at each support point."""
        beta, lam = self.model.split(theta)
        base = self.sample.predictor(beta[: len(self.sample.u)], rows)
        return self.model.at(
            base + self.support.points.T @ self._effects(beta, rows), lam
        )

    def prior(self, rows: slice) -> tuple[Floats, Floats | None]:
        """Return log f(z_k | u), and the inverse temperature if there is one."""
        log_weights = self.density.log_weights(rows)
        if self._pilot is None:
            return log_weights, None
        variance = self._cell_variance(self.model.split(self._pilot)[0], rows)
        cooling = 1 / np.maximum(
            _BLUR * variance * self.grid(self._pilot, rows).fisher, 1
        )
        return log_weights + 0.5 * np.log(cooling), cooling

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
        grid, (log_weights, cooling) = self.grid(theta, rows), self.prior(rows)
        dispersed, count = self.model.family.has_dispersion, len(self.features)
        own_slope = own.dispersion_terms(y, own.loglik(y))[0] if dispersed else None
        result = -self.compact(own.score(y), own_slope, rows)
        for j, node in enumerate(y):
            mass = grid.loglik(node)
            slope = grid.dispersion_terms(node, mass)[0] if dispersed else None
            if cooling is not None:
                mass *= cooling
            mass += log_weights
            exponentiate(mass)
            total = mass.sum(axis=0)
            if cooling is not None:
                mass *= cooling
            if slope is not None:
                result[-1, j] += np.einsum("ki,ki->i", mass, slope) / total
            mass *= grid.score(node)
            result[:count, j] += self.features @ mass / total
        return result
