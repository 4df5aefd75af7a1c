"""Link functions: the mean and its first two derivatives in the linear predictor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from mnartest._core.numerics.blocks import Floats

Curve = tuple[Any, Any, Any]  # mu, mu' and mu''/mu'; a constant may be a scalar


@dataclass(frozen=True)
class Link:
    """``unitless`` says whether the linear predictor is free of the outcome's units."""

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
                past = (mean - margin) / (edge - margin)
                rate = np.where(past > 0, slope / (edge - margin), 0.0)
                shrink = np.exp(-np.clip(past, 0, 20))
                mean = np.where(past > 0, edge + (margin - edge) * shrink, mean)
                slope, bend = slope * shrink, bend - rate
        return mean, slope, bend

    return replace(link, curve=curve, margins=margins)


def _log(eta: Floats) -> Curve:
    mean = np.exp(np.clip(eta, -150, 150))
    return mean, mean, 1.0


def _logit(eta: Floats) -> Curve:
    mean = 1 / (1 + np.exp(-np.clip(eta, -27, 27)))
    return mean, mean * (1 - mean), 1 - 2 * mean


def _probit(eta: Floats) -> Curve:
    eta = np.clip(eta, -7, 7)
    return special.ndtr(eta), np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi), -eta


def _cloglog(eta: Floats) -> Curve:
    hazard = np.exp(np.clip(eta, -27, 3.3))
    return -np.expm1(-hazard), hazard * np.exp(-hazard), 1 - hazard


def _power(name: str, power: float) -> Link:
    def curve(eta: Floats) -> Curve:
        if power != -1:  # the other powers have no mean at a negative predictor
            eta = np.where(eta > 0, eta, np.nan)
        mean = eta ** (1 / power)
        return mean, mean / (power * eta), (1 / power - 1) / eta

    return Link(name, lambda mean: mean**power, curve, unitless=False)


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mean: mean, lambda eta: (eta, 1.0, 0.0), False),
        Link("log", np.log, _log),
        Link("logit", special.logit, _logit),
        Link("probit", special.ndtri, _probit),
        Link("cloglog", lambda mean: np.log(-np.log1p(-mean)), _cloglog),
        _power("inverse", -1.0),
        _power("inverse-squared", -2.0),
        _power("sqrt", 0.5),
    )
}
