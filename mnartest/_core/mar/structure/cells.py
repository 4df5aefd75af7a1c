"""Cells of rows that are alike in a few coordinates, and residuals' totals in them."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mnartest._core.numerics.blocks import Codes, Floats

_BATCH_ELEMENTS = 2**18  # rows times grids in one sparse product: it stays in cache


@dataclass(frozen=True)
class Grid:
    """Each row's cell, numbered below ``size``. Some cells may be empty."""

    cell: Codes
    size: int

    def __mul__(self, other: Grid) -> Grid:
        return Grid(self.cell * other.size + other.cell, self.size * other.size)

    def compacted(self) -> Grid:
        """Leave out the empty cells, if there are more cells than rows."""
        if self.size <= len(self.cell):
            return self
        used, cell = np.unique(self.cell, return_inverse=True)
        return Grid(cell, len(used))


class Coordinate:
    """A factor's levels, or a number's ranks. Equal values always share a cell."""

    def __init__(self, values: Floats, is_factor: bool = False) -> None:
        _, self._value, counts = np.unique(
            values, return_inverse=True, return_counts=True
        )
        self.is_factor, self.distinct = is_factor, len(counts)
        # Mid-ranks from -1/2 to 1/2, which a change of sign mirrors exactly.
        self._rank = (2 * np.cumsum(counts) - counts - len(values)) / (2 * len(values))

    def is_exact(self, parts: int) -> bool:
        """Return whether a cut into ``parts`` gives every value a cell of its own."""
        return self.is_factor or self.distinct <= parts

    def cut(self, parts: int, shifted: bool = False) -> Grid:
        """Cut into equal ``parts``, or with the edges ``shifted`` by half a part."""
        if self.is_exact(parts):
            return Grid(self._value, self.distinct)
        place = self._rank * parts
        if (parts + shifted) % 2:
            label = np.rint(place)
        else:
            label = np.sign(place) * np.ceil(np.abs(place))
        cell = np.append(0, np.cumsum(np.diff(label) > 0))
        return Grid(cell[self._value], int(cell[-1]) + 1)


def grid_of(
    coordinates: Sequence[Coordinate], parts: int, shifted: bool = False
) -> Grid:
    cuts = (coordinate.cut(parts, shifted) for coordinate in coordinates)
    return functools.reduce(lambda a, b: (a * b).compacted(), cuts)


@dataclass(frozen=True)
class Layer:
    """A local mean: a blend of the cells' means in some ``grids``, by ``shares``."""

    grids: tuple[Grid, ...]
    shares: tuple[float, ...]

    @classmethod
    def over(cls, coordinates: Sequence[Coordinate], parts: int) -> Layer:
        """Take twice the mean in a fine cell, less the mean in one twice as wide.

        What cells leave of a jump is in proportion to their width, so this extrapolates
        to no width (Richardson). Each grid is also used shifted, to soften its edges.
        """
        if all(coordinate.is_exact(parts) for coordinate in coordinates):
            return cls((grid_of(coordinates, parts),), (1.0,))
        grids = (
            grid_of(coordinates, count, shifted)
            for count in (parts, max((parts + 1) // 2, 2))
            for shifted in (False, True)
        )
        return cls(tuple(grids), (1.0, 1.0, -0.5, -0.5))

    @property
    def is_exact(self) -> bool:
        """Whether every distinct value has a cell of its own."""
        return len(self.grids) == 1

    def refinement(self, values: Floats, weights: Floats) -> Floats:
        """Return what the fine cells' means of ``values`` add to the coarse ones'."""
        change = np.zeros_like(values)
        for grid, share in zip(self.grids, self.shares, strict=True):
            mass = np.maximum(np.bincount(grid.cell, weights), 1e-300)
            means = np.bincount(grid.cell, weights * values) / mass
            change += np.sign(share) / 2 * means[grid.cell]
        return change

    def remove(self, values: Floats, weights: Floats) -> Floats:
        """Subtract the local mean from each row of ``values``.

        A row is part of its own mean, so the result is divided by one less the mean
        leverage.
        """
        left, leverage = values.copy(), 0.0
        for grid, share in zip(self.grids, self.shares, strict=True):
            mass = np.bincount(grid.cell, weights)
            leverage += share * np.count_nonzero(mass) / np.count_nonzero(weights)
            scale = share / np.maximum(mass, 1e-300)
            for row, result in zip(values, left, strict=True):
                result -= (np.bincount(grid.cell, weights * row) * scale)[grid.cell]
        left /= max(1 - leverage, 0.5)
        return left


@dataclass(frozen=True)
class Scores:
    """How much the residuals' means differ among the cells of each of some grids.

    Attributes
    ----------
    statistics : a row for each grid, and a chi-square in it for each residual.
    cells : the number of cells that hold a row.
    units : the number of independent totals in them: rows, or parts of clusters.
    """

    statistics: Floats
    cells: Floats
    units: Floats


def score_grids(
    grids: Iterable[Grid], residuals: Floats, surplus: Floats, units: Codes | None
) -> Scores:
    """Compare each cell's squared total with the squares of its independent parts.

    ``surplus`` is by how much each row's squares exceed their expectation. A cell
    whose squares fall short, as when nobody in it is missing, is given the expected
    ones. With 5% of outcomes missing, false finds otherwise cost 4% of the information.
    """
    count, n = residuals.shape
    columns = [np.ones(n), surplus, *residuals]
    if units is None:
        columns += list(residuals**2)
    else:
        by_unit = Grid(units, int(units.max()) + 1)
        grids = (grid * by_unit for grid in grids)
    values, waiting, found = np.column_stack(columns), iter(grids), []
    while batch := list(itertools.islice(waiting, max(_BATCH_ELEMENTS // n, 1))):
        totals, starts = _totals(batch, values)
        if units is not None:
            parts = totals.reshape(-1, by_unit.size, count + 2)
            parts[..., 0] = parts[..., 0] > 0
            totals = np.hstack([parts.sum(axis=1), (parts[..., 2:] ** 2).sum(axis=1)])
            starts = starts // by_unit.size
        sizes, over, sums, squares = np.split(totals, [1, 2, 2 + count], axis=1)
        ratios = sums**2 / np.maximum(squares - np.minimum(over, 0), 1e-300)
        found.append(np.add.reduceat(np.hstack([ratios, sizes > 0, sizes]), starts))
    table = np.vstack(found)
    return Scores(table[:, :count], table[:, count], table[:, count + 1])


def _totals(grids: Sequence[Grid], values: Floats) -> tuple[Floats, Codes]:
    """Add up ``values`` in the cells of every grid, by one sparse product."""
    edges = np.cumsum([0, *(grid.size for grid in grids)])
    cells = np.empty((len(values), len(grids)), dtype=np.int32)
    for j, grid in enumerate(grids):
        np.add(grid.cell, edges[j], out=cells[:, j], casting="unsafe")
    pointers = np.arange(0, cells.size + 1, len(grids), dtype=np.int32)
    members = sparse.csc_array(
        (np.ones(cells.size), cells.ravel(), pointers), (edges[-1], len(values))
    )
    return members @ values, edges[:-1]
