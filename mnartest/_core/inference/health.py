"""The figures behind the diagnostics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.inference.direction import fit_curve
from mnartest._core.inference.engine import Analysis
from mnartest._core.mar.fit import MARFit
from mnartest._core.numerics.linalg import inverse
from mnartest._core.sample.rows import Sample, kish_size

# A respondent with a smaller chance of being observed stands for over fifty rows.
_NEAR_ZERO = 0.02
WEAK_F = 10  # below it an instrument is weak, by the rule of Staiger and Stock (1997)
# Overdispersion is reported if it is beyond doubt, and large enough to matter.
_CLEAR_ERRORS, _NOTABLE_DISPERSION = 3, 1.2


@dataclass(frozen=True)
class Health:
    """How far a fit can be trusted.

    Attributes
    ----------
    first_stage_f : the robust Wald statistic of the instrument's terms, per degree of
        freedom. NaN if the clusters are too few to give one.
    curve_f : the same of a spline that is added to them, if they are weak. Else 0.
    smallest_probability, near_zero_rows : the least chance of being observed, and the
        number of rows whose chance is near zero.
    effective_size : Kish's, of the respondents under inverse weighting.
    effective_share : that, over what it is without inverse weighting.
    separated_rows : those whose outcome the covariates make certain to be missing.
    overdispersion : the Pearson ratio of Poisson counts, if it is large.
    """

    first_stage_f: float
    curve_f: float
    smallest_probability: float
    near_zero_rows: int
    effective_size: float
    effective_share: float
    separated_rows: int
    overdispersion: float | None


def examine(analysis: Analysis) -> Health:
    sample, pi, seen = analysis.sample, analysis.response, analysis.sample.observed
    w = sample.weights[seen]
    plain, weighted = kish_size(w), kish_size(w / pi[seen])
    f, stages = (
        first_stage_f(sample, analysis.mar),
        (analysis.propensity, analysis.model),
    )
    return Health(
        f,
        fit_curve(sample, *stages, analysis.mar.theta)[0] if f < WEAK_F else 0.0,
        float(pi.min()),
        int((pi < _NEAR_ZERO).sum()),
        weighted,
        weighted / plain,
        int(analysis.propensity.separated()[sample.n_observed :].sum()),
        _overdispersion(analysis),
    )


def first_stage_f(sample: Sample, mar: MARFit) -> float:
    terms, df = slice(len(sample.u), len(sample.x)), sample.variance.df
    effect = mar.theta[terms]
    if len(effect) > df:
        return np.nan
    spread = sample.variance.covariance(mar.influence[terms])
    hotelling = 1 - (len(effect) - 1) / df
    return float(effect @ inverse(spread) @ effect) * hotelling / len(effect)


def _overdispersion(analysis: Analysis) -> float | None:
    sample, seen = analysis.sample, analysis.sample.observed
    if analysis.model.family.name != "poisson":
        return None
    mean = analysis.model.at(sample.predictor(analysis.mar.theta, seen), 0.0).mean
    pearson, w = (sample.y - mean) ** 2 / mean, sample.weights[seen]
    ratio = float(w @ pearson / w.sum())
    error = np.sqrt(w**2 @ (2 + 1 / mean)) / w.sum()
    return (
        ratio if ratio > max(_NOTABLE_DISPERSION, 1 + _CLEAR_ERRORS * error) else None
    )
