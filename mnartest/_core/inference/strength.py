"""What an instrument would bring to the test, found without running the test.

Nothing here relates the instrument to whether the outcome is observed, so choosing an
instrument by these figures does not amount to choosing a p-value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.direction import Residualiser, fit_curve, instrument_curve
from mnartest._core.inference.health import WEAK_F, first_stage_f
from mnartest._core.inference.statistics import ResponseTester, t_quantile
from mnartest._core.mar.fit import MARFit, fit_within_range
from mnartest._core.mar.propensity import Propensity, fit_propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import NEGLIGIBLE, inverse, inverse_root
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample

LEVEL, POWER = 0.05, 0.8  # the customary meaning of "detectable"
# A level with one or two rows has a sandwich variance near zero, and would top every
# ranking. Unequal variances alone seldom raise F to this multiple of the model's.
_MOST_OVER_MODEL = 2.0


@dataclass(frozen=True)
class Strength:
    """One instrument's worth.

    Attributes
    ----------
    f : the robust Wald statistic of its terms in the MAR fit, over their number.
    df : that number.
    detectable : the selection effect at which the score test has ``POWER`` at
        ``LEVEL``, with any curve that the test would add to the instrument. Infinite if
        the instrument predicts no better than noise.
    curve_f : if ``f`` is weak, the F statistic of that curve, and otherwise zero.
    """

    f: float
    df: int
    detectable: float
    curve_f: float = 0.0


def response_on(sample: Sample, basis: Floats) -> Propensity:
    """Fit the response model on a ``basis`` that was orthonormal in a larger sample.

    Some of its directions may have gone with the other rows, and the sample may have
    new covariates, such as the indicator of a missing instrument.
    """
    columns = np.vstack([basis, sample.u])
    columns -= (columns @ sample.weights / sample.n)[:, None]
    columns = (
        inverse_root(gram(columns, sample.weights) / sample.n, NEGLIGIBLE) @ columns
    )
    return fit_propensity(sample, np.vstack([np.ones(sample.n), columns]))


def measure_strength(
    sample: Sample, model: OutcomeModel, lam: float | None, response: Propensity
) -> Strength:
    """``lam`` is the log of the dispersion, if that is known."""
    weights = (sample.weights / response.probability)[sample.observed]
    model, fit = fit_within_range(sample, model, weights, lam)
    terms = slice(len(sample.u), len(sample.x))
    straight = fit.theta[terms] @ sample.x[terms]
    residualiser = Residualiser.of(sample, response)
    if residualiser.smooth(straight[None]).var() < NEGLIGIBLE * straight.var():
        raise DegenerateFit("instrument")
    f = _capped_f(sample, fit, terms)
    if math.isnan(f):
        return Strength(f, len(sample.z), math.nan)
    # Noise alone gives an F of 1, and that much of the fitted prediction is not real.
    real = math.sqrt(1 - 1 / f) if f > 1 else 0.0
    effect = real * straight + instrument_curve(sample, response, model, fit.theta)
    direction = residualiser.smooth(effect[None])[0]
    beta, lam = model.split(fit.theta)
    mean = model.at(sample.predictor(beta) - straight + effect, lam).mean
    drift = abs((response.precision * direction) @ mean)
    variance = ResponseTester(sample, response, direction[None]).test().variance.item()
    errors = t_quantile(np.array([1 - LEVEL / 2, POWER]), sample.variance.df).sum()
    needed = errors * math.sqrt(variance)
    detectable = float(needed / drift) if drift else math.inf
    curve_f = fit_curve(sample, response, model, fit.theta)[0] if f < WEAK_F else 0.0
    return Strength(f, len(sample.z), detectable, curve_f)


def _capped_f(sample: Sample, fit: MARFit, terms: slice) -> float:
    effect, spread = fit.theta[terms], fit.bread[terms, terms] / sample.n_observed
    by_model = effect @ inverse(spread) @ effect / len(effect)
    return float(np.minimum(first_stage_f(sample, fit), _MOST_OVER_MODEL * by_model))
