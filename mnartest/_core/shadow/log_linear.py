"""m - S at the quadrature nodes of the Poisson log-linear model, as matrix products.

Let t_k be the instrument's effect at cell k, and b the mean without it. Up to terms
that cancel, log p(y | u, z_k) = y t_k - b exp(t_k). Rows of like mean share their
nodes, so the factor in (node, cell) serves them all. The results equal those of
``Posterior.contrasts``, which stays as the check.
"""

from __future__ import annotations

import itertools

import numpy as np

from mnartest._core.glm.outcome import Law
from mnartest._core.numerics.blocks import Floats
from mnartest._core.shadow.posterior import Posterior

_LARGEST_EXPONENT = 250.0  # products of two such factors stay within floating point
_MAX_COLUMNS = 6  # for an instrument with more, the products cost more than they save


def is_log_linear(posterior: Posterior) -> bool:
    model, few = posterior.model, len(posterior.sample.z) <= _MAX_COLUMNS
    is_poisson = (model.family.name, model.link.name) == ("poisson", "log")
    return is_poisson and few and posterior.may_factorise


def log_linear_contrasts(
    posterior: Posterior, theta: Floats, own: Law, y: Floats, rows: slice
) -> Floats:
    """See :meth:`Posterior.contrasts`."""
    sample, points = posterior.sample, posterior.support.points
    z, effects = sample.z[:, rows], theta[len(sample.u) :]
    t, middle = effects @ points, y[len(y) // 2]
    if (y[-1] - y[0]).max() * np.abs(t).max() > _LARGEST_EXPONENT:
        return posterior.contrasts(theta, own, y, rows)
    base = own.mean * np.exp(-effects @ z)
    order = np.argsort(middle)
    mass = posterior.density.log_weights_plus(
        rows.start + order,
        np.array([t, -np.exp(t)]).T,
        np.array([middle[order], base[order]]),
    )
    mass -= mass.max(axis=0)
    np.exp(mass, out=mass)

    features = np.vstack([posterior.features, posterior.features * np.exp(t)])
    sums = np.empty((len(order), len(features) * len(y)))
    changes = np.flatnonzero(np.diff(middle[order])) + 1
    for start, stop in itertools.pairwise([0, *changes, len(order)]):
        row = order[start]
        factors = features[:, None] * np.exp((y[:, row, None] - middle[row]) * t)
        sums[order[start:stop]] = mass[:, start:stop].T @ factors.reshape(-1, len(t)).T
    plain, scaled = np.ascontiguousarray(sums.T).reshape(2, -1, *y.shape)

    # A score is (y - b exp(t_k)) times (1, z_k), and m is its posterior mean.
    scaled *= -base
    scaled += plain * y
    scaled /= plain[0]
    scaled -= posterior.compact(own.score(y), None, rows)
    return scaled
