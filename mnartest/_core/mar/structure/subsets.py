"""Which few coordinates make rows alike in their residuals, and how finely."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from mnartest._core.mar.basis import FALSE_ENTRY
from mnartest._core.mar.structure.cells import (
    Coordinate,
    Grid,
    Layer,
    Scores,
    grid_of,
    score_grids,
)
from mnartest._core.numerics.blocks import Floats
from mnartest._core.sample.rows import Sample

Subset = tuple[int, ...]

# A search cuts n rows into about n^0.4 cells, the best rate for a chi-square test.
_CELLS_POWER = 0.4
# A spline does not follow cells exactly, so each of its columns takes only this much of
# a degree of freedom from their test. With no such allowance the level on random shapes
# was 4 points higher.
_SPLINE_OVERLAP = 0.8
MOST_COORDINATES = 4  # past this, even the coarsest cells hold too few rows
# A coordinate is cut into this many parts for each standard error of bias that is seen.
# That leaves about a fifth of a standard error in the designs of the level study.
_PARTS_PER_BIAS = 10
_LEAST_FINENESS = 3.0  # times the search's own cells, which are very wide in a tail
# Cells per independent unit. Each costs about two units of information, so a test
# usually keeps four fifths. No grid is tried that has more than the second.
USUAL_DENSITY, _GREATEST_DENSITY = 0.1, 1 / 3
_CLEARLY_FINER = 2.5  # standard errors by which a finer grid must show more structure
# A covariate's p-value for joining a set is multiplied by this if the basis has its
# product with a member. Without that the level on random shapes was 3 points higher.
_PRODUCT_ODDS = 1e-4


@dataclass(frozen=True)
class Evidence:
    """A set's p-value, and its chi-square's excess in standard deviations."""

    pvalue: float
    excess: float


class SubsetSearch:
    """Tests of cells on ``sample``, whose ``residuals`` lose each layer that is found.

    The first coordinates are the covariates, and ``contents`` is that of the basis. The
    basis was fitted to ``n`` rows, of which ``sample`` may be a part. ``surplus`` is as
    in :func:`score_grids`.
    """

    def __init__(
        self,
        sample: Sample,
        coordinates: Sequence[Coordinate],
        residuals: Floats,
        surplus: Floats,
        contents: Mapping[Subset, int],
        n: int,
    ) -> None:
        self._sample, self._coordinates = sample, coordinates
        self._thinning = n / sample.n
        self._residuals, self._surplus, self._contents = residuals, surplus, contents
        self._cut = functools.cache(lambda j, parts: coordinates[j].cut(parts))
        # Two covariates whose product is in the basis seldom interact in just that way.
        # Many such pairs point instead to a smooth surface, which the basis follows.
        pairs = {key for key in contents if len(key) == 2}
        self.products = pairs if len(pairs) <= MOST_COORDINATES else set()

    def coarse_parts(self, dimensions: int) -> int:
        return max(round(self._sample.n ** (_CELLS_POWER / dimensions)), 2)

    def _cuts(self, subset: Iterable[int], dimensions: int) -> list[Grid]:
        return [self._cut(j, self.coarse_parts(dimensions)) for j in subset]

    def _score(self, grids: Iterable[Grid]) -> Scores:
        weighted = self._residuals * self._sample.weights
        return score_grids(grids, weighted, self._surplus, self._sample.units)

    def _absorbed(self, subset: Subset, dimensions: int) -> float:
        """Return the cells' degrees of freedom that the basis has already taken up."""
        parts, total = self.coarse_parts(dimensions), 0.0
        for key in (*zip(subset), *itertools.combinations(subset, 2)):
            if key in self._contents:
                df = math.prod(self._cut(j, parts).size - 1 for j in key)
                is_exact = all(self._coordinates[j].is_exact(parts) for j in key)
                overlap = 1.0 if is_exact else _SPLINE_OVERLAP
                total += overlap * min(self._contents[key], df)
        return total / self._thinning

    def evidence(self, subsets: Iterable[Subset]) -> dict[Subset, Evidence]:
        """Test the sets whose coarse cells are not too many for the rows."""
        cuts = {subset: self._cuts(subset, len(subset)) for subset in subsets}
        most = self._sample.n * _GREATEST_DENSITY
        usable = [s for s in cuts if math.prod(cut.size for cut in cuts[s]) <= most]
        if not usable:
            return {}
        scores = self._score(functools.reduce(operator.mul, cuts[s]) for s in usable)
        absorbed = [self._absorbed(s, len(s)) for s in usable]
        df = np.maximum(scores.cells - 1 - absorbed, 1)
        statistic = scores.statistics.max(axis=1)  # of two, so p is doubled
        pvalues, excess = 2 * chdtrc(df, statistic), (statistic - df) / np.sqrt(2 * df)
        return dict(zip(usable, map(Evidence, pvalues, excess), strict=True))

    def completed(self, subset: Subset) -> Subset:
        """Add the covariates that improve the set, and drop any that it can spare."""
        count = len(self._sample.covariates)
        while len(subset) < min(MOST_COORDINATES, count):
            others = [j for j in range(count) if j not in subset]
            pvalues = self._joining_pvalues(subset, others)
            if pvalues.min() >= FALSE_ENTRY / count:
                break
            subset = tuple(sorted((*subset, others[pvalues.argmin()])))
        return self._sharpest_part(subset)

    def _sharpest_part(self, subset: Subset) -> Subset:
        """Drop a covariate if as many cells of the others explain more without it.

        One that is correlated with the others improves on their coarse cells, even if
        it has no part in the structure.
        """
        if len(subset) < 3:
            return subset
        sets = [subset, *itertools.combinations(subset, len(subset) - 1)]
        cells = USUAL_DENSITY * self._sample.n
        scores = self._score(
            grid_of([self._coordinates[j] for j in s], round(cells ** (1 / len(s))))
            for s in sets
        )
        best = sets[np.argmax(scores.statistics.max(axis=1) - scores.cells)]
        return subset if best == subset else self._sharpest_part(best)

    def _joining_pvalues(self, base: Subset, others: Sequence[int]) -> Floats:
        """Return the p-value of cutting the cells of ``base`` by each of ``others``."""
        dimensions = len(base) + 1
        grid = grid_of(
            [self._coordinates[j] for j in base], self.coarse_parts(dimensions)
        )
        finer = [(grid * cut).compacted() for cut in self._cuts(others, dimensions)]
        scores = self._score([grid, *finer])
        gain = (scores.statistics[1:] - scores.statistics[0]).max(axis=1)
        df = scores.cells[1:] - scores.cells[0]
        df -= [self._absorbed((j,), dimensions) for j in others]
        pvalues = 2 * chdtrc(np.maximum(df, 1), np.maximum(gain, 0))
        has_product = [
            any((min(j, k), max(j, k)) in self.products for k in base) for j in others
        ]
        pvalues = np.where(has_product, _PRODUCT_ODDS * pvalues, pvalues)
        return np.where(
            scores.cells[1:] > _GREATEST_DENSITY * scores.units[1:], 1, pvalues
        )

    def resolution(self, subset: Subset) -> int:
        """Return the parts to cut each coordinate into, for a test on every row."""
        coordinates = [self._coordinates[j] for j in subset]
        choices, scores = self._ever_finer(coordinates)
        free = np.maximum(scores.units - scores.cells, 1)
        # The covariance of the two residuals' means in cells: the bias of a moment.
        shared = np.abs(np.subtract(*scores.statistics.T)) / (2 * free)
        noise = np.sqrt(scores.cells) / free
        # The largest that is clear of its noise, plus what the search could not see.
        bias = (shared - noise).max() + 2 * noise[0]
        bias *= math.sqrt(scores.units[0] * self._thinning)

        def is_fine_enough(k: int) -> bool:
            error = np.sqrt(np.abs(noise[k:] ** 2 - noise[k] ** 2))
            return bool((shared[k:] - shared[k] <= _CLEARLY_FINER * error).all())

        needed = choices[next(filter(is_fine_enough, range(len(choices))))]
        has_all_values = all(c.is_exact(choices[-1]) for c in coordinates)
        if has_all_values and needed > choices[0]:
            return choices[-1]
        usual, most = self._thinning ** (1 / len(subset)) * np.interp(
            [USUAL_DENSITY, _GREATEST_DENSITY / 2], scores.cells / scores.units, choices
        )
        least = _LEAST_FINENESS ** (1 / len(subset)) * choices[0]
        parts = min(max(_PARTS_PER_BIAS * bias, least), usual)
        if needed > choices[0]:  # the layer's coarse grid must follow it too
            parts = max(parts, min(2 * needed, most), needed)
        return round(parts)

    def _ever_finer(
        self, coordinates: Sequence[Coordinate]
    ) -> tuple[list[int], Scores]:
        """Score ever finer grids, each with about twice the cells of the last."""
        choices = [self.coarse_parts(len(coordinates))]
        scored = [self._score([grid_of(coordinates, choices[0])])]
        while not all(c.is_exact(choices[-1]) for c in coordinates):
            parts = math.ceil(choices[-1] * 2 ** (1 / len(coordinates)))
            scores = self._score([grid_of(coordinates, parts)])
            if scores.cells[0] > _GREATEST_DENSITY * scores.units[0]:
                break
            choices.append(parts)
            scored.append(scores)
        fields = zip(*(vars(scores).values() for scores in scored), strict=True)
        return choices, Scores(*map(np.concatenate, fields))

    def remove(self, subset: Subset, parts: int) -> None:
        """Take out of the residuals what ``parts`` would take out on every row."""
        coordinates = [self._coordinates[j] for j in subset]
        if not all(coordinate.is_exact(parts) for coordinate in coordinates):
            parts = math.ceil(parts / self._thinning ** (1 / len(subset)))
        layer = Layer.over(coordinates, parts)
        self._residuals = layer.remove(self._residuals, self._sample.weights)
