"""The outcome model p(y | x): a family and a link, with analytic derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._core.glm.families.base import Family, LogLik
from mnartest._core.glm.links import POWERS, Link, named_link
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.lazy import lazy

IMPOSSIBLE = -1e30  # a log-likelihood whose exponential is zero, yet times zero is zero
# A softened link is the ordinary one between these means, which covers most rows of a
# sensible model and still keeps every row's variance well away from zero.
_LOW_MARGIN = 0.02  # times the outcome's mean
_HIGH_MARGIN = 0.95  # for a probability


@dataclass(frozen=True)
class OutcomeModel:
    """The distribution of the outcome given its linear predictor.

    Attributes
    ----------
    family : the distribution at each mean.
    link : the mean at each linear predictor.
    """

    family: Family
    link: Link

    @property
    def is_linear_normal(self) -> bool:
        return (self.family.name, self.link.name) == ("gaussian", "identity")

    @property
    def shape_count(self) -> int:
        """How many parameters were fitted into the family, and so are not in theta."""
        return 0

    def split(self, theta: Floats) -> tuple[Floats, float]:
        """Split the parameters into coefficients and log dispersion (0 if none)."""
        if self.family.has_dispersion:
            return theta[:-1], float(theta[-1])
        return theta, 0.0

    def softened(self, typical_mean: float) -> OutcomeModel | None:
        """Return the model with a link that stays in range, if a fit can hit the edge.

        That can happen only with a discrete outcome. There the score equations have no
        root and the information is infinite, so no test would hold.
        """
        if self.link.margins or not self.family.is_discrete:
            return None
        is_probability = self.family.mean_range[1] == 1
        can_pass_zero = self.link.name == "identity"
        can_pass_one = is_probability and self.link.name in ("identity", "log")
        if not (can_pass_zero or can_pass_one):
            return None
        low = _LOW_MARGIN * typical_mean if can_pass_zero else 0.0
        high = _HIGH_MARGIN if can_pass_one else np.inf
        return OutcomeModel(self.family, named_link(self.link.name, (low, high)))

    def predicted_mean(self, eta: Floats) -> Floats:
        """Return the mean, or the limit of its range that the predictor has passed.

        A row outside the fitted data can have a predictor that no mean matches.
        """
        low, high = self.family.mean_range
        tiny = np.finfo(float).tiny
        if low == 0 and not self.family.is_discrete:
            low = tiny
        with np.errstate(all="ignore"):
            if low > -np.inf and self.link.name in POWERS:
                eta = np.maximum(eta, 0.0)
                return np.clip(eta ** (1 / POWERS[self.link.name]), low, high)
            return np.clip(self.link.curve(eta)[0], low, high)

    def predictor_precision(self, eta: Floats, lam: float) -> Any:
        """Return what turns a squared error in the linear predictor into a pure number.

        The unit is the link's own, or if that depends on the outcome's units, the
        outcome's standard deviation.
        """
        return 1.0 if self.link.unitless else self.at(eta, lam).fisher

    def at(self, eta: Floats, lam: float) -> Law:
        return Law(self, eta, lam)


class Law:
    """The outcome's distribution at each entry of an array of linear predictors.

    Some links can leave the range of the mean. ``invalid`` marks those entries, and
    they are given the mean of the others so that the arithmetic stays finite.
    """

    def __init__(self, model: OutcomeModel, eta: Floats, lam: float) -> None:
        self.family, self.lam = model.family, lam
        self._canonical = model.link.name == model.family.canonical
        self.mean, self.slope, self._bend = model.link.curve(eta)
        self.invalid: Any = None
        if model.is_linear_normal:
            return
        low, high = self.family.mean_range
        if not (self.mean.min() > low and self.mean.max() < high):
            self.invalid = ~((self.mean > low) & (self.mean < high))
            valid = self.mean[~self.invalid]
            filler = np.median(valid) if valid.size else 0.5
            self.mean = np.where(self.invalid, filler, self.mean)
            self.slope = np.where(self.invalid, 0.0, self.slope)
            self._bend = np.where(self.invalid, 0.0, self._bend)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out a closure, which cannot be pickled and is soon made again."""
        return {name: value for name, value in vars(self).items() if name != "_loglik"}

    @lazy
    def variance(self) -> Any:
        return self.family.variance(self.mean, self.lam)

    @lazy
    def gain(self) -> Any:
        """The score per unit of residual."""
        if self._canonical and self.invalid is None and self.family.is_discrete:
            return 1.0
        return self.slope / self.variance

    @lazy
    def fisher(self) -> Any:
        """The expected information about the linear predictor."""
        return self.gain * self.slope

    @lazy
    def natural(self) -> Floats:
        """The coefficient of y in the log density."""
        return self.family.natural(self.mean, self.lam)

    @lazy
    def _loglik(self) -> LogLik:
        return self.family.loglik(self.mean, self.lam)

    def loglik(self, y: Floats) -> Floats:
        """Return the log-likelihood, measured from the saturated model's."""
        value = self._loglik(y)
        if self.invalid is None:
            return value
        return np.where(self.invalid, IMPOSSIBLE, value)

    def score(self, y: Floats) -> Floats:
        """Return the derivative of the log-likelihood in the linear predictor."""
        score = y - self.mean
        score *= self.gain
        return score

    def information(self, score: Floats) -> Any:
        """Return minus the derivative of ``score`` in the linear predictor."""
        if self._canonical:
            return self.fisher
        drift = self.family.variance_slope(self.mean, self.lam) * self.slope
        return self.fisher - score * (self._bend - drift)

    def dispersion_terms(self, y: Floats, loglik: Floats) -> tuple[Any, Any, Any]:
        """See :meth:`Family.dispersion_terms`."""
        if self.invalid is not None:
            loglik = np.where(self.invalid, 0.0, loglik)
        return self.family.dispersion_terms(y, self.mean, self.lam, loglik)

    def dispersion_score(self, y: Floats) -> Floats:
        """Return the derivative of the whole log density in the log dispersion."""
        slope = self.dispersion_terms(y, self.loglik(y))[0]
        return slope + self.family.saturated(y, self.lam)[1]

    def nuisance_scores(self, y: Floats) -> list[Floats]:
        """Return the score of each parameter after the coefficients."""
        return [self.dispersion_score(y)] if self.family.has_dispersion else []

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        return self.family.nodes(self.mean, self.lam, count)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.family.draw(self.mean, self.lam, rng)
