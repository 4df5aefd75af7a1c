"""Link functions: the mean and its first two derivatives in the linear predictor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from mnartest._core.numerics.blocks import Floats

Curve = tuple[Any, Any, Any]  # mu, mu' and mu''/mu'; a constant may be a scalar

# Linear predictors are clipped where a probability comes within about 2e-12 of 0 or 1,
# so that its variance is never zero, and where a mean's fourth power would overflow.
_LOGIT_LIMIT, _PROBIT_LIMIT, _CLOGLOG_LIMIT, _LOG_LIMIT = 27.0, 7.0, 3.3, 150.0
_SOFTEST = 20.0  # a softened mean stays exp(-20) of its margin away from the edge


@dataclass(frozen=True)
class Link:
    """How the mean follows from the linear predictor.

    Attributes
    ----------
    name : as users give it.
    of_mean : the linear predictor at each mean.
    curve : the mean at each linear predictor, its slope, and its second derivative
        over its slope.
    unitless : whether the linear predictor is free of the outcome's units.
    margins : the means past which the link is softened, or None if it is not.
    """

    name: str
    of_mean: Callable[[Floats], Floats]
    curve: Callable[[Floats], Curve]
    unitless: bool = True
    margins: tuple[float, float] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return named_link, (self.name, self.margins)


def named_link(name: str, margins: tuple[float, float] | None = None) -> Link:
    """Past ``margins``, bend the mean so that it nears 0 or 1 without reaching it."""
    link = LINKS[name]
    if margins is None:
        return link

    def curve(eta: Floats) -> Curve:
        mean, slope, bend = link.curve(eta)
        for edge, margin in zip((0.0, 1.0), margins, strict=True):
            if 0 < margin < np.inf:
                # The gap to the edge decays exponentially, with no kink at the margin.
                past = (mean - margin) / (edge - margin)
                rate = np.where(past > 0, slope / (edge - margin), 0.0)
                shrink = np.exp(-np.clip(past, 0, _SOFTEST))
                mean = np.where(past > 0, edge + (margin - edge) * shrink, mean)
                slope, bend = slope * shrink, bend - rate
        return mean, slope, bend

    return replace(link, curve=curve, margins=margins)


def _log(eta: Floats) -> Curve:
    mean = np.exp(np.clip(eta, -_LOG_LIMIT, _LOG_LIMIT))
    return mean, mean, 1.0


def _logit(eta: Floats) -> Curve:
    mean = 1 / (1 + np.exp(-np.clip(eta, -_LOGIT_LIMIT, _LOGIT_LIMIT)))
    return mean, mean * (1 - mean), 1 - 2 * mean


def _probit(eta: Floats) -> Curve:
    eta = np.clip(eta, -_PROBIT_LIMIT, _PROBIT_LIMIT)
    return special.ndtr(eta), np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi), -eta


def _cloglog(eta: Floats) -> Curve:
    hazard = np.exp(np.clip(eta, -_LOGIT_LIMIT, _CLOGLOG_LIMIT))
    return -np.expm1(-hazard), hazard * np.exp(-hazard), 1 - hazard


def _power(name: str, power: float) -> Link:
    def curve(eta: Floats) -> Curve:
        if power != -1:  # the other powers have no mean at a negative predictor
            eta = np.where(eta > 0, eta, np.nan)
        mean = eta ** (1 / power)
        return mean, mean / (power * eta), (1 / power - 1) / eta

    return Link(name, lambda mean: mean**power, curve, unitless=False)


POWERS = {"inverse": -1.0, "inverse-squared": -2.0, "sqrt": 0.5}
LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mean: mean, lambda eta: (eta, 1.0, 0.0), False),
        Link("log", np.log, _log),
        Link("logit", special.logit, _logit),
        Link("probit", special.ndtri, _probit),
        Link("cloglog", lambda mean: np.log(-np.log1p(-mean)), _cloglog),
        *(_power(name, power) for name, power in POWERS.items()),
    )
}
