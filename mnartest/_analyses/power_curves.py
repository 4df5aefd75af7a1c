"""Each test's power, as a function of the effect and the number of rows."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from mnartest._analyses.resampling import Record, attempt, repeat
from mnartest._base.errors import MNARTestError
from mnartest._core.inference.alternative import Alternative, clear_curve
from mnartest._core.inference.engine import Analysis
from mnartest._core.inference.local_power import local_drift
from mnartest._core.inference.refit import Refit
from mnartest._core.inference.robust import SIDE_WEIGHT, weighted_tail
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.resample import recoded, resample
from mnartest._core.sample.variance import Draw, Independent

Dependence = Callable[[Floats], Floats]

# On the link's scale, per standard deviation of the outcome. Past it, the outcome all
# but decides who is observed, and power hardly changes.
_LARGEST_EFFECT = 4.0
_HUGE = 1e5  # a noncentrality whose power is 1
# T is simulated where the score test has these noncentralities. The fits give its power
# a standard error of about 2 points.
_SIMULATED_AT, _FITS_EACH = (3.0, 6.0, 10.0, 16.0, 25.0), 36
# A larger study is simulated at about this size, and moved towards Theorem 4.
_LARGEST_SIMULATED = 1500
_ROWS_PER_COEFFICIENT = 15
# T's noncentrality is fitted as a power of the score test's. The exponent has a prior
# with this spread about 1, which matters where the range simulated is narrow.
_EXPONENT_SPREAD = 0.6


@dataclass(frozen=True)
class Curve:
    """One test's power.

    Attributes
    ----------
    noncentrality : takes the effect and the number of rows.
    df, alpha : of the chi-square test that has the same power at that noncentrality.
    largest_effect : where a search for the effect stops.
    rough : a quick stand-in for ``noncentrality``, to start a search from.
    """

    noncentrality: Callable[[float, float], float]
    df: int
    alpha: float
    largest_effect: float
    rough: Callable[[float, float], float]

    def power(self, noncentrality: float) -> float:
        return float(_power(noncentrality, self.df, self.alpha))

    def first_guess(self, effect: float, target: float) -> float:
        """Return about how many rows give the ``target`` power."""
        rate = self.rough(effect, 1e6) / 1e6
        return max(_needed(target, self.df, self.alpha) / rate, 2) if rate else math.inf


def _power(noncentrality: Floats | float, df: int, alpha: float) -> Floats:
    critical = special.chdtri(df := max(df, 1), alpha)
    return 1 - special.chndtr(critical, df, np.minimum(noncentrality, _HUGE))


def _needed(power: float, df: int, alpha: float) -> float:
    df = max(df, 1)
    return float(special.chndtrinc(special.chdtri(df, alpha), df, 1 - power))


def local_curves(
    analysis: Analysis, link: str, dependence: Dependence, alpha: float
) -> dict[str, Curve]:
    """Return the curves of Theorem 4, in which the noncentrality is n effect^2 rate."""
    pi = np.clip(analysis.response, 1e-9, 1 - 1e-9)
    factor = np.ones_like(pi)
    if link == "probit":
        density = np.exp(-0.5 * special.ndtri(pi) ** 2) / math.sqrt(2 * math.pi)
        factor = density / (pi - pi**2)
    drifts = local_drift(analysis, dependence, factor)
    best = max(drift.rate for drift in drifts.values())
    if not best > 0:
        raise _no_power()

    def curve(rate: float, df: int) -> Curve:
        def noncentrality(effect: float, n: float) -> float:
            return n * effect**2 * rate

        return Curve(noncentrality, df, alpha, math.sqrt(_HUGE / best), noncentrality)

    return {test: curve(drift.rate, drift.df) for test, drift in drifts.items()}


def _no_power() -> MNARTestError:
    return MNARTestError(
        "The tests have no power against this dependence. Check that it is finite and "
        "varies over the range of the outcome."
    )


def finite_curves(
    analysis: Analysis, link: str, dependence: Dependence, alpha: float
) -> dict[str, Curve]:
    """Return power at any effect: by quadrature, or for T by simulation."""
    # A curve that the formula lacks would make T reject under MAR, which is not power.
    curve = clear_curve(analysis)
    plain = _Finite(analysis, link, dependence, alpha, 0 * curve)
    curved = _Finite(analysis, link, dependence, alpha, curve) if curve.any() else plain
    return {
        "hausman": plain.curve(plain.hausman, analysis.hausman.test.df),
        "score": curved.curve(curved.score, 1),
        "robust": curved.curve(curved.robust, 1),
    }


class _Finite:
    """Each test's noncentrality in one population."""

    def __init__(
        self,
        analysis: Analysis,
        link: str,
        dependence: Dependence,
        alpha: float,
        curve: Floats,
    ) -> None:
        self._analysis, self._alpha = analysis, alpha
        self._population = Alternative(analysis, link, dependence, curve)
        if not self._population.spread > 1e-12:
            raise _no_power()
        self._largest = _LARGEST_EFFECT / self._population.spread
        self._rates = functools.cache(self._population.rates)
        self._law_of_T = functools.cache(self._simulate_T)
        self._local = functools.cache(
            lambda: local_curves(analysis, link, dependence, alpha)
        )

    def curve(self, noncentrality: Callable[[float, float], float], df: int) -> Curve:
        return Curve(noncentrality, df, self._alpha, self._largest, self.score)

    def _both(self, effect: float, n: float) -> Floats:
        """Return the noncentralities of the score test and of its square."""
        sample = self._analysis.sample
        design_df = max(sample.variance.df * n / sample.n, 1.0)
        student = 1 + special.chdtri(1, self._alpha) / (2 * design_df)
        return n * self._rates(effect) * self._population.share_found(n) / student

    def score(self, effect: float, n: float) -> float:
        return float(self._both(effect, n)[0]) if effect else 0.0

    def robust(self, effect: float, n: float) -> float:
        """Integrate over the two side parts. The last is taken to have no signal."""
        score, square = np.sqrt(np.minimum(self._both(effect, n), _HUGE))
        count = len(self._analysis.robust.sides)
        critical = optimize.brentq(
            lambda q: weighted_tail(q, count) - self._alpha, 0, 1e4
        )
        grid = special.ndtri((np.arange(101) + 0.5) / 101)
        grid /= grid.std()
        sides = (count > 0) * (grid[:, None] + square) ** 2 + (count > 1) * grid**2
        edge = np.sqrt(np.maximum(critical - SIDE_WEIGHT * sides, 0.0))
        miss = (special.ndtr(edge - score) - special.ndtr(-edge - score)).mean()
        if miss < 1e-12:
            return float(score**2 + SIDE_WEIGHT * square**2)
        is_above = effect and 1 - miss > self._alpha
        return _needed(1 - miss, 1, self._alpha) if is_above else 0.0

    def hausman(self, effect: float, n: float) -> float:
        """Return a power of the score test's noncentrality, as simulation found it."""
        sample = self._analysis.sample
        if self._analysis.hausman.test.df > sample.variance.df * n / sample.n:
            return math.nan
        if not (score := self.score(effect, n)):
            return 0.0
        least = min(_ROWS_PER_COEFFICIENT * len(sample.x), sample.n)
        wanted = max(min(n, _LARGEST_SIMULATED), least)
        size = round(sample.n * 2.0 ** round(math.log2(wanted / sample.n)))
        ratio, exponent = self._law_of_T(size, math.copysign(1, effect))
        simulated = ratio * score**exponent
        if n <= _LARGEST_SIMULATED:
            return simulated
        local = {name: c.noncentrality(1.0, 1.0) for name, c in self._local().items()}
        limit = score * local["hausman"] / local["score"] if local["score"] else 0.0
        share = math.sqrt(_LARGEST_SIMULATED / n)  # as the effects of interest shrink
        return share * simulated + (1 - share) * limit

    def _simulate_T(self, size: int, sign: float) -> tuple[float, float]:
        """Return the ratio and the exponent that best explain T's rejections."""
        analysis, population = self._analysis, self._population
        grid = sign * self._largest * np.geomspace(1 / 200, 1, 15)
        share = size * population.share_found(size) * population.design_effect
        shifts = np.maximum.accumulate([share * self._rates(e)[0] for e in grid])
        aims = np.array(_SIMULATED_AT) * min(shifts[-1] / _SIMULATED_AT[-1], 1.0)
        effects = np.interp(np.sqrt(aims), np.sqrt(shifts), grid)
        samplers = [population.sampler(effect, size) for effect in effects]

        def once(rng: np.random.Generator) -> Record:
            record = {}
            for k, sampler in enumerate(samplers):
                rows, y, luck = sampler(rng)
                record[str(k)] = (_pvalue_of_T(analysis, rows, y), luck)
            return record

        records = repeat(once, "power", _FITS_EACH, size * len(aims), 0, 1, None)
        pvalues, luck = np.array([list(record.values()) for record in records]).T
        df = max(analysis.hausman.test.df, 1)
        return _fit_power_law(aims, pvalues, luck, df, self._alpha)


