"""One whole analysis, from a prepared sample to the four tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.statistics import (
    ChiSquare,
    Hausman,
    ResponseTest,
    adjust_for_leverage,
    hausman,
    response_test,
    robust_pvalue,
)
from mnartest._core.mar.basis import fit_response_basis
from mnartest._core.mar.fit import ESTIMATORS, MARFit, fit_within_range
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import standardise
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.mnar import MNARFit, evaluate_at_mar, fit_mnar
from mnartest._core.shadow.posterior import Posterior
from mnartest._core.shadow.smoothers.base import Smoother
from mnartest._core.shadow.support import build_support

STAGES = 5


@dataclass(frozen=True)
class Options:
    """``shortcuts=False`` is the plain path: no warm starts and no factorisation."""

    smoother: Smoother
    estimator: str = "ipw"
    scale: str = "auto"
    known_lam: float | None = None
    debias: bool = True
    shortcuts: bool = True


@dataclass(frozen=True)
class Analysis:
    """``response`` is the smoother's pi(u). ``spline`` serves the robust tests."""

    sample: Sample
    model: OutcomeModel
    options: Options
    spline: Propensity
    response: Floats
    posterior: Posterior
    mar: MARFit
    mnar: MNARFit
    direction: Floats  # the MAR linear predictor, less its regression on b(u)
    instrument_left: float  # the largest share of its variance that b(u) leaves
    hausman: Hausman
    misfit: ChiSquare
    score: ResponseTest
    selection: ResponseTest

    @property
    def robust_pvalue(self) -> float:
        return robust_pvalue(self.score.test, self.selection.test)

    @property
    def converged(self) -> bool:
        parts = (self.mar, self.spline, self.posterior.density)
        return all(part.converged for part in parts) and self.mnar.form != "failed"


def analyse(
    sample: Sample,
    model: OutcomeModel,
    options: Options,
    stage: Callable[[str], None] = lambda name: None,
    spline: Propensity | None = None,
) -> Analysis:
    """Run the analysis, calling ``stage`` as each of its STAGES steps begins.

    ``spline`` is from an earlier analysis of this sample: no option affects it.
    """
    smoother, shortcuts, p = options.smoother, options.shortcuts, len(sample.x)
    seen, w = sample.observed, sample.weights

    stage("response model")
    spline = spline or fit_response_basis(sample, shortcuts)
    left = _instrument_left(sample, spline)
    if left < 1e-7:
        raise DegenerateFit("instrument")
    response = smoother.response_probability(sample, spline)

    stage("MAR fit")
    weights = w[seen] * ESTIMATORS[options.estimator](response[seen])
    model, mar = fit_within_range(sample, model, weights, options.known_lam, shortcuts)

    stage("instrument model")
    effect = mar.theta[len(sample.u) : p]
    if sample.multiplier is not None:
        effect = effect * (sample.multiplier @ w) / sample.n
    support = build_support(sample, effect, smoother.support_size(sample))
    density = smoother.density(sample, spline, support, shortcuts)
    posterior = Posterior(sample, model, support, density, mar.theta, shortcuts)

    stage("robust tests")
    start = evaluate_at_mar(posterior, mar.theta, response)
    if not (start.point.is_finite() and np.isfinite(start.bread).all()):
        raise DegenerateFit("overflow")
    eta = mar.theta[len(sample.u) : p] @ sample.x[len(sample.u) :]
    direction = spline.residualise(eta[None])
    score = response_test(sample, spline, direction, np.ones((1, 1)))
    selection = response_test(
        sample, spline, spline.residualise(start.g[:p]), mar.information
    )

    stage("MNAR fit")
    mnar = fit_mnar(
        posterior,
        mar,
        start,
        response,
        spline,
        options.scale,
        options.debias,
        shortcuts,
    )
    psi = mar.influence[:p]
    misfit = start.scores
    misfit[:, seen] += w[seen] * start.g[:, seen]
    misfit = mnar.at_mar(misfit)[:p]
    if options.debias:
        widened = adjust_for_leverage(psi, mnar.influence[:p])
        mnar = replace(mnar, influence=np.vstack([widened, mnar.influence[p:]]))
    return Analysis(
        sample,
        model,
        options,
        spline,
        response,
        posterior,
        mar,
        mnar,
        direction[0],
        left,
        hausman((mnar.theta - mar.theta)[:p], psi, mnar.influence[:p], sample.variance),
        hausman(misfit.mean(axis=1), psi, misfit, sample.variance).test,
        score,
        selection,
    )


def _instrument_left(sample: Sample, spline: Propensity) -> float:
    z = standardise(sample.z, sample.weights)
    explained = gram(z, sample.weights, spline.basis) / sample.n
    return float(1 - np.linalg.eigvalsh(explained @ explained.T)[0])
