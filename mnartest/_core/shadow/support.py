"""The K support points on which f(z | u) is held."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.numerics.linalg import standardise
from mnartest._core.sample.rows import Sample

_CELLS_FOR_SEVERAL = 64  # they lose about 5% of the effect of three instruments
_INTERVALS = 32  # between quantiles on each side, in which the density is estimated
_LARGEST_SHARE = 4  # of the cells that one interval may take, over the median's
_EFFECT_WEIGHT = 3  # how much finer the cells are along the fitted effect than across
_ONE_POINT = 1e-12  # a cell with a smaller sum of squares holds a single value
_TIE = 1e-9  # of the range: a value on an edge falls one way, whatever the rounding


@dataclass(frozen=True)
class Support:
    """Cells of the instrument, each represented by its mean.

    Attributes
    ----------
    points : the cells' means, one row for each column of the instrument.
    cell : the cell of each row of the sample.
    mass : the total weight in each cell.
    position : orders the cells along the instrument, or along its fitted effect where
        there are several.
    spread : each cell's covariance, flattened to a column. It is None where every cell
        is one distinct value.
    """

    points: Floats
    cell: Codes
    mass: Floats
    position: Floats
    spread: Floats | None

    @property
    def size(self) -> int:
        return len(self.mass)


def build_support(sample: Sample, effect: Floats, size: float) -> Support:
    """Use about ``size`` cells a dimension. ``effect`` weights the rows of ``z``."""
    z, w = sample.z, sample.weights
    free = z if len(z) == 1 else standardise(z, w)
    if len(free) == 1:
        position = free[0]
        cell, exact = _cells_on_a_line(position, size)
    else:
        position = effect @ z
        cell, exact = _cells_in_space(z, free, position, w)
    mass = np.asarray(np.bincount(cell, w), float)
    used = mass > 0
    cell, mass = (np.cumsum(used) - 1)[cell], mass[used]

    def means(values: Floats) -> Floats:
        return np.bincount(cell, w * values) / mass

    points = np.array([means(row) for row in z])
    spread = None
    if not exact:
        gaps = z - points[:, cell]
        spread = np.array([means(a * b) for a in gaps for b in gaps])
    return Support(points, cell, mass, means(position), spread)


def _cells_on_a_line(z: Floats, size: float) -> tuple[Codes, bool]:
    """Make cells narrow in proportion to the cube root of the density.

    That minimises the variance lost within cells. No interval between quantiles may
    take more than a few, so a long tail or an outlier cannot starve the bulk.
    """
    ordered = np.sort(z)
    steps = np.flatnonzero(ordered[1:] > ordered[:-1])
    if len(steps) < size:
        return np.searchsorted(ordered[steps], z), True
    n = len(z)
    # Quantiles at evenly spaced normal scores follow both the tails and the bulk.
    half = ndtr(np.linspace(ndtri(0.5 / n), 0, _INTERVALS + 1)[:-1])
    low = np.unique((half * n).astype(int))
    ranks = np.concatenate([low, n - 1 - low[::-1]])
    quantiles = ordered[ranks]
    wanted = np.cbrt(np.diff(quantiles) ** 2 * np.diff(ranks))
    wanted = np.minimum(wanted, _LARGEST_SHARE * np.median(wanted[wanted > 0]))
    total = np.concatenate([[0.0], np.cumsum(wanted)])
    # The cells spread outwards from a middle one, so no edge falls on the centre of a
    # symmetric set of values, and as ``size`` grows new cells open at the ends.
    outward = np.arange(0.5, size / 2) / size
    shares = 0.5 + np.concatenate([-outward[::-1], outward])
    edges = np.interp(shares * total[-1], total, quantiles)
    return np.searchsorted(edges + _TIE * (edges[-1] - edges[0]), z), False


def _cells_in_space(
    z: Floats, free: Floats, position: Floats, weights: Floats
) -> tuple[Codes, bool]:
    """Use the distinct rows if they are few, and otherwise split cells in two."""
    # With irrational multipliers, rows that differ get different sums.
    fingerprint = sum(row * np.sqrt(j + np.pi) for j, row in enumerate(z))
    distinct, cell = np.unique(fingerprint, return_inverse=True)
    if len(distinct) <= max(_CELLS_FOR_SEVERAL, 2 * len(free) + 2):
        return cell, True
    # The likelihood varies only along the fitted effect, so that needs the most cells.
    along = _EFFECT_WEIGHT * standardise(position[None], weights)
    scaled = np.vstack([free, along])

    def entry(rows: Codes, label: int) -> tuple[float, int, Codes, Any]:
        """Return a cell for the heap, widest first, with the sides of its split."""
        centred = scaled[:, rows]
        centred -= centred.mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(centred @ centred.T)
        return -values[-1], label, rows, vectors[:, -1] @ centred > 0

    heap = [entry(np.arange(len(cell)), 0)]
    while len(heap) < _CELLS_FOR_SEVERAL and heap[0][0] < -_ONE_POINT:
        _, label, rows, side = heapq.heappop(heap)
        heapq.heappush(heap, entry(rows[side], label))
        heapq.heappush(heap, entry(rows[~side], len(heap)))
    for _, label, rows, _ in heap:
        cell[rows] = label
    return cell, False
