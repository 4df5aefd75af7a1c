"""Structure that the basis misses, of any shape, and its removal from a test.

A test's moment is biased by the product of what the basis leaves of the response
probability and of the direction's mean. Whatever its shape, such structure makes rows
that are alike in a few coordinates have alike residuals. So every set of up to three
covariates is cut into cells, and where the residuals' means differ among the cells, the
test compares each row only with the others nearby.

Fitted values serve as coordinates too. They let a function of a score that adds up many
covariates be followed in one dimension. Where more than two covariates show structure,
the cells of one sharp cut of each are used as well.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.mar.basis import MOST_ROUNDS
from mnartest._core.mar.propensity import Propensity
from mnartest._core.mar.structure.cells import Coordinate, Grid, Layer
from mnartest._core.mar.structure.cuts import sharpest_cuts
from mnartest._core.mar.structure.subsets import (
    MOST_COORDINATES,
    Evidence,
    Subset,
    SubsetSearch,
)
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.rows import Covariate, Sample

# The chance of finding structure where there is none, which is shared among the sets of
# one, two and three covariates. A false find costs only a few percent of the test's
# information, so a pair whose product is in the basis has this level to itself.
_FALSE_ALARM = 0.1
_LARGEST_LEVEL = 0.02  # of any other set: a false find makes a large fit much slower
_FITTED_LEVEL = 0.005  # for each of the six sets of fitted values
_MOST_IN_TRIPLES = (
    12  # covariates, which make 220 triples: those with the most evidence
)
# The bias that is taken to remain after grids, and after sharp cuts, as a share of what
# they remove. Each is typical of the designs in the level study. Allowing for it
# brought the level there from 8% to 6%, and on random shapes from 39% to 28%.
_LEFT_BY_GRIDS, _LEFT_BY_CUTS = 0.4, 0.1


@dataclass(frozen=True)
class Structure:
    """Something that the basis misses.

    Attributes
    ----------
    covariates : the positions of those that it involves. Empty if it follows a fitted
        value, and so may involve any.
    layer : the local mean that removes it.
    share_left : the bias that is taken to remain, over the bias that is removed. None
        if it is judged by how much the layer's fine cells add to its coarse ones.
    """

    covariates: Subset
    layer: Layer
    share_left: float | None = None

    def take(self, rows: Codes) -> Structure:
        """Return the same cells for a resample of the ``rows``."""
        grids = tuple(Grid(grid.cell[rows], grid.size) for grid in self.layer.grids)
        return replace(self, layer=replace(self.layer, grids=grids))

    def remainder(self, before: Floats, after: Floats, weights: Floats) -> Floats:
        """Return what is taken to remain of the structure, once it is removed."""
        if self.share_left is None:
            return _LEFT_BY_GRIDS * self.layer.refinement(before, weights)
        return self.share_left * (before - after)


def find_hidden(
    sample: Sample, propensity: Propensity, direction: Floats, fitted: Floats
) -> tuple[Structure, ...]:
    """``direction`` is free of b(u), and ``fitted`` is the part that b(u) took."""
    count, rows, searched = len(sample.covariates), sample.search_rows, sample.searched
    pi, w = propensity.probability[rows], searched.weights
    residuals = np.vstack([searched.r - pi, direction[rows]])
    variances = 2 * residuals**2 @ w / searched.n
    if not count or not variances.all():
        return ()
    surplus = w * w.min() * (residuals[0] ** 2 - pi * (1 - pi)) / variances[0]
    # Structure that the two share shows most clearly in their sum or their difference.
    residuals = np.array([[1, 1], [1, -1]]) / np.sqrt(variances) @ residuals
    variables = [*sample.covariates, *_fitted_values(sample, propensity, fitted)]
    coordinates = [Coordinate(v.values[rows], v.is_factor) for v in variables]
    search = SubsetSearch(
        searched, coordinates, residuals, surplus, propensity.contents, sample.n
    )
    by_fitted = [
        search.evidence([(j,), (j + 1,), (j, j + 1)])
        for j in range(count, len(variables), 2)
    ]

    def on_all_rows(subset: Subset, parts: int) -> Layer:
        if searched is sample:
            return Layer.over([coordinates[j] for j in subset], parts)
        chosen = (variables[j] for j in subset)
        return Layer.over([Coordinate(v.values, v.is_factor) for v in chosen], parts)

    found = []
    for subset in _among_covariates(search, coordinates[:count]):
        parts = search.resolution(subset)
        layer = on_all_rows(subset, parts)
        search.remove(subset, parts)
        found.append(Structure(subset, layer, 0.0 if layer.is_exact else None))
    if found and count > 2:
        targets = np.vstack([searched.r, direction[rows] + fitted[rows]])
        found = _with_cuts(sample, found, sharpest_cuts(searched, targets))
    for evidence in by_fitted:
        if clear := {s: e for s, e in evidence.items() if e.pvalue < _FITTED_LEVEL}:
            subset = _strongest(clear)
            # Fitted values only estimate a score, so finer cells would gain nothing.
            layer = on_all_rows(subset, 2 * search.coarse_parts(len(subset)))
            found.append(Structure((), layer, _LEFT_BY_GRIDS))
    return tuple(found)


def _with_cuts(
    sample: Sample, found: list[Structure], cuts: dict[int, float]
) -> list[Structure]:
    """Allow for structure in several covariates, which may interact unseen.

    Finer cells would not show such an interaction, so a share of all the bias that is
    removed is taken to remain.
    """
    sizes = [len(structure.covariates) for structure in found]
    if MOST_COORDINATES in sizes or sizes.count(1) > 2:
        found = [
            f if f.layer.is_exact else replace(f, share_left=_LEFT_BY_GRIDS)
            for f in found
        ]
    involved = set(cuts).union(*(structure.covariates for structure in found))
    if len(cuts) < 2 or len(involved) < 3:
        return found
    above = (sample.covariates[j].values > cuts[j] for j in cuts)
    sides = [Coordinate(side.astype(float)) for side in above]
    last = Structure(tuple(sorted(cuts)), Layer.over(sides, 2), _LEFT_BY_CUTS)
    return [*found, last]


def _fitted_values(
    sample: Sample, propensity: Propensity, fitted: Floats
) -> list[Covariate]:
    """Return the fitted log odds and the fitted direction: on b(u), then on u alone."""
    if len(sample.covariates) < 2:
        return []
    curved = np.vstack([propensity.gamma @ propensity.basis, fitted])
    fits = np.vstack([curved, curved @ sample.u.T @ sample.u])
    fits /= np.maximum(np.abs(fits).max(axis=1, keepdims=True), 1e-300)
    # Rows whose fits differ by rounding error alone must stay tied.
    return [Covariate(row, False) for row in fits.round(9)]


def _strongest(evidence: dict[Subset, Evidence]) -> Subset:
    return max(evidence, key=lambda subset: evidence[subset].excess)


def _among_covariates(
    search: SubsetSearch, covariates: list[Coordinate]
) -> Iterator[Subset]:
    """Yield the strongest set, and look again once the caller has removed it."""
    every = range(len(covariates))
    singles = [(j,) for j in every if not covariates[j].is_exact(2)]
    evidence = search.evidence([*singles, *itertools.combinations(every, 2)])
    strength = np.zeros(len(every))
    for subset, found in evidence.items():
        strength[list(subset)] += found.excess
    leading = sorted(np.argsort(-strength)[:_MOST_IN_TRIPLES].tolist())
    evidence |= search.evidence(itertools.combinations(leading, 3))
    tried = Counter(map(len, evidence))

    def level(subset: Subset) -> float:
        if subset in search.products:
            return _FALSE_ALARM
        return min(_FALSE_ALARM / len(tried) / tried[len(subset)], _LARGEST_LEVEL)

    for _ in range(MOST_ROUNDS):
        evidence = {s: e for s, e in evidence.items() if e.pvalue < level(s)}
        if not evidence:
            return
        first = _strongest(evidence)
        subset = search.completed(first)
        yield subset
        others = (s for s in evidence if s != first and not set(s) <= set(subset))
        evidence = search.evidence(others)
