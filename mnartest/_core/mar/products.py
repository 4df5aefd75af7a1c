"""Every product of two covariates, scored at once by one matrix product."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from mnartest._core.mar.axis import Axis, Term
from mnartest._core.numerics.blocks import Codes, Floats, gram
from mnartest._core.numerics.linalg import eigen

# Whitening is what lets the product of two correlated covariates show beside their
# squares. A direction with less variance than this is scaled as if it had this much.
_LEAST_VARIANCE = 0.01
# A factor with more levels is left to the cells, as its products would fill the basis.
_MOST_LEVELS = 32


class Products:
    """The covariates, centred and whitened on the rows in ``sampled``.

    Numbers are whitened together and symmetrically, and each factor by itself, so that
    no score depends on their order, sign, units or reference level.
    """

    def __init__(self, axes: Sequence[Axis], sampled: slice) -> None:
        numbers = [axis for axis in axes if not axis.is_factor]
        factors = [a for a in axes if a.is_factor and a.linear.size < _MOST_LEVELS]
        self._axes = [*numbers, *factors]
        sizes = [axis.linear.size for axis in self._axes]
        self._edges = np.cumsum([0, *sizes])
        self._spans = [slice(*ends) for ends in itertools.pairwise(self._edges)]
        # A number's square is a product too, unless the number has only two values.
        self._is_pair = np.triu(np.ones((len(sizes), len(sizes)), dtype=bool), 1)
        self._is_pair |= np.diag(np.array([a.can_bend for a in self._axes], dtype=bool))
        self.pairs = np.argwhere(self._is_pair)
        self.sizes = np.outer(sizes, sizes)[self._is_pair]
        if not len(self.pairs):
            return
        raw = self._raw(sampled)
        self._mean = raw.mean(axis=1, keepdims=True)
        raw -= self._mean
        moments = gram(raw) / raw.shape[1]
        self._change = np.zeros_like(moments)
        together = slice(len(numbers))
        self._change[together, together] = _inverse_root(
            moments[together, together], _LEAST_VARIANCE
        )
        for span in self._spans[len(numbers) :]:
            self._change[span, span] = _inverse_root(moments[span, span], 1e-9)
        self._columns = self._change @ raw

    def _raw(self, rows: slice) -> Floats:
        return np.concatenate([axis.linear.build(rows) for axis in self._axes])

    def _whitened(self, rows: slice) -> Floats:
        return self._change @ (self._raw(rows) - self._mean)

    def _by_pair(self, matrix: Floats) -> Floats:
        """Add up each pair's block of ``matrix``."""
        starts = self._edges[:-1]
        blocks = np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1)
        return blocks[self._is_pair]

    def chi_squares(self, residual: Floats, units: Codes | None) -> Floats:
        """Return each pair's score statistic, on ``sizes`` degrees of freedom."""
        x = self._columns
        if units is None:
            lengths = np.add.reduceat(x * x, self._edges[:-1])
            variance = gram(lengths, residual**2)[self._is_pair]
        else:
            members = np.split(np.argsort(units), np.cumsum(np.bincount(units))[:-1])
            parts = ((x[:, rows] * residual[rows]) @ x[:, rows].T for rows in members)
            variance = self._by_pair(np.asarray(sum(part**2 for part in parts)))
        squares = self._by_pair(gram(x, residual) ** 2)
        return (
            self.sizes * squares / np.maximum(variance, 1e-12 * (residual @ residual))
        )

    def axes_of(self, pair: int) -> set[Axis]:
        return {self._axes[j] for j in self.pairs[pair]}

    def term(self, pair: int) -> Term:
        first, second = (self._spans[j] for j in self.pairs[pair])

        def build(rows: slice) -> Floats:
            x = self._whitened(rows)
            return (x[first, None] * x[second]).reshape(-1, x.shape[1])

        return Term(int(self.sizes[pair]), build)

    def blend(self, residual: Floats) -> Term:
        """Return one column: all the products, each weighted by its score."""
        owner = np.repeat(np.arange(len(self._axes)), np.diff(self._edges))
        counted = (self._is_pair | self._is_pair.T)[np.ix_(owner, owner)]
        scores = gram(self._columns, residual) * counted

        def build(rows: slice) -> Floats:
            x = self._whitened(rows)
            return np.einsum("ji,ji->i", scores @ x, x)[None]

        return Term(1, build)


def _inverse_root(moments: Floats, least: float) -> Floats:
    """Return the symmetric inverse root of the correlations, over the spreads."""
    spread = np.sqrt(moments.diagonal())
    spread = np.where(spread > 0, spread, np.inf)
    values, vectors = eigen(moments / np.outer(spread, spread))
    return (vectors / np.sqrt(np.maximum(values, least))) @ vectors.T / spread
