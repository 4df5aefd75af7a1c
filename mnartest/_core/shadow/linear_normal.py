"""The pseudo-likelihood of the normal linear model, as matrix products.

In units of sigma, let t_k be the instrument's effect at cell k, and e the outcome less
the covariates' effect. Up to terms that cancel, log p(y | u, z_k) = e t_k - t_k^2 / 2,
so scores are polynomials in e and t_k and only moments of the posterior are needed.
The results equal those of the general code in ``pseudo``, which stays as the check.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mnartest._core.glm.families.base import normal_nodes
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.newton import Terms
from mnartest._core.shadow.posterior import Posterior

_LARGEST_EFFECT = 30.0  # beyond it the factors of the likelihood could overflow
_SINGLE_EXPONENT = 40.0  # in single precision, the most for a factor in (node, cell)


class LinearNormal:
    """In the names, z1 is the posterior mean of z t, t2 that of t^2, and so on."""

    def __init__(self, posterior: Posterior, theta: Floats) -> None:
        self._posterior, self._sample = posterior, posterior.sample
        self._beta_u, self._sigma = theta[: len(self._sample.u)], np.exp(theta[-1] / 2)
        self._effects = theta[len(self._beta_u) : -1] / self._sigma
        self._points = posterior.support.points
        self._cells = self._effects @ self._points

    @classmethod
    def if_applicable(cls, posterior: Posterior, theta: Floats) -> LinearNormal | None:
        """The instrument's effect at a cell must be one number for all the rows."""
        varies = posterior.sample.multiplier is not None or posterior.is_tempered
        if varies or not posterior.model.is_linear_normal:
            return None
        fast = cls(posterior, theta)
        return fast if np.abs(fast._cells).max() < _LARGEST_EFFECT else None

    def _logits(self, e: Floats, rows: slice, precision: Any) -> tuple[Floats, Floats]:
        """Return the posterior's log weights less each row's largest, and those."""
        t = self._cells
        left = np.array([t, -t * t / 2], precision).T
        right = np.array([e, np.ones_like(e)], precision)
        logits = self._posterior.density.log_weights_plus(rows, left, right)
        top = logits.max(axis=0)
        logits -= top
        return logits, top

    def terms(self, rows: slice, scores: Floats) -> Terms:
        """See :func:`pseudo.pseudo_likelihood`."""
        sample, sigma, points, t = self._sample, self._sigma, self._points, self._cells
        u, z, w = sample.u[:, rows], sample.z[:, rows], sample.weights[rows]
        e = (sample.y[rows] - sample.predictor(self._beta_u, rows)) / sigma
        own = self._effects @ z
        # Rounding t would shift every row's value one way, and mislead a line search.
        logits, top = self._logits(e, rows, np.float64)
        mass = np.exp(logits, dtype=self._posterior.precision)
        powers = (t ** np.arange(4)[:, None, None] * points).reshape(-1, len(t))
        sums = np.vstack([np.ones_like(t), powers], dtype=mass.dtype) @ mass
        total = sums[0].astype(float)
        moments = sums[1:] / total
        z0, z1, z2, z3 = moments = moments.reshape(4, len(z), -1)
        t1, t2, t3, t4 = self._effects @ moments
        own_loglik = own * (e - own / 2)
        m_z, m_lam = e * z0 - z1, t2 / 2 - e * t1

        n_u, p = len(u), len(u) + len(z)
        h = scores[:, rows]
        h[0] = (t1 - own) * w / sigma
        h[1:-1] = (z * (e - own) - m_z) * (w / sigma)
        h[-1] = -(own_loglik + m_lam) * w
        gradient = np.append(u @ h[0], h[1:].sum(axis=1))

        share = w / total
        c0, c1, c2 = np.array([share, share * e, share * e * e], mass.dtype) @ mass.T
        wu = u * w
        expected = np.zeros((p + 1, p + 1))
        expected[:n_u, :n_u] = (wu * (t2 - t1 * t1)) @ u.T
        expected[n_u:p, :n_u] = (z2 - e * z1 + t1 * m_z) @ wu.T
        expected[n_u:p, n_u:p] = (points * (c2 - 2 * t * c1 + t * t * c0)) @ points.T
        expected[n_u:p, n_u:p] -= (m_z * w) @ m_z.T
        expected[p, :n_u] = wu @ (e * t2 - t3 / 2 + t1 * m_lam)
        expected[p, n_u:p] = (e * (1.5 * z2 - e * z1) - z3 / 2 - m_z * m_lam) @ w
        expected[p, p] = (t4 / 4 + e * (e * t2 - t3) - m_lam * m_lam) @ w
        observed = expected.copy()
        observed[n_u:p, :n_u] += (z - z0) @ wu.T
        observed[n_u:p, n_u:p] += (z * w) @ z.T - (points * c0) @ points.T
        for matrix in (expected, observed):
            matrix[:n_u, n_u:p] = matrix[n_u:p, :n_u].T
            matrix[:p] /= sigma
            matrix[:, :p] /= sigma
        observed[p] += gradient
        expected[:, p], observed[:, p] = expected[p], observed[p]
        return w @ (own_loglik - top - np.log(total)), gradient, observed, expected

    def _node_moments(
        self, mass: Floats, factors: Floats, powers: Floats, weights: Floats | None
    ) -> Floats:
        """Sum over nodes weight * power * the posterior mean of 1, z and z t.

        The axes are (feature, power, row).
        """
        features = np.vstack([self._posterior.features, self._points * self._cells])
        features, factors, powers = (
            part.astype(mass.dtype) for part in (features, factors, powers)
        )
        scale = np.asarray(1.0 if weights is None else weights, mass.dtype)
        if len(self._points) == 1:  # with so few features, sum over the cells first
            sums = (features[:, None] * factors).reshape(-1, len(mass)) @ mass
            sums = sums.reshape(len(features), len(factors), -1)
            sums *= scale / sums[0]
            return powers @ sums
        fields = (factors.T * powers[:, None]) @ (scale / (factors @ mass))
        fields *= mass
        return (features @ fields).swapaxes(0, 1)

    def expectations(
        self,
        rows: slice,
        weight: Callable[[Floats, slice], Floats] | None,
        slopes: bool,
    ) -> list[Any]:
        """See :func:`pseudo.expectations`.

        With y measured from the row's own mean, the likelihood is a factor in (cell,
        row) times one in (node, cell), so all nodes cost one matrix product.
        """
        sample, sigma, t = self._sample, self._sigma, self._cells
        z, (nodes, mass) = sample.z[:, rows], normal_nodes(self._posterior.node_count)
        own = self._effects @ z
        powers = (mass * nodes ** np.arange(4 if slopes else 2)).T
        weights = None
        if weight is not None:
            mean = sample.predictor(self._beta_u, rows) + sigma * own
            weights = weight(mean + sigma * nodes, rows)
        exponents, precision = nodes * t, self._posterior.precision
        if np.abs(exponents).max() > _SINGLE_EXPONENT:
            precision = np.float64
        by_cell = np.exp(self._logits(own, rows, precision)[0])
        moments = self._node_moments(by_cell, np.exp(exponents), powers, weights)
        moments = moments.astype(float, copy=False)
        ones, mean_z, mean_zt = (
            moments[0],
            moments[1 : 1 + len(z)],
            moments[1 + len(z) :],
        )

        def contrast(a: int) -> Floats:
            """Return the expectation of m - S times the node to the power a."""
            gap = own * ones[a] - self._effects @ mean_z[:, a]
            later = mean_z[:, a + 1] - z * ones[a + 1]
            cross = own * mean_z[:, a] - mean_zt[:, a]
            slope = (own * gap - self._effects @ (cross + 2 * later)) / 2
            return np.concatenate([[gap / sigma], (cross + later) / sigma, [slope]])

        plain = contrast(0)
        if not slopes:
            return [plain]
        return [plain, contrast(1) / sigma, (contrast(2) - plain) / 2]
