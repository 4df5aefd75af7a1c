"""Incomplete rows of a normal sample, arranged so that an EM step is cheap.

A constant stands first among the variables, so the only parameter is the matrix of
second moments. With K its inverse, the missing part m of a row has the conditional
covariance inv(K_mm) and the conditional mean -inv(K_mm) K_mo x_o.

That mean is linear in the row, so the rows of a common pattern can be replaced by a
few with the same cross-products. Rows with rare patterns stay as they are, and are
batched by how many values they lack, so that no step loops over patterns in Python.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._core.numerics.blocks import BLOCK_ELEMENTS, Codes, Floats
from mnartest._core.numerics.linalg import eigen
from mnartest._core.numerics.patterns import Patterns


@dataclass(frozen=True)
class Batch:
    """Rows that all lack the same number of variables.

    Attributes
    ----------
    rows : one row of data to a row, the constant first, and 0 for what is missing.
    lacking : the variables that each pattern lacks, one pattern to a column.
    sizes : how many rows of the data each pattern stands for.
    pattern : for each of ``rows``, its column of ``lacking``.
    """

    rows: Floats
    lacking: Codes
    sizes: Codes
    pattern: Codes

    def conditional(self, precision: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rows filled in, and each pattern's inv(K_mm) and log det K_mm."""
        stack = precision[self.lacking[:, None], self.lacking].transpose(2, 0, 1)
        spread: Any = np.linalg.inv(stack).transpose(1, 2, 0)
        width = len(precision)
        cells = self.lacking[:, self.pattern] + width * np.arange(len(self.rows))
        products = (self.rows @ precision).take(cells)
        filled = self.rows.copy()
        filled.put(cells, -(spread.take(self.pattern, axis=2) * products).sum(axis=1))
        return filled, spread, np.linalg.slogdet(stack)[1]

    def expected(self, precision: Floats) -> tuple[Floats, float]:
        """Return the expected cross-products, and the batch's part of the deviance."""
        filled, spread, log_det = self.conditional(precision)
        products, width = filled.T @ filled, len(precision)
        deviance = float((products * precision).sum() + self.sizes @ log_det)
        cells = (width * self.lacking[:, None] + self.lacking).ravel()
        unseen = np.bincount(cells, (spread * self.sizes).ravel(), width**2)
        return products + unseen.reshape(width, width), deviance


def condensed(rows: Floats, patterns: Patterns) -> list[Batch]:
    """Return batches with the same cross-products as ``rows`` in every pattern."""
    width = rows.shape[1]
    order = np.argsort(patterns.of_row, kind="stable")
    ends = np.cumsum(patterns.sizes)
    common = patterns.sizes > 2 * width
    keep = ~common[patterns.of_row]
    parts, labels = [rows[keep]], [patterns.of_row[keep]]
    for j in np.flatnonzero(common):
        members = rows[order[ends[j] - patterns.sizes[j] : ends[j]]]
        values, vectors = eigen(members.T @ members)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        root[:, 1:][:, patterns.gaps[:, j]] = 0.0
        parts.append(root)
        labels.append(np.full(width, j))
    return list(batches(np.concatenate(parts), np.concatenate(labels), patterns))


def batches(rows: Floats, of_row: Codes, patterns: Patterns) -> Iterator[Batch]:
    """Cut ``rows``, whose patterns are ``of_row``, into batches of whole patterns."""
    lacks = patterns.gaps.sum(axis=0)[of_row]
    order = np.lexsort((of_row, lacks))
    for group in np.split(order, np.flatnonzero(np.diff(lacks[order])) + 1):
        count, labels = int(lacks[group[0]]), of_row[group]
        length = max(BLOCK_ELEMENTS // max(count**2, rows.shape[1]), 1)
        cuts = np.unique(np.searchsorted(labels, labels[::length]))
        for members in np.split(group, cuts[1:]):
            used, pattern = np.unique(of_row[members], return_inverse=True)
            variables = np.nonzero(patterns.gaps[:, used].T)[1]
            lacking = 1 + variables.reshape(len(used), count).T.copy()
            yield Batch(rows[members], lacking, patterns.sizes[used], pattern)
