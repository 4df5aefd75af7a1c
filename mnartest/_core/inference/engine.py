"""One whole analysis, from a prepared sample to the four tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.direction import Directions, Residualiser, find_directions
from mnartest._core.inference.hausman import Hausman, adjust_for_leverage, hausman
from mnartest._core.inference.robust import Robust, robust_tests
from mnartest._core.inference.statistics import ChiSquare
from mnartest._core.mar.basis import fit_response_basis
from mnartest._core.mar.fit import ESTIMATORS, fit_within_range
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.deferred import deferred
from mnartest._core.numerics.lazy import lazy
from mnartest._core.numerics.linalg import NEGLIGIBLE, standardise
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.mnar import AtMAR, MNARFit, evaluate_at_mar, fit_mnar
from mnartest._core.shadow.posterior import Posterior
from mnartest._core.shadow.smoothers.base import Density, Smoother
from mnartest._core.shadow.support import Support, build_support

STAGES = 5  # of the progress bar: see analyse()
_SUSPECT = 0.05  # splines leave less of the variance of any function of a covariate
# Sorted by a covariate, a noisy instrument changes direction at two steps in three. One
# that does so at under one step in this many is a function of that covariate.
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
    """

    smoother: Smoother
    estimator: str = "ipw"
    scale: str = "auto"
    known_lam: float | None = None
    debias: bool = True


