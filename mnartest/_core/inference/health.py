"""The figures behind the diagnostics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.inference.engine import Analysis
from mnartest._core.numerics.linalg import inverse


@dataclass(frozen=True)
class Health:
    first_stage_f: float  # robust Wald statistic of the instrument's terms, per df
    smallest_probability: float
    near_zero_rows: int
    effective_size: float  # Kish's, of the respondents under inverse weighting
    effective_share: float  # of what it is without inverse weighting
    separated_rows: int
    overdispersion: float | None  # the Pearson ratio of Poisson counts, if it is large


def examine(analysis: Analysis) -> Health:
    sample, pi, seen = analysis.sample, analysis.response, analysis.sample.observed
    terms = slice(len(sample.u), len(sample.x))
    effect = analysis.mar.theta[terms]
    spread = sample.variance.covariance(analysis.mar.influence[terms])
    w = sample.weights[seen]
    plain, weighted = (v.sum() ** 2 / (v @ v) for v in (w, w / pi[seen]))
    return Health(
        float(effect @ inverse(spread) @ effect / len(effect)),
        float(pi.min()),
        int((pi < 0.02).sum()),
        float(weighted),
        float(weighted / plain),
        int(analysis.spline.separated().sum()),
        _overdispersion(analysis),
    )


def _overdispersion(analysis: Analysis) -> float | None:
    sample, seen = analysis.sample, analysis.sample.observed
    if analysis.model.family.name != "poisson":
        return None
    mean = analysis.model.at(sample.predictor(analysis.mar.theta, seen), 0.0).mean
    pearson, w = (sample.y - mean) ** 2 / mean, sample.weights[seen]
    ratio = float(w @ pearson / w.sum())
    error = np.sqrt(w**2 @ (2 + 1 / mean)) / w.sum()
    return ratio if ratio > max(1.2, 1 + 3 * error) else None
