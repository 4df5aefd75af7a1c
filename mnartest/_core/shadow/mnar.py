"""The estimator that is valid under MNAR, and its influence function (Theorem 3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from mnartest._core.mar.fit import MARFit
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.deferred import by_blocks, deferred
from mnartest._core.numerics.linalg import inverse, solve_positive
from mnartest._core.numerics.newton import Point, maximise
from mnartest._core.shadow.posterior import Posterior
from mnartest._core.shadow.pseudo import compact_contrast, pseudo_likelihood
from mnartest._core.shadow.working_response import WorkingResponse, fit_working_response

Scale = Literal["known", "joint", "two-stage", "none"]
Form = Literal["full", "weak", "failed"]  # the last two are the score form, and why

# "auto" estimates the dispersion jointly if log sigma has a smaller standard error than
# the first of these: with a larger one, its noise would dominate the coefficients.
# "joint" gives way only at the second, which is the error of a singular matrix.
_MAX_LOG_SIGMA_ERROR = {"auto": 0.2, "joint": 50.0}
# The next three are sizes of the linear predictor (see _Predictor). With a larger
# standard error, the likelihood is too far from quadratic for a normal maximiser.
_MAX_ERROR = 0.5
_RUNAWAY = 2.0  # a standard error at the maximum that shows a plateau
# A step that moves no row further is all but exact, however many standard errors it
# spans: on the paper's design at a million rows, it left under 0.02 of one.
_SHORT_STEP = 0.05
_TOLERANCE = 0.1  # the last step is still taken, which leaves 0.01 standard errors
_MAX_STEPS = 25  # far more than Newton's method needs where there is a maximum
_LONG_STEP = 2.0  # standard errors a parameter: first-order debiasing is then in doubt
_MAX_REPEATS = 4  # each costs a pass, and steps that will settle shrink quickly
# A direction with less than this share of the MAR fit's information has none but for
# rounding error, and keeps its MAR estimate.
_NO_INFORMATION = 1e-9


@dataclass(frozen=True)
class AtMAR:
    """The pseudo-likelihood and its expectations at the MAR estimate.

    Attributes
    ----------
    posterior : what they were computed from.
    point : its value, gradient and information.
    compact_scores, compact_g : w h, and g = E[m | x], in compact form.
    bread : minus the expected derivative of h + delta, per row. It has a column for
        each row of the MAR influence.
    """

    posterior: Posterior
    point: Point
    compact_scores: Floats
    compact_g: Floats
    bread: Floats

    @property
    def g(self) -> Floats:
        """g, with one row for each parameter."""
        posterior, compact = self.posterior, self.compact_g
        return deferred(
            len(self.bread),
            posterior.sample.n,
            lambda rows: posterior.expand(compact[:, rows], rows),
        )

    def influence(self, linearise: Linearisation, response: Floats) -> Floats:
        """Return the influence of w (h + response * g).

        With pi(u) that is the score form's phi, and with r it is the misfit test's.
        """
        weights = self.posterior.sample.weights * response
        moments = self.compact_scores + weights * self.compact_g
        return linearise.of_compact(self.posterior, moments)


@dataclass(frozen=True)
class Linearisation:
    """Turns the rows of an estimating function into influence values.

    Attributes
    ----------
    bread : minus the mean derivative of the estimating function.
    free : how many parameters are solved for. Those beyond them, a dispersion or the
        ordinal model's shape, are taken from the MAR fit.
    mar_influence : the MAR fit's, which such parameters pass on.
    anchor : a trace of information that ties the coefficients to the MAR fit.
    """

    bread: Floats
    free: int
    mar_influence: Floats
    anchor: Floats

    def __call__(self, moments: Floats) -> Floats:
        own, passed = self.maps()
        return own @ moments[: self.free] + passed @ self.mar_influence

    def of_compact(self, posterior: Posterior, moments: Floats) -> Floats:
        """Do the same for compact moments, without holding them in full."""
        (own, passed), psi = self.maps(), self.mar_influence

        def work(rows: slice) -> Floats:
            full = posterior.expand(moments[:, rows], rows)
            return own @ full[: self.free] + passed @ psi[:, rows]

        return by_blocks(len(psi), psi.shape[1], work)

    def maps(self) -> tuple[Floats, Floats]:
        """Return the matrices that multiply the moments and the MAR influence."""
        free, count = self.free, len(self.mar_influence)
        own, passed = np.zeros((count, free)), np.eye(count)
        own[:free] = inverse(self.bread[:free, :free] + self.anchor)
        passed[:free] = own[:free] @ np.hstack([self.anchor, -self.bread[:free, free:]])
        return own, passed


@dataclass(frozen=True)
class MNARFit:
    """The estimate that is valid under MNAR.

    Attributes
    ----------
    theta : the coefficients, then the log dispersion if the family has one.
    influence : phi of Theorem 3, times the sampling weight, with the rows of psi.
    scale : how the dispersion was treated.
    form : "full" for the maximiser. Otherwise the estimate is one step from the MAR
        fit, because the model is "weak"ly identified or the maximiser "failed".
    at_mar : the linearisation at the MAR estimate.
    working : the estimate of pi(y, u), which the full form needs.
    """

    theta: Floats
    influence: Floats
    scale: Scale
    form: Form
    at_mar: Linearisation
    working: WorkingResponse | None = None

    def corrected(self, moments: Floats) -> MNARFit:
        """Return the fit with further ``moments`` added to its estimating function."""
        own, earlier = self.at_mar.maps()[0], self.influence
        moments = moments[: self.at_mar.free]
        influence = by_blocks(
            len(earlier),
            earlier.shape[1],
            lambda rows: earlier[:, rows] + own @ moments[:, rows],
        )
        step = own[: len(self.theta)] @ moments.mean(axis=1)
        return replace(self, theta=self.theta + step, influence=influence)


def evaluate_at_mar(posterior: Posterior, theta: Floats, response: Floats) -> AtMAR:
    sample, scores = posterior.sample, posterior.blank()
    point = pseudo_likelihood(posterior, theta, scores)
    g, bread = compact_contrast(posterior, theta, response=response)
    return AtMAR(posterior, point, scores, g, bread / sample.n)


def fit_mnar(
    posterior: Posterior,
    mar: MARFit,
    start: AtMAR,
    response: Floats,
    propensity: Propensity,
    scale: str,
    debias: bool,
) -> MNARFit:
    """``scale`` is "auto", "joint" or "two-stage", if a dispersion is estimated."""
    sample = posterior.sample
    assert start.point.fallback is not None
    # Tempering flattens the posterior, whose covariance then understates information.
    count = len(mar.theta)
    information = sample.effective_share * (
        start.bread[:, :count] * sample.n
        if posterior.is_tempered
        else start.point.fallback
    )
    # The columns of u are orthonormal, so the identity matrix is free of their coding.
    anchor = np.zeros(count)
    anchor[: len(sample.x)] = _NO_INFORMATION * mar.information.diagonal().mean()
    information = information + np.diag(anchor * sample.n)
    chosen = _choose_scale(posterior, mar, information, scale)
    free = len(sample.x) + (chosen == "joint")
    at_mar = Linearisation(start.bread, free, mar.influence, np.diag(anchor[:free]))
    predictor = _Predictor(posterior, mar.theta)
    form: Form = "weak"
    if predictor.error(inverse(information[:free, :free])) <= _MAX_ERROR:
        maximiser = _FullForm(posterior, mar, at_mar, predictor, start)
        if (theta := maximiser.maximise(mar.theta)) is not None:
            working = fit_working_response(sample, posterior.model, theta, propensity)
            if full := maximiser.estimate(theta, working, debias):
                return MNARFit(*full, chosen, "full", at_mar, working)
        form = "failed"
    influence = start.influence(at_mar, response)
    theta = mar.theta + influence[:count].mean(axis=1)
    return MNARFit(theta, influence, chosen, form, at_mar)


def refit_mnar(
    earlier: MNARFit, posterior: Posterior, mar: MARFit, basis: Floats, debias: bool
) -> MNARFit | None:
    """Fit the full form to a resample, from the ``earlier`` fit and with its pi(y, u).

    An error in pi(y, u) matters only through its product with the error of f(z | u).
    Return None if either fit lacks a maximum that can be trusted.
    """
    if earlier.working is None:
        return None
    at_mar = replace(earlier.at_mar, mar_influence=mar.influence)
    working = replace(earlier.working, basis=basis)
    maximiser = _FullForm(posterior, mar, at_mar, _Predictor(posterior, mar.theta))
    theta = maximiser.maximise(earlier.theta)
    full = None if theta is None else maximiser.estimate(theta, working, debias)
    return full and MNARFit(*full, earlier.scale, "full", at_mar, working)


def _choose_scale(
    posterior: Posterior, mar: MARFit, information: Floats, asked: str
) -> Scale:
    if not posterior.model.family.has_dispersion:
        return "none"
    if not mar.estimates_dispersion:
        return "known"
    error = np.sqrt(np.abs(inverse(information)[-1, -1])) / 2
    return "joint" if error < _MAX_LOG_SIGMA_ERROR.get(asked, 0.0) else "two-stage"


class _Predictor:
    """Measures coefficients by what they do to the linear predictor.

    That is in link units, or in outcome standard deviations if the link has units.
    """

    def __init__(self, posterior: Posterior, theta: Floats) -> None:
        sample, (beta, lam) = posterior.sample, posterior.model.split(theta)
        precision = posterior.model.predictor_precision(sample.predictor(beta), lam)
        self._x, self._unit = sample.x, np.sqrt(precision)
        self._moments = gram(sample.x, sample.weights * precision) / sample.n

    def error(self, covariance: Floats) -> float:
        """Return the root mean square error that ``covariance`` gives the predictor."""
        p = len(self._x)
        return float(np.sqrt(np.abs((covariance[:p, :p] * self._moments).sum())))

    def is_short(self, step: Floats) -> bool:
        """Return whether ``step`` hardly moves any row, or the log dispersion."""
        p = len(self._x)
        moved = np.abs(step[:p] @ self._x * self._unit).max()
        return bool(np.abs(step[p:]).max(initial=moved) < _SHORT_STEP)


class _FullForm:
    """The maximiser. It keeps the scores and the likelihood of its last evaluation."""

    _point: Point

    def __init__(
        self,
        posterior: Posterior,
        mar: MARFit,
        at_mar: Linearisation,
        predictor: _Predictor,
        start: AtMAR | None = None,
    ) -> None:
        self._posterior, self._sample, self._mar = posterior, posterior.sample, mar
        self._at_mar, self._free, self._first = at_mar, at_mar.free, None
        self._predictor = predictor
        self._scores = start.compact_scores.copy() if start else posterior.blank()
        if start:
            self._point, self._first = start.point, self._restrict(start.point)

    def maximise(self, start: Floats) -> Floats | None:
        """Return a point one short step from the maximum, if that can be trusted."""
        limits = (_TOLERANCE, _MAX_STEPS, self._first, self._predictor.is_short)
        solution = maximise(self._evaluate, start[: self._free], *limits)
        information = solution.point.information * self._sample.effective_share
        is_peak = solve_positive(information, solution.step) is not None
        if not (solution.converged and is_peak):
            return None
        is_flat = self._predictor.error(inverse(information)) > _RUNAWAY
        return None if is_flat else self._complete(solution.params)

    def estimate(
        self, theta: Floats, working: WorkingResponse, debias: bool
    ) -> tuple[Floats, Floats] | None:
        """Take the last step. Return the estimate and phi, or None on overflow."""
        if debias:
            return self._debias(theta, working)
        best = self._complete(theta[: self._free] + self._restrict(self._point).step())
        influence = self._influence(theta, working)
        return None if influence is None else (best, influence)

    def _debias(
        self, theta: Floats, working: WorkingResponse
    ) -> tuple[Floats, Floats] | None:
        """One step removes the smoother's bias to first order. A long one is repeated.

        If the steps do not settle, as under a wrong outcome model, the first stands.
        """
        free, first = self._free, None
        for _ in range(1 + _MAX_REPEATS):
            influence = self._influence(theta, working)
            if influence is None:
                break
            step = influence[:free].mean(axis=1)
            theta = self._complete(theta[:free] + step)
            covariance = gram(influence[:free]) / self._sample.n**2
            is_long = step @ inverse(covariance) @ step > free * _LONG_STEP**2
            if not is_long or self._predictor.is_short(step):
                return theta, influence
            first = first or (theta, influence)
            if not self._evaluate(theta[:free]).is_finite():
                break
        return first

    def _influence(self, theta: Floats, working: WorkingResponse) -> Floats | None:
        """Return phi at ``theta``, the last point evaluated, or None on overflow."""
        posterior, sample = self._posterior, self._sample
        # The pseudo-likelihood has no columns for the shape, so those are expected.
        ones = np.ones(sample.n) if posterior.model.shape_count else None
        chance = partial(working.probability, precision=posterior.precision)
        moments, slopes = compact_contrast(posterior, theta, chance, ones)
        moments *= sample.weights
        moments += self._scores
        bread = self._point.information
        if ones is not None:
            bread = np.hstack([bread, slopes[:, len(theta) :]])
        linearise = replace(self._at_mar, bread=bread / sample.n)
        influence = linearise.of_compact(posterior, moments)
        return influence if np.isfinite(moments.sum() + bread.sum()) else None

    def _complete(self, params: Floats) -> Floats:
        return np.concatenate([params, self._mar.theta[self._free :]])

    def _evaluate(self, params: Floats) -> Point:
        theta = self._complete(params)
        self._point = pseudo_likelihood(self._posterior, theta, self._scores)
        return self._restrict(self._point)

    def _restrict(self, point: Point) -> Point:
        assert point.fallback is not None
        keep, anchor = slice(self._free), self._at_mar.anchor * self._sample.n
        return Point(
            point.value,
            point.gradient[keep],
            point.information[keep, keep] + anchor,
            point.fallback[keep, keep] + anchor,
        )