class Analysis:
    """The stages of one fit. Each property is computed when it is first read.

    So a caller that wants one statistic pays for that alone. It must read it inside
    ``computing()``, and expect a ``DegenerateFit``. :func:`analyse` computes them all.

    Attributes
    ----------
    sample, options : what was fitted, and how.
    model : the outcome model as it was used, which may have a softened link.
    propensity : the response model on b(u), which serves the robust tests. One from an
        earlier analysis of the sample may be given, as no option affects it.
    response : pi(u) from the chosen smoother, which serves T.
    mar : the fit of the outcome model under MAR.
    """

    def __init__(
        self,
        sample: Sample,
        model: OutcomeModel,
        options: Options,
        propensity: Propensity | None = None,
    ) -> None:
        self.sample, self.options, seen = sample, options, sample.observed
        self.propensity = propensity or fit_response_basis(sample)
        self._check_instrument()
        self.response = options.smoother.response_probability(sample, self.propensity)
        weights = ESTIMATORS[options.estimator](self.response[seen])
        self.model, self.mar = fit_within_range(
            sample, model, weights * sample.weights[seen], options.known_lam
        )

    def _check_instrument(self) -> None:
        left = self._left_by_basis
        if left < NEGLIGIBLE or (left < _SUSPECT and _follows_a_covariate(self.sample)):
            raise DegenerateFit("instrument")

    @lazy
    def _left_by_basis(self) -> float:
        sample = self.sample
        z = standardise(sample.z, sample.weights)
        explained = gram(z, sample.weights, self.propensity.basis) / sample.n
        return float(1 - np.linalg.eigvalsh(explained @ explained.T)[0])

    @property
    def instrument_left(self) -> float:
        """The largest share of the instrument's variance that the covariates leave."""
        if self.residualiser.hidden:
            return min(self._left_by_basis, self.directions.share_left)
        return self._left_by_basis

    @lazy
    def posterior(self) -> Posterior:
        """The instrument's distribution given the outcome and the covariates."""
        support, density = self._instrument_model()
        return Posterior(self.sample, self.model, support, density, self.mar.theta)

    def _instrument_model(self) -> tuple[Support, Density]:
        sample, smoother = self.sample, self.options.smoother
        effect = self.mar.theta[len(sample.u) : len(sample.x)]
        if sample.multiplier is not None:
            effect = effect * (sample.multiplier @ sample.weights) / sample.n
        support = build_support(sample, effect, smoother.support_size(sample))
        return support, smoother.density(sample, self.propensity, support)

    @lazy
    def directions(self) -> Directions:
        """Where the robust tests look."""
        sample, theta = self.sample, self.mar.theta
        found = find_directions(sample, self.propensity, self.model, theta)
        if found.residualiser.hidden and found.share_left < NEGLIGIBLE:
            raise DegenerateFit("instrument")
        return found

    @property
    def residualiser(self) -> Residualiser:
        return self.directions.residualiser

    @property
    def direction(self) -> Floats:
        """The predicted outcome, less all that the covariates explain."""
        return self.directions.linear

    @lazy
    def _at_mar(self) -> AtMAR:
        start = evaluate_at_mar(self.posterior, self.mar.theta, self.response)
        if not (start.point.is_finite() and np.isfinite(start.bread).all()):
            raise DegenerateFit("overflow")
        return start

    @lazy
    def _residual_g(self) -> tuple[Floats, Floats]:
        """T's moments, free of b(u), and then of the hidden structure too."""
        g = self._at_mar.g
        smooth = self.residualiser.smooth(g)
        return smooth, self.residualiser.local(smooth)

    @lazy
    def robust(self) -> Robust:
        """The tests that need no outcome model."""
        moments, yardstick = self._residual_g[1], self.mar.information
        return robust_tests(
            self.sample,
            self.propensity,
            self.directions,
            moments[: len(yardstick)],
            yardstick,
        )

    @property
    def robust_pvalue(self) -> float:
        return self.robust.pvalue

    @lazy
    def _contrasts(self) -> Floats:
        return self.mar.comparable_contrasts()

    @lazy
    def mnar(self) -> MNARFit:
        """The fit of the outcome model under MNAR."""
        options = self.options
        stages = (self.posterior, self.mar, self._at_mar, self.response)
        fit = fit_mnar(*stages, self.propensity, options.scale, options.debias)
        if not options.debias:
            return fit
        if self.residualiser.hidden:
            fit = self._without_hidden_bias(fit)
        psi, variance = self.mar.influence[: len(self.sample.x)], self.sample.variance
        widened = adjust_for_leverage(psi, fit.influence, self._contrasts, variance)
        return replace(fit, influence=widened)

    def _without_hidden_bias(self, fit: MNARFit) -> MNARFit:
        """T contains the moments of the robust test, so it shares their bias."""
        sample = self.sample
        smooth, local = self._residual_g
        residual = sample.weights * (sample.r - self.propensity.probability)
        return fit.corrected(
            deferred(
                len(smooth),
                sample.n,
                lambda rows: (smooth[:, rows] - local[:, rows]) * residual[rows],
            )
        )

    @lazy
    def hausman(self) -> Hausman:
        """T, with its matrix W."""
        return self._against_mar(self.mnar.theta - self.mar.theta, self.mnar.influence)

    @lazy
    def misfit(self) -> ChiSquare:
        """Tests the part of T's moment that has mean zero if the model is right."""
        phi = self._at_mar.influence(self.mnar.at_mar, self.sample.r)
        return self._against_mar(phi.mean(axis=1), phi).test

    def _against_mar(self, difference: Floats, influence: Floats) -> Hausman:
        p, variance = len(self.sample.x), self.sample.variance
        psi = self.mar.influence[:p]
        return hausman(difference[:p], psi, influence[:p], variance, self._contrasts)

    @property
    def converged(self) -> bool:
        parts = (self.mar, self.propensity, self.posterior.density)
        return all(part.converged for part in parts) and self.mnar.form != "failed"

    def release(self) -> None:
        """Free the work arrays. They are computed again if a stage needs them."""
        for name in ("_at_mar", "_residual_g"):
            vars(self).pop(name, None)

    def _complete(self, stage: Callable[[str], None]) -> None:
        """Compute every statistic, and free the work arrays as soon as possible."""
        stage("instrument model")
        _ = self.posterior, self.directions
        stage("MNAR fit")
        _ = self.mnar
        stage("robust tests")
        _ = self.robust
        del self._residual_g
        stage("Hausman test")
        _ = self.misfit, self.hausman
        self.release()


def analyse(
    sample: Sample,
    model: OutcomeModel,
    options: Options,
    stage: Callable[[str], None] = lambda name: None,
    propensity: Propensity | None = None,
) -> Analysis:
    """Run the whole analysis, calling ``stage`` as each of its STAGES steps begins."""
    stage("MAR fit")
    analysis = Analysis(sample, model, options, propensity)
    analysis._complete(stage)
    return analysis


def _follows_a_covariate(sample: Sample) -> bool:
    """Return whether the instrument traces a noiseless curve along a covariate."""

    def is_curve(values: Floats) -> bool:
        steps = np.diff(values)
        turns = np.count_nonzero(np.diff(steps[steps != 0] > 0))
        return bool(_STEPS_PER_TURN * (turns + 1) < np.count_nonzero(steps))

    orders = (np.argsort(covariate.values) for covariate in sample.covariates)
    return any(all(is_curve(row[order]) for row in sample.z) for order in orders)
