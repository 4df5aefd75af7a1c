"""One set of regression coefficients, with statsmodels' names for its parts."""

from __future__ import annotations

from collections.abc import Iterable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._base.checks import check_choice, check_share
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.wording import listing, printable
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.numerics.blocks import Floats
from mnartest._design.design import Design

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

    from mnartest._present.document import Document
    from mnartest._present.summary import Summary


class Fit:
    """A regression as fitted under one assumption about its missing outcomes.

    Attributes
    ----------
    method : str
        The assumption and the estimator, in words.
    nobs : int
        The rows in use, missing outcomes included.
    notes : list of str
        The limits of these estimates, beyond those of the analysis as a whole.
    """

    def __init__(
        self,
        fit: Coefficients,
        design: Design,
        outcome: OutcomeModel,
        notes: Iterable[Note] = (),
    ) -> None:
        self._fit, self._design, self._outcome = fit, design, outcome
        self.method, self.nobs = fit.method, len(design.endog)
        self.notes = [note.text for note in notes]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {printable(self.method)}>"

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

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        names = list(self._fit.names)
        return pd.DataFrame(self._fit.covariance, names, names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals, in columns 0 and 1 as statsmodels does."""
        return pd.DataFrame(
            dict(enumerate(map(self._series, self._fit.interval(alpha))))
        )

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear combinations of the coefficients, each by itself.

        ``r_matrix`` is as in statsmodels: text such as ``"arm[T.b] = arm[T.c]"``, an
        array with a row for each combination, or such an array and its null values.
        """
        from statsmodels.base.model import LikelihoodModelResults

        fit = self._fit
        model = SimpleNamespace(data=SimpleNamespace(cov_names=list(fit.names)))
        results = LikelihoodModelResults(model, fit.params, fit.covariance)
        results.df_resid = fit.df
        try:
            with np.errstate(all="ignore"):
                return results.t_test(r_matrix, use_t=bool(np.isfinite(fit.df)))
        except Exception as error:  # the parser of the text has its own error class
            raise MNARTestError(
                f"t_test cannot read {r_matrix!r}: {str(error).splitlines()[0]}. Give "
                f"{len(fit.names)} numbers, or an equation in the coefficients, which "
                f"are {listing(fit.names, 12)}."
            ) from None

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
        design = self._design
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
            eta = self._outcome.predicted_mean(eta)
        return pd.Series(eta, index=index)

    def _shift(self, role: str, given: Any, data: Any, count: int) -> Any:
        """Return what the offset or the exposure adds to the predictor of new rows."""
        source = self._design.sources[role] if given is None else given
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
        from mnartest._present.summary import Summary

        check_share(alpha)
        return Summary(self._document(alpha))

    def _document(self, alpha: float) -> Document:
        from mnartest._present.sensitivity.fit import departure_document

        return departure_document(
            self._fit, self._design, self._outcome, self.notes, alpha
        )


class RegressionFit(Fit):
    """The test's outcome model under one assumption: ``res.mar`` or ``res.mnar``.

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
        super().__init__(fit, fitted.design, fitted.analysis.model)
        self.model, self._fitted, self.scale = model, fitted, fit.scale
        self._influence = influence[: len(fit.params)]

    @property
    def influence(self) -> pd.DataFrame:
        """The influence function, one row per row in use, times any sampling weight.

        The estimate's error is close to the mean of these rows.
        """
        values = self._fitted.analysis.sample.in_user_order(self._coded_influence()).T
        return pd.DataFrame(values, self._design.index, list(self._fit.names))

    def _coded_influence(self) -> Floats:
        return self._fitted.analysis.sample.coding @ self._influence

    def _document(self, alpha: float) -> Document:
        from mnartest._present.mar_test.sections import fit_document

        fitted = self._fitted
        return fit_document(self._fit, self._design, fitted.family, fitted.link, alpha)


class AdjustedRegressionFit(RegressionFit):
    """The test's regression, adjusted by the instrument: ``res.adjusted``.

    It holds under MNAR whatever the outcome's distribution, so it has no ``scale``. The
    coefficients are NaN if the instrument points to no selection effect. With a weak
    instrument the standard errors are wider than ``influence`` implies, so that 95%
    intervals span the selection effects that it allows; they are infinite if it sets
    no bound. ``notes`` says when any of this is so.
    """

    def __init__(self, model: Any, fitted: FittedTest) -> None:
        found = fitted.adjusted_fit
        super().__init__(model, fitted, found.coefficients, found.influence)
        self._outcome, self.notes = found.model, [note.text for note in found.notes]
        issue_warnings(found.notes)

    def _coded_influence(self) -> Floats:
        return self._influence

    def _document(self, alpha: float) -> Document:
        return Fit._document(self, alpha)