def _pvalue_of_T(pilot: Analysis, rows: Codes, y: Floats) -> float:
    with attempt():
        sample = resample(pilot.sample, Draw(rows, Independent()), y)
        if 2 * sample.n > pilot.sample.n:
            return Refit(pilot, sample, keep_density=False).hausman.test.pvalue
        # The pilot's basis would be too large for so few rows.
        return Analysis(recoded(sample), pilot.model, pilot.options).hausman.test.pvalue
    return math.nan


def _chances_of_rejecting(
    pvalues: Floats, luck: Floats, df: int, alpha: float
) -> Floats:
    """Return each fit's chance of rejecting, had its luck been drawn afresh.

    The root of T is nearly linear in the luck, which is standard normal. Averaging over
    it, as with a control variate, is worth about four times as many fits.
    """
    root = np.sqrt(special.chdtri(df, np.maximum(pvalues, 1e-300)))
    slope = np.polyfit(luck, root, 1)[0] if len(luck) > 2 else 0.0
    margin = root - slope * luck - math.sqrt(special.chdtri(df, alpha))
    return special.ndtr(margin / abs(slope))


def _fit_power_law(
    shifts: Floats, pvalues: Floats, luck: Floats, df: int, alpha: float
) -> tuple[float, float]:
    """``pvalues`` and ``luck`` have a row for each of the score test's ``shifts``."""
    fitted = np.isfinite(pvalues)
    if not fitted.any():
        return math.nan, 1.0
    counts = fitted.sum(axis=1)
    hits = [
        _chances_of_rejecting(p[used], z[used], df, alpha).sum()
        for p, z, used in zip(pvalues, luck, fitted, strict=True)
    ]

    def loss(params: Floats) -> float:
        power = _power(np.exp(params[0]) * shifts ** params[1], df, alpha)
        power = np.clip(power, 1e-6, 1 - 1e-6)
        loglik = hits @ np.log(power) + (counts - hits) @ np.log1p(-power)
        return ((params[1] - 1) / _EXPONENT_SPREAD) ** 2 / 2 - loglik

    bounds = [(-8, 3), (0.2, 2)]
    best = optimize.minimize(loss, [-0.5, 1.0], method="Nelder-Mead", bounds=bounds).x
    return math.exp(best[0]), float(best[1])
