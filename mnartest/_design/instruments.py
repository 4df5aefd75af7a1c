"""Refuse an instrument that the covariates determine."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.design import Variable
from mnartest._design.rank import first_dependent, instrument_error

_SCREEN_ROWS = 256
# A number with more values is smoothed over, not matched: repeated measures and
# cluster-level variables tie it with the instrument, yet leave the test valid.
_DISCRETE_VALUES = 20
_LOG_CHANCE = np.log(1e-6)


def check_cells(
    covariates: Sequence[Variable], instruments: Sequence[Variable]
) -> None:
    """Refuse an instrument that is constant within cells of discrete covariates."""
    if not instruments:
        return
    rows = _screen(instruments[0])
    discrete = [v for v in covariates if _is_discrete(v, rows)]
    if _determined(discrete, instruments, rows) is None:
        return
    # In periodic data, evenly spaced rows can show a few values of a number with many.
    discrete = [v for v in discrete if _is_discrete(v, slice(None))]
    if found := _determined(discrete, instruments, rows):
        names = listing(v.name for v in found[1])
        raise instrument_error(found[0].name, f"constant within each cell of {names}")


def _determined(
    discrete: list[Variable], instruments: Sequence[Variable], rows: slice
) -> tuple[Variable, list[Variable]] | None:
    """Return an instrument that some of ``discrete`` determine, and those."""
    # With many covariates the joint cells hold a row each and prove nothing.
    subsets = [[v] for v in discrete] + [discrete] * (len(discrete) > 1)
    for instrument in instruments:
        for subset in subsets:
            varies = _varies_in_sample(instrument, subset, rows)
            if not varies and _is_determined(instrument.values, subset):
                return instrument, subset
    return None


def check_linear(
    covariates: Sequence[Variable], instruments: Sequence[Variable]
) -> None:
    """Refuse a raw instrument that is linear in the raw covariates.

    The rank of the design misses this when either side is transformed.
    """
    numeric = [v for v in covariates if v.levels is None]
    for instrument in instruments:
        if instrument.levels is not None or not numeric:
            continue
        # Try a few rows first: independence in those is independence in all.
        few = _screen(instrument, max(_SCREEN_ROWS, 4 * len(numeric)))
        if not _linear_partners(instrument, numeric, few):
            continue
        if partners := _linear_partners(instrument, numeric, slice(None)):
            relation = f"a linear combination of {listing(partners)}"
            raise instrument_error(instrument.name, relation)


def _linear_partners(
    instrument: Variable, covariates: list[Variable], rows: slice
) -> list[str]:
    covariates = list(covariates)
    while True:
        columns = [v.values[rows] for v in (*covariates, instrument)]
        found = first_dependent(np.array([np.ones_like(columns[0]), *columns]).T, None)
        if found is None:
            return []
        column, others = found
        if column == len(columns):
            return [covariates[k - 1].name for k in others if k] or ["Intercept"]
        del covariates[column - 1]


def _screen(variable: Variable, count: int = _SCREEN_ROWS) -> slice:
    return slice(None, None, max(1, len(variable.values) // count))


def _is_discrete(variable: Variable, rows: slice) -> bool:
    if variable.levels is not None:
        return True
    ordered = np.sort(variable.values[rows])
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) < _DISCRETE_VALUES


def _varies_in_sample(
    instrument: Variable, covariates: list[Variable], rows: slice
) -> bool:
    keys = np.array([v.values[rows] for v in covariates])
    order = np.lexsort(keys)
    keys, values = keys[:, order], instrument.values[rows][order]
    tied = (keys[:, 1:] == keys[:, :-1]).all(axis=0)
    return bool((tied & (values[1:] != values[:-1])).any())


def _is_determined(values: Floats, covariates: list[Variable]) -> bool:
    n = len(values)
    cell = np.zeros(n, dtype=np.intp)
    for covariate in covariates:
        codes, distinct = pd.factorize(covariate.values)
        cell, cells = pd.factorize(cell * len(distinct) + codes)
        if 2 * len(cells) > n:
            return False
    representative = np.empty(len(cells))
    representative[cell] = values
    if (representative[cell] != values).any():
        return False
    # In small cells, an instrument with one very common value may agree by chance.
    commonest = np.bincount(pd.factorize(values)[0]).max() / n
    by_chance = (n - len(cells)) * np.log(commonest) > _LOG_CHANCE
    return 10 * len(cells) <= n or not by_chance
