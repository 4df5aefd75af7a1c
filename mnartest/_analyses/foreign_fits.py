"""Read a fit of statsmodels, lifelines, linearmodels or this package, to pool it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.checks import is_positive
from mnartest._base.errors import MNARTestError
from mnartest._core.numerics.blocks import Floats


@dataclass(frozen=True)
class ForeignFit:
    """One fit, with the names and scales of its own summary.

    Attributes
    ----------
    kind : the names of its model's class, family and link.
    nobs, n_dropped : the rows that it used and left out, or zero if it does not say.
    """

    names: tuple[str, ...]
    params: Floats
    covariance: Floats
    df: float
    outcome_name: str
    kind: tuple[str, ...]
    nobs: int
    n_dropped: int

    @property
    def identity(self) -> tuple[tuple[str, ...], ...]:
        """What fits of one model share. Imputed outcomes may be numbered."""
        return self.names, self.kind, (re.sub(r"\d+", "#", self.outcome_name),)


def _first(fit: Any, *paths: str, default: Any = None) -> Any:
    """Return the first of these attributes that the fit has."""
    for path in paths:
        try:
            if (value := attrgetter(path)(fit)) is not None:
                return value
        except AttributeError:
            continue
    return default


def read_fit(fit: Any) -> ForeignFit:
    given = _first(fit, "params", "params_")
    matrix = _first(fit, "cov_params", "variance_matrix_", "cov")
    if given is None or matrix is None:
        advice = " Call .fit() on each model." * hasattr(fit, "fit")
        raise MNARTestError(
            "pool takes fitted results with params and cov_params(), as statsmodels "
            f"gives, and not {type(fit).__name__}.{advice}"
        )
    params = np.asarray(given, dtype=float).ravel(order="F")
    covariance = np.atleast_2d(
        np.array(matrix() if callable(matrix) else matrix, float)
    )
    if covariance.shape != (params.size, params.size):
        raise MNARTestError(
            f"A fit has {params.size} coefficients but a covariance matrix of shape "
            f"{covariance.shape}, so it cannot be pooled."
        )
    if hasattr(fit, "cov_re_unscaled"):  # MixedLM keeps variances over the residual's
        units = np.where(np.arange(params.size) < fit.k_fe, 1.0, fit.scale)
        params, covariance = params * units, covariance * np.outer(units, units)
    # With robust errors, lifelines keeps the plain matrix, so covariances are unknown.
    variances = np.square(np.ravel(_first(fit, "standard_errors_", default=[])))
    if variances.size and not np.allclose(variances / covariance.diagonal(), 1):
        covariance = np.where(np.eye(params.size), variances, np.nan)
    used = _first(fit, "model.dependent.ndarray", "model.endog", "weights", default=())
    nobs = int(_first(fit, "nobs", default=len(used)))
    rows = _first(fit, "model.data.frame.index", "model.notnull", "model.not_null")
    dropped = _first(fit, "model.data.missing_row_idx", default=())
    outcome = _first(fit, "model.endog_names", "model.dependent.cols", default="y")
    parts = [_first(fit, path) for path in ("model.family", "model.family.link")]
    parts.insert(0, _first(fit, "model", default=fit))
    return ForeignFit(
        _names(fit, given),
        params,
        covariance,
        _df(fit),
        " + ".join(map(str, np.ravel(outcome))),
        tuple(type(part).__name__ for part in parts if part is not None),
        nobs,
        len(dropped) if rows is None else len(rows) - nobs,
    )


def _names(fit: Any, params: Any) -> tuple[str, ...]:
    """A model with several equations names each coefficient "equation: term"."""
    labels = _first(fit, "model.data.cov_names", "model.exog_names", default=())
    if isinstance(params, pd.Series):
        labels = params.index
    elif isinstance(labels, pd.MultiIndex) and hasattr(fit, "J"):  # MNLogit
        labels = [(f"{fit.model.endog_names}={level}", term) for level, term in labels]
    elif len(labels) != np.size(params):
        labels = [f"x{j}" for j in range(np.size(params))]
        if isinstance(params, pd.DataFrame):
            labels = params.unstack().index
    return tuple(
        ": ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in labels
    )


def _df(fit: Any) -> float:
    """With clustered errors, statsmodels keeps the clusters' count apart."""
    if isinstance(own := getattr(fit, "df", None), pd.Series):
        return float(own.min())
    df = _first(fit, "df_resid_inference", "df_resid")
    return float(df) if is_positive(df) else math.inf
