"""A basis kept in parts, so that adding a few columns never copies the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mnartest._core.numerics.blocks import Floats, each_block, gram, sum_blocks
from mnartest._core.numerics.linalg import inverse_root

_NEW_SHARE = 1e-8  # of a column's mean square; a smaller remainder is rounding error
WIDEST_BLOCK = 32  # products of wide matrices need long blocks to run at full speed


@dataclass(frozen=True)
class Columns:
    """Variables, one to a row of each of ``parts``. The first is the constant."""

    parts: tuple[Floats, ...]

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def beside(self, *extra: Floats) -> Columns:
        """Return these columns and ``extra``, over the rows that all of them have."""
        n = min(part.shape[1] for part in (*self.parts, *extra))
        return Columns(tuple(p[:, :n] for p in (*self.parts, *extra) if len(p)))

    def extended(self, extra: Floats, weights: Floats) -> Columns:
        """Add what is new in ``extra``, as uncorrelated columns of unit variance."""
        new = self.novelty(extra, weights)[0]
        return self.beside(new) if len(new) else self

    def novelty(self, extra: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return what is new in ``extra``, and the matrix that mixed it so.

        These columns must be orthonormal under ``weights``, which have mean one.
        """
        n = len(weights)
        left = extra - (extra @ weights / n)[:, None]
        scale = np.sqrt(np.einsum("ji,ji,i->j", left, left, weights) / n)
        scale[scale <= _NEW_SHARE * np.abs(extra[:, 0])] = np.inf
        left -= self.combine(self.totals(left * weights) / n)
        moments = gram(left, weights) / np.outer(scale, scale) / n
        mixing = inverse_root(moments, _NEW_SHARE) / scale
        return mixing @ left, mixing

    def combine(self, coefficients: Floats, rows: slice = slice(None)) -> Floats:
        """Return ``coefficients @ columns``."""
        first, *others = self.parts
        start = len(first)
        total = mix(coefficients[..., :start], first[:, rows])
        for part in others:
            total += mix(coefficients[..., start : start + len(part)], part[:, rows])
            start += len(part)
        return total

    def totals(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """Return ``values @ columns.T``, for ``values`` that cover just ``rows``."""
        return np.concatenate([values @ p[:, rows].T for p in self.parts], axis=-1)

    def gram(self, weights: Floats, rows: slice) -> Floats:
        """Return the second moments of ``rows``. ``weights`` cover just those."""
        chosen = Columns(tuple(part[:, rows] for part in self.parts))
        return chosen._gram(lambda columns, block: weights[block], len(weights))

    def exp_gram(self, slopes: Floats, weights: Floats, tilt: Floats) -> Floats:
        """Return the first rows' second moments, times ``exp(slopes'b - tilt)``."""
        return self._gram(
            lambda columns, k: weights[k] * np.exp(mix(slopes, columns) - tilt[k]),
            len(weights),
        )

    def _gram(self, weigh: Callable[[Floats, slice], Floats], count: int) -> Floats:
        def work(block: slice) -> tuple[Floats]:
            columns = self._stacked(block)
            scaled = columns * np.sqrt(weigh(columns, block))
            return (scaled @ scaled.T,)

        return sum_blocks(work, slice(0, count), self._width)[0]

    def distances(self, metric: Floats, rows: slice) -> Floats:
        """Return ``b' metric b`` for the column ``b`` of each of ``rows``."""

        def work(block: slice) -> Floats:
            columns = self._stacked(block)
            return np.einsum("ji,ji->i", metric @ columns, columns)

        return np.concatenate(list(each_block(work, rows, self._width)))

    def _stacked(self, block: slice) -> Floats:
        if len(self.parts) == 1:
            return self.parts[0][:, block]
        return np.concatenate([part[:, block] for part in self.parts])

    @property
    def _width(self) -> int:
        return min(len(self), WIDEST_BLOCK)


def mix(coefficients: Floats, variables: Floats) -> Floats:
    """Return ``coefficients @ variables``, which NumPy is slow at for one variable."""
    if len(variables) == 1:
        return coefficients * variables[0]
    return coefficients @ variables
