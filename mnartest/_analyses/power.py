"""Power and sample size from a pilot fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mnartest._base.checks import check_choice, check_count, check_share
from mnartest._base.errors import MNARTestError
from mnartest._core.inference.engine import Analysis
from mnartest._core.inference.local_power import local_drift
from mnartest._core.numerics.blocks import Floats, computing


def power_table(
    analysis: Analysis,
    effect: Any,
    nobs: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    link: str = "logit",
    dependence: Callable[[Floats], Floats] | None = None,
) -> pd.DataFrame:
    """See :meth:`MARTestResults.power`."""
    check_share(alpha)
    check_choice(link, "link", ("logit", "probit"))
    if nobs is not None:
        check_count(nobs, "nobs")
    effects = None if effect is None else _checked_effects(effect)
    if power is not None:
        check_share(power, "power")
        if nobs is not None or effects is None or not effects.all() or power <= alpha:
            raise MNARTestError(
                "To solve for the sample size, give an effect other than zero and a "
                "power above alpha, and leave out nobs."
            )
    pi = np.clip(analysis.response, 1e-9, 1 - 1e-9)
    stretch = np.ones_like(pi)
    if link == "probit":
        stretch = (
            np.exp(-0.5 * special.ndtri(pi) ** 2) / (2 * np.pi) ** 0.5 / (pi - pi**2)
        )
    with computing():
        drifts = local_drift(analysis, _checked_dependence(dependence), stretch)
    best = max(drift.rate for drift in drifts.values())
    if not best > 0:
        raise MNARTestError(
            "The tests have no power against this dependence. Check that it is finite "
            "and varies over the range of the outcome."
        )
    size: float = nobs or analysis.sample.n
    if effects is None:
        effects = np.linspace(0, np.sqrt(30 / (size * best)), 41)
    rows = []
    for value in effects:
        for test, drift in drifts.items():
            df = max(drift.df, 1)
            critical, rate = special.chdtri(df, alpha), drift.rate * value**2
            if power is not None:
                needed = special.chndtrinc(critical, df, 1 - power)
                size = math.ceil(needed / rate) if rate else math.inf
            shift = rate * size if rate else 0.0
            reached = 1 - special.chndtr(critical, df, min(shift, 1e5))
            rows.append((test, value, size, reached, shift, drift.df))
    columns = ["test", "effect", "nobs", "power", "noncentrality", "df"]
    return pd.DataFrame(rows, columns=columns)


def _checked_effects(effect: Any) -> Floats:
    try:
        effects = np.ravel(np.asarray(effect, dtype=float))
    except (TypeError, ValueError):
        effects = np.empty(0)
    if not (effects.size and np.isfinite(effects).all()):
        raise MNARTestError(
            "effect must be one or more finite numbers: the change in the log odds of "
            f"responding per unit of the outcome. Got {effect!r}."
        )
    return effects


def _checked_dependence(dependence: Any) -> Callable[[Floats], Floats]:
    def checked(y: Floats) -> Floats:
        values = np.asarray(dependence(y) if callable(dependence) else np.nan, float)
        if values.shape != y.shape or not np.isfinite(values).all():
            raise MNARTestError(
                "dependence must be a function that maps an array of outcomes to "
                "finite numbers of the same shape, such as lambda y: y > 1."
            )
        return values

    return (lambda y: y) if dependence is None else checked
