"""One whole analysis, from a prepared sample to the four tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.direction import Directions, find_directions
from mnartest._core.inference.hausman import Hausman, adjust_for_leverage, hausman
from mnartest._core.inference.robust import Robust, robust_tests
from mnartest._core.inference.statistics import ChiSquare
from mnartest._core.mar.basis import fit_response_basis
from mnartest._core.mar.fit import ESTIMATORS, MARFit, fit_within_range
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.deferred import by_blocks
from mnartest._core.numerics.linalg import standardise
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.mnar import AtMAR, MNARFit, evaluate_at_mar, fit_mnar
from mnartest._core.shadow.posterior import Posterior
from mnartest._core.shadow.smoothers.base import Smoother
from mnartest._core.shadow.support import build_support

STAGES = 5


# Below this share of its variance, what b(u) leaves of the instrument is rounding
# error.
_NOTHING_LEFT = 1e-7
_SUSPECT = 0.05  # splines leave less than this of any smooth function of a covariate
# Noise turns at two steps in three. A function that turns at under one in twenty has
# none.
_STEPS_PER_TURN = 20


@dataclass(frozen=True)
class Options:
    """How to fit.

    Attributes
    ----------
    smoother : estimates pi(u) and f(z | u) for T.
    estimator : the name of the MAR estimator.
    scale : how the MNAR fit gets its dispersion, if that is estimated.
    known_lam : the log dispersion, if it is known.
    debias : whether to remove the smoother's bias from the MNAR estimate.
    shortcuts : False gives the plain path, against which the fast one is checked.
    """

    smoother: Smoother
    estimator: str = "ipw"
    scale: str = "auto"
    known_lam: float | None = None
    debias: bool = True
    shortcuts: bool = True


@dataclass(frozen=True)
class Analysis:
    """The stages of one fit.

    Attributes
    ----------
    sample, options : what was fitted, and how.
    model : the outcome model as it was used, which may have a softened link.
    propensity : the response model on b(u), which serves the robust tests.
    response : pi(u) from the chosen smoother, which serves T.
    posterior : the instrument's distribution given the outcome and the covariates.
    mar, mnar : the two fits of the outcome model.
    directions : where the robust tests look.
    instrument_left : the largest share of the instrument's variance that the covariates
        leave.
    hausman : T, with its matrix W.
    misfit : the test of the outcome model.
    robust : the tests that need no outcome model.
    """

    sample: Sample
    model: OutcomeModel
    options: Options
    propensity: Propensity
    response: Floats
    posterior: Posterior
    mar: MARFit
    mnar: MNARFit
    directions: Directions
    instrument_left: float
    hausman: Hausman
    misfit: ChiSquare
    robust: Robust

    @property
    def direction(self) -> Floats:
        """The predicted outcome, less all that the covariates explain."""
        return self.directions.linear

    @property
    def robust_pvalue(self) -> float:
        return self.robust.pvalue

    @property
    def converged(self) -> bool:
        parts = (self.mar, self.propensity, self.posterior.density)
        return all(part.converged for part in parts) and self.mnar.form != "failed"


def analyse(
    sample: Sample,
    model: OutcomeModel,
    options: Options,
    stage: Callable[[str], None] = lambda name: None,
    propensity: Propensity | None = None,
) -> Analysis:
    """Run the analysis, calling ``stage`` as each of its STAGES steps begins.

    ``propensity`` is from an earlier analysis of this sample: no option affects it.
    """
    smoother, shortcuts, p = options.smoother, options.shortcuts, len(sample.x)
    seen, w = sample.observed, sample.weights

    stage("response model")
    propensity = propensity or fit_response_basis(sample, shortcuts)
    left = _instrument_left(sample, propensity)
    if left < _NOTHING_LEFT or (left < _SUSPECT and _follows_a_covariate(sample)):
        raise DegenerateFit("instrument")
    response = smoother.response_probability(sample, propensity)

    stage("MAR fit")
    weights = w[seen] * ESTIMATORS[options.estimator](response[seen])
    model, mar = fit_within_range(sample, model, weights, options.known_lam, shortcuts)

    stage("instrument model")
    effect = mar.theta[len(sample.u) : p]
    if sample.multiplier is not None:
        effect = effect * (sample.multiplier @ w) / sample.n
    support = build_support(sample, effect, smoother.support_size(sample))
    density = smoother.density(sample, propensity, support, shortcuts)
    posterior = Posterior(sample, model, support, density, mar.theta, shortcuts)

    stage("robust tests")
    start = evaluate_at_mar(posterior, mar.theta, response)
    if not (start.point.is_finite() and np.isfinite(start.bread).all()):
        raise DegenerateFit("overflow")
    directions = find_directions(sample, propensity, model, mar.theta)
    if directions.residualiser.hidden:
        left = min(left, directions.share_left)
        if left < _NOTHING_LEFT:
            raise DegenerateFit("instrument")
    smooth = directions.residualiser.smooth(start.g)
    cleaned = directions.residualiser.local(smooth)
    robust = robust_tests(sample, propensity, directions, cleaned[:p], mar.information)
    hidden = None
    if directions.residualiser.hidden and options.debias:
        # T holds the selection test's moment, and so has the same bias to lose.
        hidden = _moments(smooth, cleaned, w * (sample.r - propensity.probability))
    del smooth, cleaned

    stage("MNAR fit")
    mnar = fit_mnar(
        posterior,
        mar,
        start,
        response,
        propensity,
        options.scale,
        options.debias,
        shortcuts,
    )
    psi, contrasts = mar.influence[:p], mar.comparable_contrasts()
    misfit = _misfit(sample, start, mnar, psi, contrasts)
    del start
    if hidden is not None:
        influence, count = mnar.at_mar.added(mnar.influence, hidden), len(mnar.theta)
        shift = influence[:count].mean(axis=1) - mnar.influence[:count].mean(axis=1)
        mnar = replace(mnar, theta=mnar.theta + shift, influence=influence)
    if options.debias:
        widened = adjust_for_leverage(psi, mnar.influence, contrasts, sample.variance)
        mnar = replace(mnar, influence=widened)
    difference = (mnar.theta - mar.theta)[:p]
    test = hausman(difference, psi, mnar.influence[:p], sample.variance, contrasts)
    stages = (propensity, response, posterior, mar, mnar, directions)
    return Analysis(sample, model, options, *stages, left, test, misfit, robust)


def _moments(smooth: Floats, cleaned: Floats, residual: Floats) -> Floats:
    """Return the moments of response with what the hidden structure took away."""
    return by_blocks(
        len(smooth),
        smooth.shape[1],
        lambda rows: (smooth[:, rows] - cleaned[:, rows]) * residual[rows],
    )


def _misfit(
    sample: Sample, start: AtMAR, mnar: MNARFit, psi: Floats, contrasts: Floats
) -> ChiSquare:
    """Test the part of T's moment that has mean zero only if the model is right."""
    phi = start.influence(mnar.at_mar, sample.r)[: len(psi)]
    return hausman(phi.mean(axis=1), psi, phi, sample.variance, contrasts).test


def _instrument_left(sample: Sample, propensity: Propensity) -> float:
    z = standardise(sample.z, sample.weights)
    explained = gram(z, sample.weights, propensity.basis) / sample.n
    return float(1 - np.linalg.eigvalsh(explained @ explained.T)[0])


def _follows_a_covariate(sample: Sample) -> bool:
    """Return whether the instrument traces a noiseless curve along a covariate."""

    def is_curve(values: Floats) -> bool:
        steps = np.diff(values)
        turns = np.count_nonzero(np.diff(steps[steps != 0] > 0))
        return bool(_STEPS_PER_TURN * (turns + 1) < np.count_nonzero(steps))

    orders = (np.argsort(covariate.values) for covariate in sample.covariates)
    return any(all(is_curve(row[order]) for row in sample.z) for order in orders)
