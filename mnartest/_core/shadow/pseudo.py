"""The Zhao-Shao pseudo-likelihood, and the expectations of Lemma 1."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mnartest._core.numerics.blocks import Floats, sum_blocks
from mnartest._core.numerics.linalg import softmax_in_place
from mnartest._core.numerics.newton import Point, Terms
from mnartest._core.shadow.linear_normal import LinearNormal
from mnartest._core.shadow.posterior import Posterior

# Takes outcomes at the nodes and their rows; returns one weight per node or per row.
NodeWeight = Callable[[Floats, slice], Floats]


def pseudo_likelihood(posterior: Posterior, theta: Floats, scores: Floats) -> Point:
    """Evaluate over the respondents, and write compact w h_i into ``scores``.

    The point's ``fallback`` is the expected information.
    """
    fast = LinearNormal.if_applicable(posterior, theta)
    terms = partial(_terms, posterior, theta) if fast is None else fast.terms
    width = posterior.support.size // (1 if fast is None else 2)
    rows = posterior.sample.observed
    return Point(*sum_blocks(lambda block: terms(block, scores), rows, max(width, 8)))


def _terms(posterior: Posterior, theta: Floats, rows: slice, scores: Floats) -> Terms:
    sample, model = posterior.sample, posterior.model
    (beta, lam), y, w = model.split(theta), sample.y[rows], sample.weights[rows]
    x, p, dispersed = sample.x[:, rows], len(beta), model.family.has_dispersion
    own, grid = model.at(sample.predictor(beta, rows), lam), posterior.grid(theta, rows)
    log_weights, tempering = posterior.prior(rows)

    own_loglik, own_score = own.loglik(y), own.score(y)
    mass, score = grid.loglik(y), grid.score(y)
    curvature = grid.information(score)
    own_slope = None
    if dispersed:
        own_slope, own_second, own_dlogvar = own.dispersion_terms(y, own_loglik)
        slope, second, dlogvar = grid.dispersion_terms(y, mass)
    if tempering is not None:
        mass, score, curvature = (
            mass * tempering,
            score * tempering,
            curvature * tempering,
        )
        if dispersed:
            slope, second = slope * tempering, second * tempering
    mass += log_weights
    value = w @ (own_loglik - softmax_in_place(mass))

    def first(field: Floats) -> Floats:
        """Return the sum over rows and cells of w * field * x."""
        return posterior.expand(posterior.features @ field, rows)[:p] @ w

    scored = mass * score
    mean = posterior.features @ scored
    expected, observed = np.zeros((2, len(theta), len(theta)))
    expected[:p, :p] = _second(posterior, scored * score, rows)
    observed[:p, :p] = (x * (w * own.information(own_score))) @ x.T
    observed[:p, :p] -= _second(posterior, mass * curvature, rows)
    if dispersed:
        sloped = mass * slope
        mean = np.vstack([mean, sloped.sum(axis=0)])
        expected[p, :p] = expected[:p, p] = first(scored * slope)
        expected[p, p] = np.einsum("ki,ki->i", sloped, slope) @ w
        cross = x @ (w * own_score * own_dlogvar) - first(scored * dlogvar)
        observed[p, :p] = observed[:p, p] = cross
        observed[p, p] = (own_second - np.einsum("ki,ki->i", mass, second)) @ w
    m = posterior.expand(mean, rows)
    expected -= (m * w) @ m.T
    h = scores[:, rows] = w * (posterior.compact(own_score, own_slope, rows) - mean)
    total = value if own.invalid is None else -np.inf
    return total, posterior.expand(h, rows).sum(axis=1), observed + expected, expected


def _second(posterior: Posterior, field: Floats, rows: slice) -> Floats:
    """Return the sum over rows and cells of w * field * x x'."""
    sample, points = posterior.sample, posterior.support.points
    u, w, count = sample.u[:, rows], sample.weights[rows], len(sample.u)
    result = np.empty((len(sample.x), len(sample.x)))
    result[:, :count] = posterior.expand(posterior.features @ field * w, rows) @ u.T
    result[:count, count:] = result[count:, :count].T
    if sample.multiplier is None:
        result[count:, count:] = (points * (field @ w)) @ points.T
    else:
        factors = sample.multiplier[:, rows]
        for j, factor in enumerate(factors):
            by_cell = (factors * (factor * w)) @ field.T
            result[count + j, count:] = (by_cell * points) @ points[j]
    return result


def compact_contrast(
    posterior: Posterior,
    theta: Floats,
    weight: NodeWeight | None = None,
    response: Floats | None = None,
) -> tuple[Floats, Any]:
    """Return compact E[weight(Y) {m(Y, u) - S(Y, x)} | x] for every row.

    With no weight this is g, and with pi(y, u) it is delta. Given ``response``
    probabilities, also return the sum of w E[pi (S - m) S' | x]: minus the expected
    derivative of h + delta, which holds even if f(z | u) is wrong.
    """
    sample, result = posterior.sample, posterior.blank()
    fast = LinearNormal.if_applicable(posterior, theta)
    compute = (
        partial(expectations, posterior, theta) if fast is None else fast.expectations
    )

    def work(rows: slice) -> tuple[Any]:
        parts = compute(rows, weight, response is not None)
        result[:, rows] = parts[0]
        if response is None:
            return (0.0,)
        scored = [posterior.expand(part, rows) for part in parts[1:]]
        w = -sample.weights[rows] * response[rows]
        columns = [(scored[0] * w) @ sample.x[:, rows].T, *(s @ w for s in scored[1:])]
        return (np.column_stack(columns),)

    width = max(posterior.support.size, posterior.node_count * len(sample.z))
    width = width if fast is None else width // 2
    return result, sum_blocks(work, slice(0, sample.n), width)[0]


def expectations(
    posterior: Posterior,
    theta: Floats,
    rows: slice,
    weight: NodeWeight | None,
    slopes: bool,
) -> list[Floats]:
    """Return compact E[weight (m - S) | x]. With ``slopes``, add the same times the
    score for the linear predictor, and times the score of each further parameter.
    """
    model, (beta, lam) = posterior.model, posterior.model.split(theta)
    own = model.at(posterior.sample.predictor(beta, rows), lam)
    y, mass = own.nodes(posterior.node_count)
    masses = [
        np.broadcast_to(mass if weight is None else mass * weight(y, rows), y.shape)
    ]
    if slopes:
        masses += [masses[0] * s for s in (own.score(y), *own.nuisance_scores(y))]
    contrasts = posterior.contrasts(theta, own, y, rows)
    return [np.einsum("cji,ji->ci", contrasts, each) for each in masses]
