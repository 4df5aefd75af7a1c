"""The Hausman test of any two estimators (Theorem 1)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.catalogue import CHI_SQUARE_TESTS, described
from mnartest._analyses.estimates import ChiSquareTest
from mnartest._api.fit import RegressionFit
from mnartest._base.errors import MNARTestError
from mnartest._core.inference import hausman as theorem_1
from mnartest._core.numerics.blocks import Floats
from mnartest._core.sample.variance import Clustered, Independent, Variance


@dataclass(frozen=True, eq=False)
class HausmanTest(ChiSquareTest):
    """A :class:`ChiSquareTest`, with the ``difference`` d and the matrix ``W``."""

    difference: pd.Series = field(repr=False)
    W: pd.DataFrame = field(repr=False)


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
    variance = _variance(groups, first, second, psi)
    result = theorem_1.hausman(difference, psi.to_numpy().T, phi.to_numpy().T, variance)
    names = a.index if _is_labelled(first) else b.index
    return HausmanTest(
        **vars(described(result.test, CHI_SQUARE_TESTS["hausman"].null)),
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


def _variance(groups: Any, first: Any, second: Any, rows: pd.DataFrame) -> Variance:
    """Return the design that ``groups`` gives, or else that of a fit of ours."""
    if groups is None:
        ours = [fit for fit in (first, second) if isinstance(fit, RegressionFit)]
        if not ours:
            return Independent()
        design = ours[0]._fitted.design
        if ours[0] is first or not isinstance(first.influence, pd.DataFrame):
            return design.variance
        if design.index.equals(rows.index):
            return design.variance
        return design.variance.take(design.index.get_indexer(rows.index))
    is_labelled = any(isinstance(f.influence, pd.DataFrame) for f in (first, second))
    if isinstance(groups, pd.Series) and is_labelled:
        groups = _by_label(groups, _row_labels(first, second))
    codes, labels = pd.factorize(np.ravel(groups))
    if len(codes) != len(rows) or codes.min() < 0 or codes.max() < 1:
        raise MNARTestError(
            f"groups needs a label for each of the {len(rows)} rows, with none missing "
            "and at least two clusters. A Series is matched to the rows by its index."
        )
    return Clustered(codes, len(labels))


def _row_labels(first: Any, second: Any) -> pd.Index:
    fit = first if isinstance(first.influence, pd.DataFrame) else second
    return fit.influence.index


def _by_label(groups: pd.Series, index: pd.Index) -> pd.Series:
    if groups.index.equals(index):
        return groups
    if not groups.index.is_unique:
        raise MNARTestError(
            "The index of groups has repeats and differs from that of the fits, so the "
            "rows cannot be paired. Pass .to_numpy() if they are in the same order."
        )
    return groups.reindex(index)
