"""Little's (1988) test that values are missing completely at random (MCAR).

It compares the means of the observed variables in each pattern of missing values with
their maximum likelihood estimates from all rows, under a normal model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mnartest._core.inference.statistics import ChiSquare
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.incomplete import batches, condensed
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.normal_em import fit_normal
from mnartest._core.numerics.patterns import Patterns, find_patterns

# Most data need under 100 steps. EM crawls for much longer if a question is put to a
# narrow group alone, such as age in months for infants, and that variable is left out.
_MOST_STEPS = 500
_MOST_UNSETTLED = 5  # past this the fault is too few rows, and not one variable


@dataclass(frozen=True)
class Little:
    """The test, and what it rests on.

    Attributes
    ----------
    test : the statistic, or None if EM did not converge.
    determined : the variables left out because the others predict them exactly.
    unsettled : those left out, the least observed first, to let EM converge.
    lone_share : the share of the rows whose pattern no other row has.
    """

    test: ChiSquare | None
    determined: tuple[int, ...]
    unsettled: tuple[int, ...]
    lone_share: float


def little_test(variables: Sequence[Floats]) -> Little:
    """Test variables that vary, and that are finite where they are not NaN."""
    # Of variables that determine one another, the least observed is then left out.
    used = sorted(range(len(variables)), key=lambda j: np.isnan(variables[j]).sum())
    determined: list[int] = []
    unsettled: list[int] = []
    while used and len(unsettled) < _MOST_UNSETTLED:
        rows, patterns = _standardised([variables[j] for j in used])
        fit = fit_normal(condensed(rows, patterns), _MOST_STEPS)
        if fit.moments is not None:
            test = _statistic(rows, patterns, fit.moments)
            lone = int((patterns.sizes == 1).sum()) / len(rows)
            return Little(test, tuple(determined), tuple(unsettled), lone)
        if fit.determined is not None:
            determined.append(used.pop(fit.determined))
        else:
            unsettled.append(used.pop())
    return Little(None, (), (), 0.0)


def _standardised(variables: Sequence[Floats]) -> tuple[Floats, Patterns]:
    """Return the rows that hold anything, after a constant and with 0 in each gap."""
    gaps = np.array([np.isnan(values) for values in variables])
    informative = ~gaps.all(axis=0)
    columns = np.ones((1 + len(variables), int(informative.sum())))
    for column, values, gap in zip(columns[1:], variables, gaps, strict=True):
        # Dividing first keeps the squares of huge or tiny numbers in range.
        scaled = values / np.abs(values[~gap]).max()
        seen = scaled[~gap]
        column[:] = np.where(gap, 0.0, (scaled - seen.mean()) / seen.std())[informative]
    return columns.T, find_patterns(gaps[:, informative])


def _statistic(rows: Floats, patterns: Patterns, moments: Floats) -> ChiSquare:
    """Add up each pattern's size times its mean's squared Mahalanobis distance.

    The distance over the observed variables equals that over all of them, once the
    missing ones are filled in with their conditional means.
    """
    totals = np.array([np.bincount(patterns.of_row, column) for column in rows.T])
    means, precision = (totals / patterns.sizes).T, inverse(moments)
    statistic = 0.0
    for batch in batches(means, np.arange(len(means)), patterns):
        centred = batch.conditional(precision)[0] - moments[0]
        statistic += batch.sizes @ ((centred @ precision) * centred).sum(axis=1)
    return ChiSquare(float(statistic), int((~patterns.gaps).sum()) - len(patterns.gaps))
