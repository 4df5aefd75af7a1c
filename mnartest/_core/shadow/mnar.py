"""The estimator that is valid under MNAR, and its influence function (Theorem 3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mnartest._core.mar.fit import MARFit
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import inverse, solve_positive
from mnartest._core.numerics.newton import Point, Solution, maximise
from mnartest._core.shadow.posterior import Posterior
from mnartest._core.shadow.pseudo import expected_contrast, pseudo_likelihood
from mnartest._core.shadow.working_response import fit_working_response

Scale = Literal["known", "joint", "two-stage", "none"]
Form = Literal["full", "weak", "failed"]  # the last two are the score form, and why

_MAX_LOG_SIGMA_ERROR = 0.2
_UNIDENTIFIED_LOG_SIGMA_ERROR = 50.0
_MAX_PREDICTOR_ERROR = 0.5
_MAX_PREDICTOR_DISTANCE = 8.0  # from the MAR fit: more than selection could explain
_MAX_REPEATS = 4
_TOLERANCE = (
    0.1  # the last step is still taken, which leaves about 0.01 standard errors
)


@dataclass(frozen=True)
class AtMAR:
    """The pseudo-likelihood's pieces at the MAR estimate. ``scores`` is w h."""

    point: Point
    scores: Floats
    g: Floats
    bread: Floats


@dataclass(frozen=True)
class Linearisation:
    """Turns the rows of an estimating function into influence values.

    The first ``free`` parameters are solved for. A dispersion beyond them is taken
    from the MAR fit, whose influence (zero if it is known) is passed on.
    """

    bread: Floats
    free: int
    mar_influence: Floats

    def __call__(self, moments: Floats) -> Floats:
        free, psi = self.free, self.mar_influence
        solve = inverse(self.bread[:free, :free])
        if free == len(psi):
            return solve @ moments
        plugged = self.bread[:free, free:] @ psi[free:]
        return np.concatenate([solve @ (moments[:free] - plugged), psi[free:]])


@dataclass(frozen=True)
class MNARFit:
    """``influence`` is phi of Theorem 3, times the sampling weight."""

    theta: Floats
    influence: Floats
    scale: Scale
    form: Form
    at_mar: Linearisation


def evaluate_at_mar(posterior: Posterior, theta: Floats, response: Floats) -> AtMAR:
    sample = posterior.sample
    scores = np.zeros((len(theta), sample.n))
    point = pseudo_likelihood(posterior, theta, sample.observed, scores)
    g, bread = expected_contrast(posterior, theta, response=response)
    return AtMAR(point, scores, g, bread / sample.n)


def fit_mnar(
    posterior: Posterior,
    mar: MARFit,
    start: AtMAR,
    response: Floats,
    spline: Propensity,
    scale: str,
    debias: bool,
    shortcuts: bool,
) -> MNARFit:
    """``scale`` is "auto", "joint" or "two-stage", if a dispersion is estimated."""
    sample = posterior.sample
    assert start.point.fallback is not None
    # Tempering flattens the posterior, whose covariance then understates information.
    information = sample.effective_share * (
        start.bread * sample.n if posterior.is_tempered else start.point.fallback
    )
    chosen = _choose_scale(posterior, mar, information, scale)
    free = len(sample.x) + (chosen == "joint")
    at_mar = Linearisation(start.bread, free, mar.influence)
    error = _predictor_size(posterior, mar.theta, inverse(information[:free, :free]))
    form: Form = "weak"
    if error <= _MAX_PREDICTOR_ERROR:
        full = _full_form(posterior, mar, start, spline, free, debias, shortcuts)
        if full is not None:
            return MNARFit(*full, chosen, "full", at_mar)
        form = "failed"
    influence = at_mar(start.scores + sample.weights * response * start.g)
    theta = mar.theta + influence.mean(axis=1)
    return MNARFit(theta, influence, chosen, form, at_mar)


def _choose_scale(
    posterior: Posterior, mar: MARFit, information: Floats, asked: str
) -> Scale:
    if not posterior.model.family.has_dispersion:
        return "none"
    if not mar.estimates_dispersion:
        return "known"
    limit = {"auto": _MAX_LOG_SIGMA_ERROR, "joint": _UNIDENTIFIED_LOG_SIGMA_ERROR}
    error = np.sqrt(np.abs(inverse(information)[-1, -1])) / 2
    return "joint" if error < limit.get(asked, 0.0) else "two-stage"


def _predictor_size(posterior: Posterior, theta: Floats, covariance: Floats) -> float:
    """Return the root-mean-square error in the linear predictor, given the parameters'.

    It is in link units, or in outcome standard deviations if the link has units.
    """
    sample, model = posterior.sample, posterior.model
    beta, lam = model.split(theta)
    weights = sample.weights
    if not model.link.unitless:
        weights = weights * model.at(sample.predictor(beta), lam).fisher
    square = (covariance[: len(beta), : len(beta)] * gram(sample.x, weights)).sum()
    return float(np.sqrt(np.abs(square) / sample.n))


def _full_form(
    posterior: Posterior,
    mar: MARFit,
    start: AtMAR,
    spline: Propensity,
    free: int,
    debias: bool,
    shortcuts: bool,
) -> tuple[Floats, Floats] | None:
    """Return the maximiser and its influence, or None if it cannot be trusted."""
    sample, model = posterior.sample, posterior.model
    scores, last = start.scores.copy(), [start.point]

    def restrict(point: Point) -> Point:
        assert point.fallback is not None
        keep = slice(free)
        return Point(
            point.value,
            point.gradient[keep],
            point.information[keep, keep],
            point.fallback[keep, keep],
        )

    def complete(params: Floats) -> Floats:
        return np.concatenate([params, mar.theta[free:]])

    def evaluate(params: Floats) -> Point:
        last[0] = pseudo_likelihood(
            posterior, complete(params), sample.observed, scores
        )
        return restrict(last[0])

    solution = maximise(
        evaluate, mar.theta[:free], _TOLERANCE, 25, restrict(start.point)
    )
    theta = complete(solution.params)
    if not solution.converged or _ran_away(posterior, mar, solution):
        return None
    working = fit_working_response(sample, model, theta, spline, shortcuts)
    first = None
    for _ in range(1 + _MAX_REPEATS):
        moments = expected_contrast(posterior, theta, working.probability)[0]
        moments *= sample.weights
        moments += scores
        bread = last[0].information / sample.n
        influence = Linearisation(bread, free, mar.influence)(moments)
        if not np.isfinite(influence).all():
            break
        if not debias:
            return complete(solution.best), influence
        step = influence[:free].mean(axis=1)
        theta = complete(theta[:free] + step)
        # One step removes the smoother's bias to first order. A long one is repeated,
        # and if the steps do not settle, as under a wrong outcome model, it stands.
        if step @ inverse(gram(influence[:free])) @ step * sample.n**2 < 4 * free:
            return theta, influence
        first = first or (theta, influence)
        if not evaluate(theta[:free]).is_finite():
            break
    return first


def _ran_away(posterior: Posterior, mar: MARFit, solution: Solution) -> bool:
    """Return whether the maximiser ended far off, or where the likelihood is flat."""
    information = solution.point.information * posterior.sample.effective_share
    if solve_positive(information, solution.point.gradient) is None:
        return True
    moved = solution.params - mar.theta[: len(solution.params)]
    error, distance = (
        _predictor_size(posterior, mar.theta, matrix)
        for matrix in (inverse(information), np.outer(moved, moved))
    )
    return error > 4 * _MAX_PREDICTOR_ERROR or distance > _MAX_PREDICTOR_DISTANCE
