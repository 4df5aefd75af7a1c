"""One set of regression coefficients, with statsmodels' names for its parts."""

from __future__ import annotations

import re
from collections.abc import Iterable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.term import Term
from mnartest._base.checks import check_choice, check_share
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.wording import listing, printable
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.numerics.blocks import Floats
from mnartest._design.design import Design
from mnartest._design.formula.contrasts import read_contrasts

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

    from mnartest._present.summary import Summary


class Estimates:
    """Coefficients with their tests and intervals, under statsmodels' names."""

    def __init__(self, fit: Coefficients, outcome_name: str) -> None:
        self._fit = fit
        # The names that statsmodels' summary_col looks for.
        names = {"endog_names": outcome_name, "exog_names": list(fit.names)}
        self.model: Any = SimpleNamespace(**names)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._fit.names), copy=True)

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return self._series(self._fit.params)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(self._fit.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self._fit.bse

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each test. Infinite means a normal test."""
        return self._series(self._fit.dfs)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the t distribution on :attr:`df`."""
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
        from statsmodels.stats.contrast import ContrastResults

        weights, nulls = self._combinations(r_matrix, "t_test")
        readings = [Term("", row, None).read(self._fit) for row in weights]
        effect, sd, df = np.array([(r.estimate, r.error, r.df) for r in readings]).T
        if len(weights) == 1:
            sd = sd[None]  # statsmodels gives a single combination this shape
        with np.errstate(all="ignore"):
            ratio = (effect - nulls) / sd
        if np.isinf(df).all():
            test = {"statistic": ratio, "distribution": "norm", "df_denom": np.inf}
        else:
            test = {"t": ratio, "df_denom": df[0] if (df == df[0]).all() else df}
        return ContrastResults(effect=effect, sd=sd, **test)

    def _combinations(self, given: Any, method: str) -> tuple[Floats, Floats]:
        names = self._fit.names
        try:
            found = read_contrasts(given, names)
        except (TypeError, ValueError):
            found = None
        if found is None or not np.isfinite(found[0]).all():
            raise MNARTestError(
                f"{method} cannot read {given!r}. Give {len(names)} numbers, or an "
                f"equation in the coefficients, which are {listing(names, 12)}."
            )
        return found


class Fit(Estimates):
    """A regression as fitted under one assumption about its missing outcomes.

    The standard errors allow for any weights, clusters and strata.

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
        super().__init__(fit, design.endog_name)
        self._design, self._outcome = design, outcome
        self.method, self.nobs = fit.method, len(design.endog)
        self.notes = [note.text for note in notes]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {printable(self.method)}>"

    @property
    def df_resid(self) -> float:
        """The design's degrees of freedom, or else ``nobs`` less the coefficients."""
        df = self._fit.dfs.min()
        return float(df if np.isfinite(df) else self.nobs - len(self._fit.names))

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> ContrastResults:
        """Test several linear combinations of the coefficients at once.

        ``r_matrix`` is as in :meth:`t_test`, or names a factor or an interaction, such
        as ``"clinic"``, to test that all its coefficients are zero. The test is a
        chi-square one. With finite :attr:`df` it is Hotelling's F test, whose level
        holds with few clusters. The statistic is a number, whatever ``scalar`` says.
        """
        from statsmodels.stats.contrast import ContrastResults

        if isinstance(r_matrix, str):
            names = self._fit.names
            own = [_variables(name) == _variables(r_matrix) for name in names]
            if any(own) and "[" not in r_matrix:
                r_matrix = np.eye(len(names))[own]
        weights, nulls = self._combinations(r_matrix, "wald_test")
        ratio, rank, df = self._fit.joint_test(weights, nulls)
        if np.isfinite(df):
            return ContrastResults(F=ratio, df_num=rank, df_denom=df)
        return ContrastResults(
            statistic=ratio * rank, distribution="chi2", df_denom=rank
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
        from mnartest._present.fit import document
        from mnartest._present.summary import Summary

        check_share(alpha)
        return Summary(
            document(self._fit, self._design, self._outcome, self.notes, alpha)
        )


def _variables(name: str) -> set[str]:
    """Return the parts of a term, or of a coefficient without its levels or C()."""
    parts = re.sub(r"\[.*?\](?=:|$)", "", name).split(":")
    return {re.sub(r"^(?:C|factor)\(([^,]*).*\)$", r"\1", p.strip()) for p in parts}


class RegressionFit(Fit):
    """The test's regression under one assumption: ``res.mar`` or ``res.mnar``.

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


class AdjustedRegressionFit(RegressionFit):
    """The instrument-based estimate of the test's regression: ``res.adjusted``.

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
