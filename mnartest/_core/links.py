"""Link functions: the mean and its first two derivatives in the linear predictor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mnartest._core.blocks import Floats

Curve = tuple[Any, Any, Any]  # mu, mu' and mu''/mu'; a constant may be a scalar


@dataclass(frozen=True)
class Link:
    """``unitless`` says whether the linear predictor is free of the outcome's units."""

    name: str
    of_mean: Callable[[Floats], Floats]
    curve: Callable[[Floats], Curve]
    unitless: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)


def _named(name: str) -> Link:
    return LINKS[name]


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
