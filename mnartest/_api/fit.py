"""One set of regression coefficients, with statsmodels' names for its parts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._base.checks import check_choice, check_share
from mnartest._base.errors import MNARTestError
from mnartest._core.numerics.blocks import Floats

if TYPE_CHECKING:
    from mnartest._present.summary import Summary


class RegressionFit:
    """The outcome model as fitted under one assumption: ``res.mar`` or ``res.mnar``.

    Attributes
    ----------
    model : MARTest
    method : str
        The assumption and the estimator, in words.
    scale : float
        The dispersion: the Gaussian variance, the negative binomial's alpha, or 1.
    nobs : int
    """

    def __init__(
        self, model: Any, fitted: FittedTest, fit: Coefficients, influence: Floats
    ) -> None:
        self.model, self._fitted, self._fit = model, fitted, fit
        self.method, self.scale, self.nobs = fit.method, fit.scale, fitted.nobs
        self._influence = influence[: len(fit.params)]

    def __repr__(self) -> str:
        return f"<RegressionFit {self.method}>"

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._fit.names), copy=True)

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return self._series(self._fit.params)

    @property
    def bse(self) -> pd.Series:
        """Their sandwich standard errors, cluster-robust if there are groups."""
        return self._series(self._fit.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self._fit.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the normal distribution, or t with clusters."""
        return self._series(self._fit.pvalues)

    @property
    def influence(self) -> pd.DataFrame:
        """The influence function, one row per row in use, times any sampling weight.

        The estimate's error is close to the mean of these rows.
        """
        sample = self._fitted.analysis.sample
        values = sample.in_user_order(sample.coding @ self._influence).T
        return pd.DataFrame(values, self._fitted.design.index, list(self._fit.names))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        names = list(self._fit.names)
        return pd.DataFrame(self._fit.covariance, names, names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals, in columns 0 and 1 as statsmodels does."""
        return pd.DataFrame(
            dict(enumerate(map(self._series, self._fit.interval(alpha))))
        )

    def predict(
        self,
        data: Any = None,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """Predict the outcome's mean, or with ``which="linear"`` the linear predictor.

        Without ``data``, predict every row in use, whether its outcome is missing or
        not. For a model built from arrays, ``data`` holds the columns of ``exog`` and
        then of ``instruments``. An offset or exposure that the model took from a column
        is taken from the same column of ``data``; otherwise give it here.
        """
        check_choice(which, "which", ("mean", "linear"))
        design = self._fitted.design
        if data is None:
            if offset is not None or exposure is not None:
                raise MNARTestError("offset and exposure need new data: give data too.")
            index, eta = design.index, design.exog @ self._fit.params
            eta = eta if design.offset is None else eta + design.offset
        else:
            eta = design.encoder.exog(data) @ self._fit.params
            index = (
                data.index
                if isinstance(data, pd.DataFrame)
                else pd.RangeIndex(len(eta))
            )
            eta = eta + self._shift("offset", offset, data, len(eta))
            eta = eta + self._shift("exposure", exposure, data, len(eta))
        if which == "mean":
            with np.errstate(all="ignore"):
                eta = self._fitted.analysis.model.link.curve(eta)[0]
        return pd.Series(eta, index=index)

    def _shift(self, role: str, given: Any, data: Any, count: int) -> Any:
        """Return what the offset or the exposure adds to the predictor of new rows."""
        source = self._fitted.design.sources[role] if given is None else given
        if source is None:
            return 0.0
        try:
            column = data[source] if isinstance(source, str) else source
            values = np.broadcast_to(np.asarray(column, dtype=float), count)
        except (KeyError, IndexError, TypeError, ValueError):
            values = None
        if values is None or source is True:
            raise MNARTestError(
                f"The prediction needs the {role} of each new row. Give {role}= as "
                f"{count} numbers or as the name of a column of the new data."
            )
        if role == "exposure" and (values <= 0).any():
            raise MNARTestError("Every exposure must be positive; check the new data.")
        return np.log(values) if role == "exposure" else values

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table of coefficients, with intervals at level ``1 - alpha``."""
        from mnartest._present.sections import fit_document
        from mnartest._present.summary import Summary

        check_share(alpha)
        fitted = self._fitted
        return Summary(
            fit_document(self._fit, fitted.design, fitted.family, fitted.link, alpha)
        )
