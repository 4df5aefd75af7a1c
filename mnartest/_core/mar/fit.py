"""The estimators that are valid under MAR: weighted fits to the respondents."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mnartest._core.glm.ordinal import OrdinalModel
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.ordinal import OrdinalLikelihood
from mnartest._core.numerics.blocks import Floats, gram, sum_blocks
from mnartest._core.numerics.deferred import by_blocks
from mnartest._core.numerics.linalg import NEGLIGIBLE, inverse, inverse_root, whitener
from mnartest._core.numerics.newton import (
    DegenerateFit,
    Point,
    Solution,
    Terms,
    maximise,
)
from mnartest._core.sample.rows import Sample

# Each estimator is a weight for the respondents, given their response probabilities.
ESTIMATORS: dict[str, Callable[[Floats], Floats]] = {
    "ipw": np.reciprocal,
    "complete-case": np.ones_like,
}
_TOLERANCE = 1e-9  # a squared step, in standard errors: the fit is exact in effect
_SEPARATED_STEP = 0.02  # in link units. Under separation every step is about 1
_PERFECT = 1e-10  # of the outcome's range: residuals so small are rounding error


@dataclass(frozen=True)
class MARFit:
    """The solution of the weighted score equations.

    Attributes
    ----------
    theta : the coefficients, then the log dispersion if the family has one.
    influence : psi of Theorem 2, times the sampling weight. The row of a dispersion
        that is not estimated is zero. Rows for the ordinal model's shape come last.
    bread : turns a weighted score into its influence.
    information : the expected information about the coefficients, per row.
    estimates_dispersion : false if the dispersion is known, absent or at its floor.
    converged : whether Newton's method reached the solution.
    separated : whether some coefficient is infinite.
    """

    theta: Floats
    influence: Floats
    bread: Floats
    information: Floats
    estimates_dispersion: bool
    converged: bool
    separated: bool

    def comparable_contrasts(self) -> Floats:
        """Return the contrasts of the coefficients that have a variance, as rows.

        They are uncorrelated, with influence values of unit mean square. A level with
        one respondent fits that row exactly, so the row's linear predictor seems free
        of error, and a difference in it cannot be judged. The contrasts that remain
        are those which the model says are uncorrelated with it: what the other rows
        estimate. That choice does not depend on how the terms are coded.
        """
        root, psi = whitener(self.information, 0.0), self.influence
        scores = root @ self.information  # contrasts of unit variance under the model
        variance = gram(psi[: len(self.information)]) / psi.shape[1]
        ratios = scores @ variance @ scores.T
        return inverse_root(ratios, NEGLIGIBLE * np.linalg.norm(ratios, 2)) @ scores


def fit_within_range(
    sample: Sample, model: OutcomeModel, weights: Floats, known_lam: float | None
) -> tuple[OutcomeModel, MARFit]:
    """Fit, and fit again with a softened link if some means leave their range.

    Return the model as it was used, with its fit.
    """
    if isinstance(model, OrdinalModel):
        return _fit_ordinal(sample, model, weights)
    fit = fit_mar(sample, model, weights, known_lam)
    softer = model.softened(sample.y.mean())
    if softer is not None:
        law = model.at(sample.predictor(model.split(fit.theta)[0]), 0.0)
        if law.invalid is not None or not fit.converged:
            return softer, fit_mar(sample, softer, weights, known_lam)
    return model, fit


def fit_mar(
    sample: Sample, model: OutcomeModel, weights: Floats, known_lam: float | None
) -> MARFit:
    """Solve the weighted score equations. ``weights`` covers the respondents."""
    family, y, p = model.family, sample.y, len(sample.x)

    def evaluate(theta: Floats, lam: float | None) -> Point:
        work = partial(_terms, sample, model, weights, theta, lam)
        return Point(*sum_blocks(work, sample.observed, max(p, 4)))

    def solve(start: Floats, lam: float | None) -> Solution:
        return maximise(partial(evaluate, lam=lam), start, _TOLERANCE)

    beta = _start(sample, model, weights)
    lam, free = known_lam or 0.0, family.has_dispersion and known_lam is None
    converged = True
    if not model.is_linear_normal:  # there the start is already the solution
        if free:
            lam = family.start_lam(y, np.full_like(y, y.mean()), weights)
        solution = solve(beta, lam)
        if not solution.point.is_finite():
            raise DegenerateFit("link")
        beta, converged = solution.best, solution.converged
    if free:
        mean = model.at(sample.predictor(beta, sample.observed), 0.0).mean
        if np.abs(y - mean).max() <= _PERFECT * np.ptp(y) + 1e-15 * abs(y[0]):
            raise DegenerateFit("perfect")
        lam = family.start_lam(y, mean, weights)
        free = lam > family.smallest_lam
    if free and not model.is_linear_normal:
        solution = solve(np.append(beta, lam), None)
        if solution.best[-1] > family.smallest_lam:
            (beta, lam), converged = model.split(solution.best), solution.converged
        else:
            lam, free = family.smallest_lam, False
            solution = solve(beta, lam)
            beta, converged = solution.best, solution.converged

    theta = np.append(beta, lam) if family.has_dispersion else beta
    point = evaluate(theta if free else beta, None if free else lam)
    bread, solved = np.zeros((len(theta), len(theta))), slice(p + free)
    bread[solved, solved] = inverse(point.information / sample.n)
    assert point.fallback is not None
    return MARFit(
        theta,
        _influence(sample, model, theta, weights, bread),
        bread,
        point.fallback[:p, :p] / sample.n,
        free,
        converged,
        separated=model.link.unitless and _next_step(sample, point) > _SEPARATED_STEP,
    )


def _fit_ordinal(
    sample: Sample, earlier: OrdinalModel, weights: Floats
) -> tuple[OutcomeModel, MARFit]:
    """Fit the coefficients and the base measure, which goes into the model returned."""
    likelihood, p = OrdinalLikelihood(sample, earlier.family, weights), len(sample.x)
    if np.ptp(sample.y) == 0:
        raise DegenerateFit("perfect")
    solution = maximise(likelihood.evaluate, likelihood.start(), _TOLERANCE)
    model, beta = likelihood.model(solution.best), solution.best[:p]
    point = likelihood.evaluate(solution.best)
    bread = inverse(point.information / sample.n)
    spacing = np.diff(model.family.scores).mean()
    return model, MARFit(
        beta,
        _influence(sample, model, beta, weights, bread),
        bread,
        inverse(bread[:p, :p]),
        estimates_dispersion=False,
        converged=solution.converged,
        separated=bool(spacing * _next_step(sample, point) > _SEPARATED_STEP),
    )


def _influence(
    sample: Sample, model: OutcomeModel, theta: Floats, weights: Floats, bread: Floats
) -> Floats:
    beta, lam = model.split(theta)

    def work(rows: slice) -> Floats:
        block = range(sample.n)[rows]
        seen = slice(block.start, min(block.stop, sample.n_observed), block.step)
        y, result = sample.y[seen], np.zeros((len(bread), len(block)))
        if len(y):
            law = model.at(sample.predictor(beta, seen), lam)
            scores = [sample.x[:, seen] * law.score(y), *law.nuisance_scores(y)]
            result[:, : len(y)] = bread @ np.vstack(scores) * weights[seen]
        return result

    return by_blocks(len(bread), sample.n, work)


def _next_step(sample: Sample, point: Point) -> float:
    """Return the most that one more step would move a respondent's linear predictor.

    At a finite maximum that is nil. Under separation it never shrinks.
    """
    step = point.step()[: len(sample.x)]
    return float(np.abs(step @ sample.x[:, sample.observed]).max())


def _start(sample: Sample, model: OutcomeModel, weights: Floats) -> Floats:
    """Take one step of iteratively reweighted least squares from the data."""
    x, y = sample.x[:, sample.observed], sample.y
    offset = 0.0 if sample.offset is None else sample.offset[sample.observed]

    def regress(target: Floats, precision: Floats) -> Floats:
        bread = inverse(gram(x, precision))
        beta = bread @ (x @ (precision * target))
        return beta + bread @ (x @ (precision * (target - beta @ x)))

    if model.is_linear_normal:
        return regress(y - offset, weights)
    eta = model.link.of_mean(model.family.start_mean(y))
    if np.isfinite(eta).all():
        law = model.at(eta, 0.0)
        beta = regress(eta - offset + (y - law.mean) / law.slope, weights * law.fisher)
        if model.at(sample.predictor(beta, sample.observed), 0.0).invalid is None:
            return beta
    flat = model.link.of_mean(np.full_like(y, y.mean()))
    if not np.isfinite(flat).all():
        raise DegenerateFit("link")
    return regress(flat - np.max(offset), weights)


def _terms(
    sample: Sample,
    model: OutcomeModel,
    weights: Floats,
    theta: Floats,
    known_lam: float | None,
    rows: slice,
) -> Terms:
    """Return a block's share of the fields of a :class:`Point`."""
    beta, lam = model.split(theta) if known_lam is None else (theta, known_lam)
    x, y, w = sample.x[:, rows], sample.y[rows], weights[rows]
    law = model.at(sample.predictor(beta, rows), lam)
    loglik, score = law.loglik(y), law.score(y)
    value = w @ loglik if law.invalid is None else -np.inf
    observed, expected = np.zeros((2, len(theta), len(theta)))
    p, curvature = len(beta), law.information(score)
    expected[:p, :p] = observed[:p, :p] = (x * (w * law.fisher)) @ x.T
    if curvature is not law.fisher:
        observed[:p, :p] = (x * (w * curvature)) @ x.T
    gradient = x @ (w * score)
    if known_lam is None:
        slope, curve, cross = law.dispersion_terms(y, loglik)
        base, base_slope, base_curve = model.family.saturated(y, lam)
        value += (w * base).sum()
        slope = slope + base_slope
        gradient = np.append(gradient, w @ slope)
        observed[p, :p] = observed[:p, p] = x @ (w * score * cross)
        observed[p, p], expected[p, p] = w @ (curve + base_curve), w @ slope**2
    return value, gradient, observed, expected
