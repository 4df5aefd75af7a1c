"""The results of the test."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._core.blocks import Floats, computing
from mnartest._core.effects import Effects, estimate_effects
from mnartest._core.engine import Analysis
from mnartest._core.health import examine
from mnartest._diagnostics import after_fit
from mnartest._errors import Note
from mnartest._fit import RegressionFit, normal_interval, normal_pvalue
from mnartest._hausman import described
from mnartest._options import check_share
from mnartest._output.cells import in_words, p_equals
from mnartest._output.plot_methods import PlotMethods

if TYPE_CHECKING:
    from mnartest._model import MARTest
    from mnartest._output.summary import Summary
    from mnartest._resampling import BootstrapResults
    from mnartest._validate import ValidationResults

_ESTIMATORS = {
    "ipw": "inverse probability weighting",
    "complete-case": "complete cases",
}


@dataclass(frozen=True)
class SelectionEffect:
    """The log odds ratio of responding per unit of the outcome, given the covariates.

    It is zero under MAR, and NaN if the instrument is too weak to give an estimate.
    """

    estimate: float
    bse: float

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the confidence interval at level ``1 - alpha``."""
        low, high = normal_interval(self.estimate, self.bse, alpha)
        return float(low), float(high)


class MARTestResults(PlotMethods):
    """What :func:`mar_test` and :meth:`MARTest.fit` return.

    Attributes
    ----------
    robust_pvalue : float
        The p-value to act on. It combines the score and selection tests, and holds
        even if the outcome model is wrong.
    statistic, df, pvalue
        The paper's Hausman test T, which needs the outcome model to be right.
    score_test, selection_test, misfit_test : ChiSquareTest
    mar, mnar : RegressionFit
        The outcome model, fitted under each assumption.
    nobs, nobs_observed, nobs_dropped : int
        The rows in use (missing outcomes included), those with an outcome, and the
        rows left out.
    converged : bool
    notes : list of str
        Every warning, and remarks on how the test was computed.
    model : MARTest
    """

    def __init__(
        self, model: MARTest, analysis: Analysis, notes: tuple[Note, ...]
    ) -> None:
        self.model, self._analysis = model, analysis
        sample, mar, mnar = analysis.sample, analysis.mar, analysis.mnar
        self.nobs, self.nobs_observed = sample.n, sample.n_observed
        self.nobs_dropped = len(model._design.kept) - sample.n
        self.converged = analysis.converged
        method = f"MAR, by {_ESTIMATORS[analysis.options.estimator]}"
        self.mar = RegressionFit(model, method, mar.theta, mar.influence)
        method = "MNAR, by pseudo-likelihood" + " (one step)" * (mnar.form != "full")
        self.mnar = RegressionFit(model, method, mnar.theta, mnar.influence)
        test = analysis.hausman.test
        self.statistic, self.df, self.pvalue = test.statistic, test.df, test.pvalue
        self.robust_pvalue = analysis.robust_pvalue
        self.score_test = described(
            analysis.score.test,
            "Given the covariates, the predicted outcome does not predict response.",
        )
        self.selection_test = described(
            analysis.selection.test,
            "Given the covariates, the instrument does not predict response.",
        )
        self.misfit_test = described(
            analysis.misfit, "The outcome model fits the respondents."
        )
        self._health = examine(analysis)
        self._notes = (*notes, *after_fit(analysis, self._health))
        self.notes = [note.text for note in self._notes]

    def __repr__(self) -> str:
        return (
            f"<MARTestResults robust_pvalue={self.robust_pvalue:.3g}, "
            f"T={self.statistic:.3g} on {self.df} df, pvalue={self.pvalue:.3g}>"
        )

    @property
    def W(self) -> pd.DataFrame:
        """The covariance of root n times the difference between the two estimates."""
        coding, names = self._analysis.sample.coding, self.model.exog_names
        matrix = coding @ self._analysis.hausman.W @ coding.T
        return pd.DataFrame((matrix + matrix.T) / 2, names, names)

    def verdict(self, alpha: float = 0.05) -> str:
        """Say in plain words what ``robust_pvalue`` shows at level ``alpha``."""
        check_share(alpha)
        p, outcome = self.robust_pvalue, self.model.endog_names
        instruments = in_words(self.model.instrument_names)
        evidence = f"at the {100 * alpha:g}% level (robust {p_equals(p)})"
        if p < alpha:
            return (
                f"MAR is rejected {evidence}. Given the covariates, response varies "
                f"with {instruments}: either {outcome} is missing not at random, or "
                "the instrument affects response directly. The data cannot tell which."
            )
        return (
            f"MAR is not rejected {evidence}. Given the covariates, there is no clear "
            f"sign that response varies with {instruments}. This does not prove that "
            f"{outcome} is missing at random: a weak instrument or a small sample can "
            "hide a departure."
        )

    def comparison(self) -> pd.DataFrame:
        """Return both estimates and their difference, one row per coefficient.

        The columns are ``mar``, ``mar_se``, ``mnar``, ``mnar_se``, ``difference``
        (MNAR less MAR), ``difference_se``, ``z``, ``pvalue`` and ``relative_bias``
        (the difference over the MAR estimate). Where the two estimators coincide,
        ``z`` and ``pvalue`` are NaN.
        """
        mar, mnar = self.mar, self.mnar
        difference = mnar._params - mar._params
        error = np.sqrt(np.maximum(self.W.to_numpy().diagonal(), 0) / self.nobs)
        with np.errstate(all="ignore"):
            z = np.where(error > 3e-4 * mar._bse, difference / error, np.nan)
            relative = difference / mar._params
        columns = {
            "mar": mar._params,
            "mar_se": mar._bse,
            "mnar": mnar._params,
            "mnar_se": mnar._bse,
            "difference": difference,
            "difference_se": error,
            "z": z,
            "pvalue": normal_pvalue(z),
            "relative_bias": relative,
        }
        return pd.DataFrame(columns, index=self.model.exog_names)

    @cached_property
    def _effects(self) -> Effects:
        # On demand, as simulations never ask. It cannot fail: no solution is NaN.
        with computing():
            return estimate_effects(self._analysis)

    @property
    def selection(self) -> SelectionEffect:
        """How strongly response depends on the outcome, if the instrument is valid."""
        return SelectionEffect(
            self._effects.selection.value, self._effects.selection.error
        )

    def mean(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the outcome's population mean under each assumption.

        The rows are ``complete-case``, ``mar`` and ``mnar``, and the columns ``mean``,
        ``se``, ``lower`` and ``upper``. The MNAR mean reweights the respondents by
        :attr:`selection`, and is NaN where that is.
        """
        effects = self._effects
        rows = (effects.complete_case_mean, effects.mar_mean, effects.mnar_mean)
        mean, error = np.array([(row.value, row.error) for row in rows]).T
        lower, upper = normal_interval(mean, error, alpha)
        return pd.DataFrame(
            {"mean": mean, "se": error, "lower": lower, "upper": upper},
            index=["complete-case", "mar", "mnar"],
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the summary, to print or to export as HTML, LaTeX, CSV or Markdown."""
        from mnartest._output.tables import results_summary

        check_share(alpha)
        return results_summary(self, alpha)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain JSON values: the format to store them in."""
        from mnartest._serialise import results_dict

        return results_dict(self)

    def report(self, path: str | os.PathLike[str], *, alpha: float = 0.05) -> None:
        """Write one self-contained HTML page. A failed write spares an old one."""
        from mnartest._output.report import write_report

        check_share(alpha)
        write_report(self, path, alpha)

    def validate(self, gold: Any) -> ValidationResults:
        """Check the instrument and MAR against a gold-standard outcome.

        ``gold`` is a column name or an array: a measurement of the outcome that exists
        for respondents and nonrespondents alike. This is Section 3 of the paper.
        """
        from mnartest._validate import validate

        return validate(self, gold)

    def power(
        self,
        effect: Any = None,
        *,
        nobs: int | None = None,
        power: float | None = None,
        alpha: float = 0.05,
        link: str = "logit",
        dependence: Callable[[Floats], Floats] | None = None,
    ) -> pd.DataFrame:
        """Return the local power of T and of the score test, with this fit as a pilot.

        Parameters
        ----------
        effect : float or array_like, optional
            How much the log odds of responding change per unit of the outcome. The
            default is a range from zero to where the tests nearly always reject.
        nobs : int, optional
            The planned number of rows. The default is that of this fit.
        power : float, optional
            Solve for the ``nobs`` that gives this power.
        alpha : float
            The level of the tests.
        link : {"logit", "probit"}
            The scale of ``effect``. The paper's c1 is on the probit scale.
        dependence : callable, optional
            A vectorised function f: response then depends on ``effect * f(y)``.

        Returns
        -------
        DataFrame
            One row per effect and test, with the columns ``test``, ``effect``,
            ``nobs``, ``power``, ``noncentrality`` and ``df``.

        Notes
        -----
        This is Theorem 4, which holds for small effects and a right outcome model.
        """
        from mnartest._power import power_table

        return power_table(self._analysis, effect, nobs, power, alpha, link, dependence)

    def placebo(
        self,
        *,
        n_resamples: int = 200,
        nobs: int | None = None,
        covariate: str | None = None,
        missing_share: float | None = None,
        alpha: float = 0.05,
        rng: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Measure how often each test would raise a false alarm on these data.

        Each resample draws from the complete cases (whole clusters, if there are any)
        and deletes outcomes with a probability that depends on one covariate, so that
        MAR is true. A rate far above ``alpha`` means that the test is not to be trusted
        here; for T the usual cause is a wrong outcome model.

        Parameters
        ----------
        n_resamples : int
        nobs : int, optional
            The rows in each resample. The default is that of this fit.
        covariate : str, optional
            The log odds of deletion rise by 1 per standard deviation of it. The
            default is the covariate with the most distinct values.
        missing_share : float, optional
            The share deleted. The default is the share missing in this fit.
        alpha : float
        rng : int or numpy.random.Generator
        n_jobs : int, optional
            The number of joblib workers. It does not change the result.
        progress : bool, optional
            By default a bar appears on a terminal or in a notebook.

        Returns
        -------
        DataFrame
            One row per test, as :func:`mnartest.simulate.run_study` gives.
        """
        from mnartest._resampling import placebo

        return placebo(
            self,
            n_resamples,
            nobs,
            covariate,
            missing_share,
            alpha,
            rng,
            n_jobs,
            progress,
        )

    def bootstrap(
        self,
        *,
        n_resamples: int = 999,
        rng: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Return p-values and intervals that do not rely on a large sample.

        Each resample draws rows, or whole clusters, and is fitted twice: as it is, for
        the intervals, and with outcomes and response redrawn from the MAR fit, for the
        p-values. The options are those of :meth:`placebo`.
        """
        from mnartest._resampling import bootstrap

        return bootstrap(self, n_resamples, rng, n_jobs, progress)
