"""The paper's smoother: Nadaraya-Watson weights over all rows.

The kernel is a Gaussian product on the continuous covariates, with exact matching on
the discrete ones. With at most one continuous covariate the sums are binned and cost
O(n). With more they are exact and cost O(n^2).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Codes, Floats, each_block
from mnartest._core.sample.rows import Covariate, Sample
from mnartest._core.shadow.support import Support

_MAX_DISCRETE_VALUES = 8  # so few are matched exactly: each has rows enough
_BINS_PER_BANDWIDTH = 4  # binning then moves a kernel average by under 0.005
_WINDOW = 6 * _BINS_PER_BANDWIDTH  # past six bandwidths a weight is under 2e-8
_NEIGHBOURS_AT_ONCE = 128  # against a block of rows, their weights stay in cache
# A grid's bias falls as the square of its size, so to stay a fixed share of a standard
# error the size grows as the fourth root of n. The upper limit bounds the cost.
_CELLS_PER_ROOT, _MIN_CELLS, _MAX_CELLS = 10, 71, 257


def is_continuous(covariate: Covariate) -> bool:
    if covariate.is_factor:
        return False
    few = _MAX_DISCRETE_VALUES
    values = covariate.values
    if len(np.unique(values[:200])) > few:  # the usual case, without a long sort
        return True
    return len(np.unique(values)) > few


@dataclass(frozen=True)
class _Table:
    """Kernel sums for each class, at grid points between which the rows lie.

    Attributes
    ----------
    sums : one row a class, and one column a grid point.
    left : the grid point at or below each row.
    fraction : how far each row is towards the next point, or None if all are on one.
    """

    sums: Floats
    left: Codes
    fraction: Floats | None

    def at(self, rows: slice) -> Floats:
        left = self.left[rows]
        values = self.sums.take(left, axis=1)
        if self.fraction is not None:
            values += self.fraction[rows] * (self.sums.take(left + 1, axis=1) - values)
        return values


@dataclass(frozen=True)
class KernelDensity:
    """f(z | u) as a ``table`` of kernel sums, for each cell of the support."""

    table: _Table
    converged = True  # nothing is iterated

    def take(self, rows: Codes) -> KernelDensity:
        left, fraction = self.table.left[rows], self.table.fraction
        fraction = None if fraction is None else fraction[rows]
        return KernelDensity(_Table(self.table.sums, left, fraction))

    def log_weights(self, rows: slice) -> Floats:
        return np.log(np.maximum(self.table.at(rows), np.finfo(float).tiny))

    def log_weights_plus(self, rows: slice, left: Floats, right: Floats) -> Floats:
        total = left @ right
        total += self.log_weights(rows)
        return total


@dataclass(frozen=True)
class KernelSmoother:
    """The bandwidths are in standard deviations of each continuous covariate.

    Attributes
    ----------
    response_bandwidth : that of pi(u).
    density_bandwidth : that of f(z | u).
    """

    response_bandwidth: float
    density_bandwidth: float

    @classmethod
    def for_sample(cls, sample: Sample, bandwidth: float | None) -> KernelSmoother:
        """By default undersmooth f, whose bias passes straight into the estimate.

        With one covariate the smoothing bias and the bias from a row's own weight
        shrink at the same rate at n^(-1/3). The factor of a half balances the two.
        """
        if bandwidth is not None:
            return cls(bandwidth, bandwidth)
        count = max(sum(map(is_continuous, sample.covariates)), 1)
        return cls(sample.n ** (-1 / (3 + count)), 0.5 * sample.n ** (-1 / (2 + count)))

    def support_size(self, sample: Sample) -> float:
        """Grow with n, since without debiasing the grid's error stays in the fit."""
        return float(np.clip(_CELLS_PER_ROOT * sample.n**0.25, _MIN_CELLS, _MAX_CELLS))

    def response_probability(self, sample: Sample, propensity: Propensity) -> Floats:
        responded = sample.r.astype(np.intp)
        table = _kernel_sums(sample, responded, 2, self.response_bandwidth)
        no, yes = table.at(slice(None))
        return yes / (yes + no)

    def density(
        self, sample: Sample, propensity: Propensity, support: Support
    ) -> KernelDensity:
        table = _kernel_sums(sample, support.cell, support.size, self.density_bandwidth)
        return KernelDensity(table)


def _kernel_sums(
    sample: Sample, label: Codes, classes: int, bandwidth: float
) -> _Table:
    """Sum the kernel weights of each class of ``label`` around every row."""
    w = sample.weights
    stratum, scaled = np.zeros(sample.n, dtype=np.intp), []
    for covariate in sample.covariates:
        values = covariate.values
        if is_continuous(covariate):
            centred = values - w @ values / sample.n
            scaled.append(centred / (bandwidth * np.sqrt(w @ centred**2 / sample.n)))
        else:
            levels, codes = np.unique(values, return_inverse=True)
            stratum = np.unique(stratum * len(levels) + codes, return_inverse=True)[1]

    def tally(bins: Codes, weights: Floats, size: int) -> Floats:
        flat = np.bincount(bins * classes + label, weights, size * classes)
        return np.asarray(flat, float).reshape(size, classes)

    if not scaled:
        return _Table(tally(stratum, w, stratum.max() + 1).T.copy(), stratum, None)
    if len(scaled) == 1:
        return _binned(scaled[0], stratum, w, tally)
    members = sparse.csr_array((w, (label, np.arange(sample.n))), (classes, sample.n))

    def exact(rows: slice) -> Floats:
        sums = np.zeros((classes, len(stratum[rows])))
        for start in range(0, sample.n, _NEIGHBOURS_AT_ONCE):
            others = slice(start, start + _NEIGHBOURS_AT_ONCE)
            distance = sum((v[others, None] - v[rows]) ** 2 for v in scaled)
            same = stratum[others, None] == stratum[rows]
            sums += members[:, others] @ (np.exp(-0.5 * distance) * same)
        return sums

    sums = np.hstack(list(each_block(exact, slice(0, sample.n), sample.n)))
    return _Table(sums, np.arange(sample.n), None)


def _binned(
    scaled: Floats,
    stratum: Codes,
    weights: Floats,
    tally: Callable[[Codes, Floats, int], Floats],
) -> _Table:
    """Bin linearly, smooth, and interpolate. Only occupied grid points are kept."""
    place = scaled * _BINS_PER_BANDWIDTH
    floor = np.floor(place)
    fraction = place - floor
    # Lay the strata end to end on one line, too far apart to share weight.
    floor += stratum * (np.ptp(floor) + _WINDOW + 2)
    occupied = np.unique(floor)
    grid = np.union1d(occupied, occupied + 1)
    left, size = np.searchsorted(grid, floor), len(grid)
    counts = tally(left, weights * (1 - fraction), size)
    counts += tally(left + 1, weights * fraction, size)
    near = np.arange(size)[:, None] + np.arange(-_WINDOW, _WINDOW + 1)
    clipped = np.clip(near, 0, size - 1)
    gap = grid[clipped] - grid[:, None]
    # Binning and interpolation each add 1/6 to the kernel's variance.
    kernel = np.exp(-0.5 * np.minimum(gap**2, 4e3) / (_BINS_PER_BANDWIDTH**2 - 1 / 3))
    kernel *= (near == clipped) & (np.abs(gap) <= _WINDOW)
    pointers = np.arange(size + 1) * near.shape[1]
    band = sparse.csr_array((kernel.ravel(), clipped.ravel(), pointers), (size, size))
    return _Table((band @ counts).T.copy(), left, fraction)
