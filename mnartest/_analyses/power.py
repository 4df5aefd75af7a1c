"""Power, sample size and the detectable effect, from a pilot fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from mnartest._analyses.power_curves import Curve, finite_curves, local_curves
from mnartest._base.checks import (
    apply_dependence,
    check_choice,
    check_count,
    check_share,
    finite_numbers,
)
from mnartest._base.errors import MNARTestError
from mnartest._core.inference.engine import Analysis
from mnartest._core.numerics.blocks import Floats, computing

_TESTS = {"finite": ("hausman", "score", "robust"), "local": ("hausman", "score")}
_POINTS = 41
_NEARLY_ALWAYS = 0.9995  # the score test's power at the end of the default range
_MOST_ROWS = 1e12
COLUMNS = ["test", "effect", "nobs", "power", "noncentrality", "df"]


def power_table(
    analysis: Analysis,
    effect: Any,
    nobs: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    link: str = "logit",
    dependence: Callable[[Floats], Floats] | None = None,
    method: str = "finite",
    tests: Sequence[str] | str | None = None,
) -> pd.DataFrame:
    """See :meth:`MARTestResults.power`."""
    check_share(alpha)
    check_choice(link, "link", ("logit", "probit"))
    check_choice(method, "method", _TESTS)
    tests = [tests] if isinstance(tests, str) else list(tests or _TESTS[method])
    for test in tests:
        check_choice(test, "tests", _TESTS[method])
    if nobs is not None:
        check_count(nobs, "nobs")
    effects = None if effect is None else finite_numbers(effect, "effect")
    if power is not None:
        _check_target(power, alpha, effects, nobs)
    size = nobs or analysis.sample.n
    f = np.asarray if dependence is None else partial(apply_dependence, dependence)
    with computing():
        curves: dict[str, Curve]
        if method == "local":
            curves = local_curves(analysis, link, f, alpha)
        else:
            curves = finite_curves(analysis, link, f, alpha)
        if effects is None and power is None:
            score = curves["score"]
            end = _detectable(score, size, _NEARLY_ALWAYS)
            effects = np.linspace(0, np.fmin(end, score.largest_effect), _POINTS)
        rows = []
        for value in [None] if effects is None else effects:
            rows += [(t, *_row(curves[t], value, size, power)) for t in tests]
    # The robust test's rows come last, so that the others keep their places.
    return pd.DataFrame(sorted(rows, key=lambda r: r[0] == "robust"), columns=COLUMNS)


def _row(
    curve: Curve, effect: float | None, n: float, target: float | None
) -> tuple[float, ...]:
    if target is not None and effect is None:
        effect = _detectable(curve, n, target)
    elif target is not None and effect is not None:
        n = _rows_needed(curve, effect, target)
    assert effect is not None
    if not (math.isfinite(effect) and math.isfinite(n)):
        return effect, n, math.nan, math.nan, curve.df
    shift = curve.noncentrality(effect, n)
    return effect, n, curve.power(shift), shift, curve.df


def _detectable(curve: Curve, n: float, target: float) -> float:
    """Return the smallest positive effect that gives the power, or NaN if none does."""

    def shortfall(effect: float) -> float:
        return curve.power(curve.noncentrality(effect, n)) - target

    low = 0.0
    for high in curve.largest_effect * 0.5 ** np.arange(10, -1, -1):
        if shortfall(high) >= 0:
            return float(brentq(shortfall, low, high, xtol=1e-6 * high))
        low = high
    return math.nan


def _rows_needed(curve: Curve, effect: float, target: float) -> float:
    def is_enough(n: int) -> bool:
        return curve.power(curve.noncentrality(effect, n)) >= target

    high = curve.first_guess(effect, target)
    while high < _MOST_ROWS and not is_enough(int(high)):
        high *= 1.3
    if not high < _MOST_ROWS:
        return math.inf
    high = low = int(high)
    while low > 1 and is_enough(low):
        high, low = low, int(low / 1.3)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def _check_target(
    power: float, alpha: float, effects: Floats | None, nobs: int | None
) -> None:
    check_share(power, "power")
    if power <= alpha or (effects is not None and (nobs or not effects.all())):
        raise MNARTestError(
            "Give a power above alpha. To solve for the sample size, give an effect "
            "other than zero and leave out nobs. To solve for the effect, leave that "
            "out."
        )
