"""Find linearly dependent columns, whatever their units and their means."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Mask

_TOLERANCE = 1e-7  # of a column's spread, as in R's lm
_ROUNDING = 1e-14  # of the size of the numbers that were combined
_CLEARLY_INDEPENDENT = 1e-9  # an eigenvalue that a Gram matrix still resolves
_BLOCK_CELLS = 1 << 18


def check_rank(
    exog: Floats, observed: Mask, names: Sequence[str], n_covariate_columns: int
) -> None:
    """Refuse a design that lacks full column rank where the outcome is observed."""
    among_observed = first_dependent(exog, observed)
    if among_observed is None:
        return
    everywhere = first_dependent(exog, None)
    column, others = everywhere or among_observed
    name, partners = names[column], listing(names[k] for k in others)
    values = exog[:, column] if everywhere else exog[observed, column]
    where = "" if everywhere else " among the rows with an observed outcome"
    if np.ptp(values) <= 100 * _ROUNDING * np.abs(values).max() or not others:
        if where:
            where += f" (the outcome is missing wherever it is not {values[0]:g})"
        raise MNARTestError(
            f"{name!r} is constant{where}, so its coefficient cannot be estimated. "
            "Remove the term, or merge the levels of a factor in it."
        )
    if everywhere and column >= n_covariate_columns > max(others):
        raise instrument_error(name, f"a linear combination of {partners}")
    raise MNARTestError(
        f"{name!r} is collinear with {partners}{where}, so their coefficients "
        "cannot be told apart. Remove one of these terms. (If they are powers or "
        "products of a variable with a large mean, centre it first.)"
    )


def instrument_error(name: str, relation: str) -> MNARTestError:
    return MNARTestError(
        f"The instrument {name!r} is a function of the covariates: it is {relation}. "
        "An instrument must vary among rows with the same covariates. Choose "
        "another, or remove the covariates that determine it."
    )


def first_dependent(x: Floats, rows: Mask | None) -> tuple[int, list[int]] | None:
    """Return the first column that earlier ones span, and those that it needs."""
    low, high = x.min(axis=0), x.max(axis=0)
    size = np.maximum(np.maximum(high, -low), np.finfo(float).tiny)
    constant = low == high
    count, total = 0, np.zeros(len(size))
    for block in _blocks(x, rows, size):
        count += block.shape[1]
        total += block.sum(axis=1)
    mean = total / count
    gram = np.zeros((len(size), len(size)))
    for block in _blocks(x, rows, size):
        block -= mean[:, None]
        gram += block @ block.T
    spread = np.sqrt(gram.diagonal())
    norm = np.sqrt(spread**2 + count * mean**2)
    varying = ~constant
    if constant.sum() <= 1 and norm.all() and (spread > 1e-8 * norm)[varying].all():
        scale = spread[varying]
        correlation = gram[varying][:, varying] / scale / scale[:, None]
        if (np.linalg.eigvalsh(correlation) > _CLEARLY_INDEPENDENT).all():
            return None
    # The Gram matrix squares the condition number, so a close call needs a QR.
    triangle = np.zeros_like(gram)
    triangle[0] = np.sqrt(count) * mean
    for block in _blocks(x, rows, size):
        stacked = np.vstack([triangle, block.T - mean])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    return _first_small_pivot(triangle, spread, norm)


def _first_small_pivot(
    triangle: Floats, spread: Floats, norm: Floats
) -> tuple[int, list[int]] | None:
    inverse = np.zeros_like(triangle)
    for j, pivot in enumerate(triangle.diagonal()):
        weights = inverse[:j, :j] @ triangle[:j, j]
        combined = norm[j] + np.abs(weights) @ norm[:j]
        noise = _TOLERANCE * spread[j] + _ROUNDING * combined
        if abs(pivot) <= noise:
            # A column is needed if the fit would be visibly worse without it.
            slack = noise * np.linalg.norm(inverse[:j, :j], axis=1)
            return j, np.flatnonzero(np.abs(weights) > slack).tolist()
        inverse[:j, j], inverse[j, j] = -weights / pivot, 1 / pivot
    return None


def _blocks(x: Floats, rows: Mask | None, size: Floats) -> Iterator[Floats]:
    """Yield scaled copies of ``rows``, a few at a time and transposed."""
    step = max(_BLOCK_CELLS // len(size), 4 * len(size))
    for start in range(0, len(x), step):
        block = x[start : start + step].T
        if rows is not None:
            block = block.compress(rows[start : start + step], axis=1)
        yield block / size[:, None]
