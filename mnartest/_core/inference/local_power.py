"""Theorem 4: the noncentrality of each test when response tilts towards the outcome."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.inference.engine import Analysis
from mnartest._core.inference.hausman import hausman
from mnartest._core.mar.fit import ESTIMATORS
from mnartest._core.numerics.blocks import Floats, each_block, gram
from mnartest._core.shadow.mnar import evaluate_at_mar
from mnartest._core.shadow.pseudo import compact_contrast


@dataclass(frozen=True)
class Drift:
    """The noncentrality is ``rate * n * effect**2``."""

    rate: float
    df: int


def local_drift(
    analysis: Analysis, dependence: Callable[[Floats], Floats], factor: Floats
) -> dict[str, Drift]:
    """The alternative adds ``effect * factor_i * dependence(y)`` to logit pi(u_i).

    The paper's eta = Cov(phi - psi, zeta) is an expectation under MAR. It is taken by
    quadrature over the outcome, which is less noisy than a sample covariance.
    """
    sample, model, propensity = analysis.sample, analysis.model, analysis.propensity
    mar, n, p, w = analysis.mar, sample.n, len(sample.x), sample.weights
    (beta, lam), pi = model.split(mar.theta), analysis.response

    def moments(rows: slice) -> Floats:
        """Return E[f | x], then its products with each score."""
        law = model.at(sample.predictor(beta, rows), lam)
        y, mass = law.nodes(32)
        tilt = mass * dependence(y) * factor[rows]
        scores = [np.ones_like(y), law.score(y), *law.nuisance_scores(y)]
        return np.array([(tilt * score).sum(axis=0) for score in scores])

    mean, *scored = np.hstack(list(each_block(moments, slice(0, n), 32)))
    residual = propensity.residualise(mean[None])[0]
    absorbed = mean - residual  # the fitted pi(u) follows this part of the tilt
    gradient = pi * (1 - pi)

    weights = w * gradient * ESTIMATORS[analysis.options.estimator](pi) / n
    psi = mar.bread @ np.append(
        sample.x @ (weights * scored[0]), [weights @ s for s in scored[1:]]
    )
    contrast, _ = compact_contrast(
        analysis.posterior,
        mar.theta,
        lambda y, rows: dependence(y) * factor[rows] - absorbed[rows],
    )
    contrast = analysis.posterior.expand(contrast)
    at_mar = analysis.mnar.at_mar
    shifted = replace(at_mar, mar_influence=psi[:, None])
    eta = (shifted(-contrast @ (w * gradient / n)[:, None])[:, 0] - psi)[:p]

    start = evaluate_at_mar(analysis.posterior, mar.theta, pi)
    phi = start.influence(at_mar, pi)[:p]
    root = hausman(
        np.zeros(p), mar.influence[:p], phi, sample.variance, mar.comparable_contrasts()
    ).root
    shift = gram(residual[None], propensity.precision, analysis.direction[None])[0, 0]
    variance = analysis.robust.score.variance[0, 0]
    return {
        "hausman": Drift(float(((root @ eta) ** 2).sum()), len(root)),
        "score": Drift(float(shift**2 / variance / n) if variance else 0.0, 1),
    }
