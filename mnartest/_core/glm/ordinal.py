"""The density-ratio model for ordered scores: p(y | x) is g(y) exp(y eta), normalised.

On a few levels this is the adjacent-category logit (Luo and Tsai, 2012). The base
measure g is estimated with the coefficients, under MAR, and then lives in the model as
used. So ``theta`` holds the coefficients alone, and the model serves like any other.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mnartest._core.glm.families.base import Family
from mnartest._core.glm.links import Curve, Link
from mnartest._core.glm.outcome import Law, OutcomeModel
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.lazy import lazy
from mnartest._core.numerics.linalg import softmax_in_place

MAX_LEVELS = 30  # each costs a parameter, and more are as good as continuous
_LARGEST_LOG_ODDS = 40.0  # between neighbours, past which a mean is at its limit
_BISECTIONS = 50  # enough to narrow that range to rounding error


@dataclass(frozen=True, eq=False)
class Ordinal(Family):
    """Ordered scores with a base measure. Until it is fitted, that is a fair coin's.

    Its mean has no simple inverse, so :class:`OrdinalLaw` works from the predictor.

    Attributes
    ----------
    scores : the outcome's levels, in rising order.
    log_base : log g at each. The entries between the two ends are the shape parameters.
        The ends are held fixed, as a tilt of g is the same as a change of intercept.
    """

    name = "ordinal"
    links = ("logit",)
    canonical = "logit"
    is_discrete = True

    scores: Floats = field(default_factory=lambda: np.arange(2.0))
    log_base: Floats = field(default_factory=lambda: np.zeros(2))

    @property
    def mean_range(self) -> tuple[float, float]:  # type: ignore[override]
        return float(self.scores[0]), float(self.scores[-1])

    def allows(self, y: Floats) -> Any:
        return np.isfinite(y)

    def curve(self, eta: Floats) -> Curve:
        law = OrdinalLaw(self, np.asarray(eta))
        return law.mean, law.variance, law.variance_drift

    def natural(self, mu: Floats, lam: float = 0.0) -> Floats:
        """Return the linear predictor that gives the mean ``mu``."""
        step = (_LARGEST_LOG_ODDS + np.ptp(self.log_base)) / np.diff(self.scores).min()
        eta = np.zeros_like(mu, dtype=float)
        for _ in range(_BISECTIONS):
            step /= 2
            eta += np.where(OrdinalLaw(self, eta).mean < mu, step, -step)
        return eta

    @lazy
    def saturated_base(self) -> Floats:
        """log g at each score, less the most that its log probability can be."""
        law = OrdinalLaw(self, self.natural(self.scores))
        return self.log_base - np.log(law.probabilities.diagonal())


class OrdinalLaw(Law):
    """``probabilities`` has one entry for each level, along a new first axis."""

    family: Ordinal

    def __init__(self, family: Ordinal, eta: Floats) -> None:
        self.family, self.lam, self.invalid, self._eta = family, 0.0, None, eta
        self._canonical = True
        self._scores = family.scores.reshape(-1, *[1] * eta.ndim)
        self.probabilities = self._scores * eta
        self.probabilities += family.log_base.reshape(self._scores.shape)
        self._normaliser = softmax_in_place(self.probabilities)
        self.mean = np.tensordot(family.scores, self.probabilities, 1)

    def _central_moment(self, power: int) -> Floats:
        terms = (self._scores - self.mean) ** power
        return np.einsum("l...,l...->...", terms, self.probabilities)

    @lazy
    def variance(self) -> Floats:
        return self._central_moment(2)

    @lazy
    def variance_drift(self) -> Floats:
        """The derivative of the log variance in the linear predictor."""
        return self._central_moment(3) / self.variance

    @lazy
    def slope(self) -> Floats:
        return self.variance

    @lazy
    def gain(self) -> float:
        return 1.0

    @lazy
    def natural(self) -> Floats:
        return self._eta

    def log_probability(self, y: Floats) -> Floats:
        return self._tilted(y, self.family.log_base)

    def loglik(self, y: Floats) -> Floats:
        return self._tilted(y, self.family.saturated_base)

    def _tilted(self, y: Floats, base: Floats) -> Floats:
        return y * self._eta - self._normaliser + np.interp(y, self.family.scores, base)

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        """Return the levels themselves: every expectation is an exact sum."""
        return self._scores + np.zeros_like(self.mean), self.probabilities

    def draw(self, rng: np.random.Generator) -> Floats:
        below = np.cumsum(self.probabilities[:-1], axis=0)
        return self.family.scores[(below < rng.random(self.mean.shape)).sum(axis=0)]

    def nuisance_scores(self, y: Floats) -> list[Floats]:
        between = zip(self.family.scores[1:-1], self.probabilities[1:-1], strict=True)
        return [(y == score) - probability for score, probability in between]


@dataclass(frozen=True)
class _FittedLink(Link):
    def __reduce__(self) -> tuple[Any, ...]:
        return _FittedLink, (self.name, self.of_mean, self.curve, self.unitless)


@dataclass(frozen=True)
class OrdinalModel(OutcomeModel):
    """The family determines the link, from the linear predictor to the mean score."""

    family: Ordinal

    @classmethod
    def of(cls, family: Ordinal) -> OrdinalModel:
        return cls(family, _FittedLink("logit", family.natural, family.curve, False))

    @property
    def shape_count(self) -> int:
        return len(self.family.scores) - 2

    def at(self, eta: Floats, lam: float) -> OrdinalLaw:
        return OrdinalLaw(self.family, eta)

    def predictor_precision(self, eta: Floats, lam: float) -> Any:
        """With two levels use log odds, as the binomial family does."""
        if self.shape_count:
            return self.at(eta, lam).fisher
        return np.ptp(self.family.scores) ** 2
