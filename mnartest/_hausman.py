"""Test results, and the Hausman test of any two estimators (Theorem 1)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mnartest._core import statistics
from mnartest._core.blocks import Floats
from mnartest._core.sample import Codes
from mnartest._errors import MNARTestError
from mnartest._fit import RegressionFit


@dataclass(frozen=True)
class ChiSquareTest:
    """A statistic, its degrees of freedom and p-value, and the null hypothesis."""

    statistic: float
    df: int
    pvalue: float
    null: str


@dataclass(frozen=True, eq=False)
class HausmanTest(ChiSquareTest):
    """A :class:`ChiSquareTest`, with the ``difference`` d and the matrix ``W``."""

    difference: pd.Series = field(repr=False)
    W: pd.DataFrame = field(repr=False)


def described(test: statistics.ChiSquare, null: str) -> ChiSquareTest:
    return ChiSquareTest(test.statistic, test.df, test.pvalue, null)


def hausman(first: Any, second: Any, *, groups: Any = None) -> HausmanTest:
    """Test whether two estimators have the same limit.

    Neither needs to be efficient: W comes from their influence values.

    Parameters
    ----------
    first, second
        Fits to the same rows. Each has ``params`` (p values) and ``influence`` (n rows
        by p), scaled so that the estimate's error is about the *mean* of the rows.
        Where both are labelled, the coefficients that they share are compared.
    groups : array_like, optional
        One cluster label per row. The default is the clusters of a fit from this
        package, if it has any.

    Examples
    --------
    >>> import mnartest
    >>> data = mnartest.datasets.load("nhefs")
    >>> res = mnartest.mar_test("wt82 ~ age + sex + qsmk | wt71", data)
    >>> test = mnartest.hausman(res.mar, res.mnar)
    >>> round(test.statistic, 6) == round(res.statistic, 6)
    True
    """
    (a, psi), (b, phi) = _parts(first, "first"), _parts(second, "second")
    if len(psi) != len(phi):
        raise MNARTestError(
            f"The fits have {len(psi)} and {len(phi)} rows of influence values. Fit "
            "both to the same rows, with zeros for the rows that an estimator ignores."
        )
    if _is_labelled(first) and _is_labelled(second):
        names = a.index.intersection(b.index, sort=False)
        a, psi, b, phi = a[names], psi[names], b[names], phi[names]
    if len(a) != len(b) or not len(a):
        raise MNARTestError(
            "The fits have no coefficients to compare. Give them the same names, or "
            "the same number of coefficients in the same order."
        )
    if all(isinstance(fit.influence, pd.DataFrame) for fit in (first, second)):
        phi = _same_rows(psi, phi)
    difference = b.to_numpy() - a.to_numpy()
    codes = _clusters(groups, first, second, psi)
    result = statistics.hausman(difference, psi.to_numpy().T, phi.to_numpy().T, codes)
    names = a.index if _is_labelled(first) else b.index
    return HausmanTest(
        **vars(described(result.test, "The two estimators have the same limit.")),
        difference=pd.Series(difference, names),
        W=pd.DataFrame(result.W, names, names),
    )


def _is_labelled(fit: Any) -> bool:
    return isinstance(fit.params, pd.Series)


def _parts(fit: Any, role: str) -> tuple[pd.Series, pd.DataFrame]:
    if not (hasattr(fit, "params") and hasattr(fit, "influence")):
        raise MNARTestError(
            f"The {role} fit needs the attributes params and influence, as res.mar and "
            "res.mnar have. Wrap other results in types.SimpleNamespace(params=..., "
            "influence=...)."
        )
    try:
        params = pd.Series(fit.params, dtype=float)
        influence = pd.DataFrame(fit.influence, dtype=float)
    except (TypeError, ValueError) as error:
        raise MNARTestError(
            f"The {role} fit's params and influence must be arrays of numbers."
        ) from error
    if influence.shape[1] != len(params) or not params.index.is_unique:
        raise MNARTestError(
            f"The {role} fit has {len(params)} coefficients and influence values of "
            f"shape {influence.shape}. Give one row per observation and one column per "
            "coefficient, with distinct names."
        )
    if set(influence.columns) != set(params.index):
        influence.columns = params.index
    values: Floats = np.append(influence.to_numpy(), params)
    if not np.isfinite(values).all():
        raise MNARTestError(
            f"The {role} fit holds NaN or infinite values. A row that an estimator "
            "ignores has an influence of zero."
        )
    return params, influence[params.index]


def _same_rows(psi: pd.DataFrame, phi: pd.DataFrame) -> pd.DataFrame:
    if psi.index.equals(phi.index):
        return phi
    if psi.index.is_unique and phi.index.is_unique and psi.index.isin(phi.index).all():
        return phi.loc[psi.index]
    raise MNARTestError(
        "The two fits label their rows differently, so they cannot be paired. Fit both "
        "to the same rows, or pass plain arrays in the same order."
    )


def _clusters(groups: Any, first: Any, second: Any, rows: pd.DataFrame) -> Codes | None:
    if groups is None:
        for fit in (first, second):
            if isinstance(fit, RegressionFit) and fit.model._design.groups is not None:
                groups = pd.Series(fit.model._design.groups, fit.model._design.index)
                break
        else:
            return None
    if isinstance(groups, pd.Series) and groups.index.is_unique:
        labelled = not isinstance(rows.index, pd.RangeIndex) or len(groups) != len(rows)
        groups = groups.reindex(rows.index) if labelled else groups
    codes = pd.factorize(np.ravel(groups))[0]
    if len(codes) != len(rows) or codes.min() < 0 or codes.max() < 1:
        raise MNARTestError(
            f"groups needs a label for each of the {len(rows)} rows, with none missing "
            "and at least two clusters."
        )
    return codes
