"""Step functions of one covariate, for the shapes that a spline cannot follow.

A threshold, a pile at zero, a logarithm or codes held as numbers leave a pattern in
the residuals' means over narrow cells of the covariate. Each pattern joins the basis as
one column, which does the work of an indicator for every cell at far less cost.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, each_block, gram
from mnartest._core.numerics.linalg import whitener
from mnartest._core.sample.rows import Sample

Cells = NDArray[np.int16]

_ROWS_FOR_CONTINUOUS = 2500  # with fewer, what a spline misses is lost in the noise
_MAX_CELLS = 1001
_PARTS = 15  # of a cell that is cut again; odd, as _edges needs
_LEVEL = 0.002


class StepFinder:
    """Looks for what ``fit.basis`` has missed in response and in the instrument."""

    def __init__(
        self, sample: Sample, fit: Propensity, instrument: Floats, most: float
    ) -> None:
        self._sample, self._fit, self._instrument = sample, fit, instrument
        self._n = sample.n * sample.effective_share
        self._most = min(most, _MAX_CELLS)

    def columns(self, values: Floats, ordered: Floats, distinct: int) -> Floats | None:
        """Return a covariate's step functions, or ``None`` if it needs none."""
        # Many more cells would overfit the instrument's density, and so bias T.
        count = int(min(self._n**0.4, self._most)) | 1
        is_discrete = distinct <= min(self._n / 10, 4 * count, self._most)
        if is_discrete:
            cells = _cut(values, ordered[1:][ordered[1:] > ordered[:-1]])
        elif self._n >= _ROWS_FOR_CONTINUOUS or _has_pile(ordered, count):
            cells = _cut(values, _edges(ordered, count))
        else:
            return None
        means, statistics, used = self._summarise(cells)
        if not self._is_significant(statistics.sum(axis=1), used.sum() - 1):
            return None
        if is_discrete or self._n < 10 * _PARTS * count:
            return means[:, cells]

        # A threshold or a steep tail still shows inside its cell, so cut that again.
        parts = _cut(values, _edges(ordered, _PARTS * count))
        part_means, part_statistics, part_used = self._summarise(parts)
        parent = np.zeros(len(part_used), dtype=int)
        parent[parts] = cells
        within = [np.bincount(parent, row) for row in part_statistics] - statistics
        df = np.bincount(parent, part_used) - 1
        is_cut = self._is_significant(within, df)[parent]
        return np.where(is_cut, part_means, means[:, parent])[:, parts]

    @functools.cached_property
    def _residuals(self) -> Floats:
        """Return the weights times response's residual, and the instrument's."""
        sample, basis, w = self._sample, self._fit.basis, self._sample.weights
        slopes = gram(self._instrument, w, basis) / sample.n
        left = self._instrument - slopes @ basis
        left = whitener(gram(left, w) / sample.n) @ left
        return w * np.vstack([sample.r - self._fit.probability, left])

    def _summarise(self, cells: Cells) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return each cell's mean residuals, two chi-squares, and if it has rows.

        Response's mean is a Newton step in the log odds. The added 1 steadies a cell
        in which almost everyone responds.
        """
        index = cells.astype(np.intp)
        w, precision = self._sample.weights, self._fit.precision
        sums = np.array([np.bincount(index, row) for row in self._residuals])
        mass, information = np.bincount(index, w), np.bincount(index, precision)
        spread, variance = mass, information
        if self._sample.weighted:
            spread = np.bincount(index, w * w)
            variance = np.bincount(index, w * precision)
        used = mass > 0
        means = np.vstack([sums[0] / (information + 1), sums[1:] / (mass + ~used)])
        statistics = np.array(
            [
                sums[0] ** 2 / (variance + 1),
                (sums[1:] ** 2).sum(axis=0) / (spread + ~used),
            ]
        )
        return means, statistics, used

    def _is_significant(
        self, statistics: Floats, df: NDArray[Any]
    ) -> NDArray[np.bool_]:
        """Test response's chi-square and the instrument's, with ``df`` a column."""
        response, instrument = np.maximum(statistics, 0.0)
        columns = len(self._residuals) - 1
        p = np.fmin(chdtrc(df, response), chdtrc(df * columns, instrument))
        return (df > 0) & (p < _LEVEL)


def _has_pile(ordered: Floats, count: int) -> bool:
    """Return whether one value has enough rows to fill one of ``count`` cells."""
    rows = max(len(ordered) // count, 1)
    return bool((ordered[rows:] == ordered[:-rows]).any())


def _edges(ordered: Floats, count: int) -> Floats:
    """Return the lower ends of cells of equal size, where a tied end stands alone.

    An odd ``count`` rounds no halves, so the cells do not depend on the sign.
    """
    position = np.rint(np.arange(1, count) * len(ordered) / count).astype(int)
    below, above = ordered[position - 1], ordered[position]
    return np.union1d(above, np.nextafter(above[below == above], np.inf))


def _cut(values: Floats, edges: Floats) -> Cells:
    def work(rows: slice) -> Cells:
        return edges.searchsorted(values[rows], "right").astype(np.int16)

    return np.concatenate(list(each_block(work, slice(0, len(values)), 4)))
