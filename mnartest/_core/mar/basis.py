"""The basis b(u) on which response and the instrument are regressed.

It follows what is smooth: a spline of each covariate, and products of two. A term that
drives both response and the instrument looks like MNAR if it is left out, so splines
grow and products join while they predict either. The search never relates response to
the instrument, so it cannot absorb the signal that the tests look for. Every other
shape is left to ``hidden``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from mnartest._core.mar.axis import Axis, Term, spline_df, stored
from mnartest._core.mar.products import Products
from mnartest._core.mar.propensity import Propensity, fit_propensity
from mnartest._core.numerics.blocks import Codes, Floats, each_block, gram, sum_blocks
from mnartest._core.numerics.linalg import standardise, whitener
from mnartest._core.sample.rows import Sample
from mnartest._core.sample.variance import cluster_totals

# A logistic fit needs about this many rows of the rarer kind, observed or missing, for
# each column. Terms that show clear evidence may go to half as many.
_ROWS_PER_COLUMN = 4
# Curved columns that are taken on trust, shared among the numeric covariates. Time is
# quadratic in the size of the basis, so any more must show evidence.
_TRUSTED_CURVES = 12
FALSE_ENTRY = 0.05  # the chance that a round adds a term by mistake, which costs little
MOST_ROUNDS = 8  # of a forward search. Two or three are usual
# Each round scores every term against each instrument. Of more than these, as with a
# factor, it takes the combinations that b(u) predicts best.
_MOST_TARGETS = 4


def fit_response_basis(sample: Sample, target: Floats | None = None) -> Propensity:
    """Choose b(u), and fit the response model on it.

    The basis follows response and the rows of ``target``: by default the instrument,
    if the sample has one.
    """
    search = _Search(sample, sample.z if target is None else target)
    for _ in range(MOST_ROUNDS):
        fit = search.fit()
        if not search.grow(fit):
            break
    else:
        fit = search.fit()
    if search.searched is not sample:
        basis = _orthonormal(search.terms, slice(0, sample.n, 1), sample.weights)
        fit = fit_propensity(sample, basis)
    return replace(fit, contents=search.contents())


@dataclass(frozen=True)
class _Candidate:
    """A term that is significant, with the call that adds it to the basis."""

    excess: float  # of its chi-square over the degrees of freedom
    size: int
    enter: Callable[[], None]


class _Search:
    """The terms so far, and the rows on which more are sought."""

    def __init__(self, sample: Sample, target: Floats) -> None:
        self._rows = rows = sample.search_rows
        self.searched = sample.searched
        self._units, self._target = self.searched.units, target[:, rows]
        if len(target):
            self._target = standardise(self._target, self.searched.weights)
        axes = [Axis(c.values, c.is_factor, rows) for c in sample.covariates]
        self._axes, self._fixed = axes, [stored(sample.u)]
        self._fixed += [a.linear for a in axes if not _is_spanned(a, sample.u)]
        if sample.own_terms is not None:
            self._fixed.append(stored(standardise(sample.own_terms, sample.weights)))

        rarer = min(sample.n_observed, sample.n - sample.n_observed)
        room = rarer * sample.effective_share / _ROWS_PER_COLUMN
        self._largest = 2 * room
        bendable = [axis for axis in axes if axis.can_bend]
        spare = int(np.clip(room - len(sample.u), 0, _TRUSTED_CURVES))
        trusted = 1 + spare // max(len(bendable), 1)
        self._curves: dict[Axis, Term | None] = {}
        self._fuller: dict[Axis, Term | None] = {}  # splines that must show evidence
        for axis in bendable:
            count = sample.variance.independent_values(axis.values)
            df = spline_df(count * sample.effective_share)
            self._curves[axis] = axis.curve(min(df, trusted))
            if df > trusted:
                self._fuller[axis] = axis.curve(df)
        self._products = Products(axes, rows)
        self._entered: set[int] = set()

    @property
    def terms(self) -> list[Term]:
        return [*self._fixed, *filter(None, self._curves.values())]

    def contents(self) -> dict[tuple[int, ...], int]:
        """See :class:`Propensity`."""
        sizes: dict[tuple[int, ...], int] = {}
        for j, axis in enumerate(self._axes):
            curve = self._curves.get(axis)
            sizes[j,] = axis.linear.size + (curve.size if curve else 0)
        for pair in self._entered:
            key = tuple(sorted(map(self._axes.index, self._products.axes_of(pair))))
            sizes[key] = sizes.get(key, 0) + int(self._products.sizes[pair])
        return sizes

    def fit(self) -> Propensity:
        basis = _orthonormal(self.terms, self._rows, self.searched.weights)
        return fit_propensity(self.searched, basis)

    def grow(self, fit: Propensity) -> bool:
        """Add the terms that predict the residuals best, and say if there were any."""
        count = len(self._fuller) + len(self._products.pairs)
        if not count:
            return False
        residuals = self._residuals(fit)
        level = FALSE_ENTRY / (count * len(residuals))
        found = self._fuller_curves(fit.basis, residuals, level)
        if len(self._products.pairs):
            found += self._pairs(residuals, level, alone=not found)
        room = max(self._largest - len(fit.basis), 2)
        found = sorted((c for c in found if c.size <= room), key=lambda c: -c.excess)
        for candidate in found:
            if candidate.size <= room:
                candidate.enter()
                room -= candidate.size
        return bool(found)

    def _residuals(self, fit: Propensity) -> Floats:
        """Return the weights times response's residual, and each target's."""
        sample, target = self.searched, self._target
        slopes = gram(target, sample.weights, fit.basis) / sample.n
        if len(target) > _MOST_TARGETS:
            leading = np.linalg.svd(slopes, full_matrices=False)[0][:, :_MOST_TARGETS].T
            target, slopes = leading @ target, leading @ slopes
        left = np.vstack([sample.r - fit.probability, target - slopes @ fit.basis])
        return left * sample.weights

    def _fuller_curves(
        self, basis: Floats, residuals: Floats, level: float
    ) -> list[_Candidate]:
        found, w = [], self.searched.weights
        for axis, term in self._fuller.items():
            if term is None:
                continue
            columns = standardise(term.build(self._rows), w)
            columns -= (columns * w) @ basis.T / len(w) @ basis
            columns = whitener(gram(columns, w) / len(w), 1e-6) @ columns
            if not len(columns):
                continue
            statistic = max(_chi_square(columns, e, self._units) for e in residuals)
            if chdtrc(len(columns), statistic) < level:
                enter = partial(self._enter_curve, axis)
                found.append(_Candidate(statistic - len(columns), term.size, enter))
        return found

    def _pairs(self, residuals: Floats, level: float, alone: bool) -> list[_Candidate]:
        """Return the significant products, or else the sum of many faint ones.

        The sum is tried only if it is ``alone``, with no spline ready to grow.
        """
        products, sizes = self._products, self._products.sizes
        statistics = np.array([products.chi_squares(e, self._units) for e in residuals])
        best = statistics.max(axis=0)
        found = [
            _Candidate(best[j] - sizes[j], sizes[j], partial(self._enter_pair, j))
            for j in np.flatnonzero(chdtrc(sizes, best) < level).tolist()
            if j not in self._entered and sizes[j] <= self._largest / 2
        ]
        if found or not alone:
            return found
        is_open = ~np.isin(np.arange(len(sizes)), list(self._entered))
        df, totals = sizes[is_open].sum(), statistics[:, is_open].sum(axis=1)
        return [
            _Candidate(total - df, 1, partial(self._fixed.append, products.blend(e)))
            for total, e in zip(totals, residuals, strict=True)
            if df and chdtrc(df, total) < FALSE_ENTRY / len(residuals)
        ]

    def _enter_curve(self, axis: Axis) -> None:
        self._curves[axis] = self._fuller.pop(axis)

    def _enter_pair(self, pair: int) -> None:
        self._entered.add(pair)
        self._fixed.append(self._products.term(pair))


def _chi_square(columns: Floats, residual: Floats, units: Codes | None) -> float:
    """Return the score statistic of uncorrelated columns, with a pooled variance."""
    parts = columns * residual
    if units is not None:
        parts = cluster_totals(parts, units, units.max() + 1)
    return (
        len(parts) * (parts.sum(axis=1) ** 2).sum() / max(np.vdot(parts, parts), 1e-300)
    )


def _is_spanned(axis: Axis, u: Floats) -> bool:
    """Return whether the model's columns, which are orthonormal, span the covariate."""
    n = u.shape[1]
    if not axis.is_factor:
        column = axis.linear.build(slice(None))[0]
        return bool(((u @ column) ** 2).sum() / n > (1 - 1e-11) * (column @ column))
    codes = axis.values.astype(np.intp)
    counts = np.bincount(codes)
    used = counts > 0
    explained = (cluster_totals(u, codes, len(counts))[:, used] ** 2).sum(axis=0)
    return bool((explained / n > (1 - 1e-9) * counts[used]).all())


def _orthonormal(terms: Sequence[Term], rows: slice, weights: Floats) -> Floats:
    """Return the constant, then uncorrelated columns that span the terms."""
    size, n = sum(term.size for term in terms), len(weights)
    basis = np.empty((1 + size, n))
    basis[0] = 1.0
    if not size:
        return basis
    width, every = min(size, 32), slice(0, n)

    def fill(block: slice) -> tuple[Floats, Floats]:
        source = slice(block.start * rows.step, block.stop * rows.step, rows.step)
        columns = basis[1:, block]
        np.concatenate([term.build(source) for term in terms], out=columns)
        return columns @ weights[block], gram(columns, weights[block])

    total, squares = sum_blocks(fill, every, width)
    mean = total / n
    covariance = squares / n - np.outer(mean, mean)
    constant = covariance.diagonal() <= 1e-11 * mean**2
    covariance[constant] = covariance[:, constant] = 0.0
    change = whitener(covariance, 1e-10)
    change = np.column_stack([-change @ mean, change])

    def whiten(block: slice) -> None:
        basis[1 : 1 + len(change), block] = change @ basis[:, block]

    for _ in each_block(whiten, every, width):
        pass
    return basis[: 1 + len(change)]
