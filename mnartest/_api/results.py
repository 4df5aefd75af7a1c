"""The results of the test."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import interval
from mnartest._analyses.mar_test import FittedTest
from mnartest._api.fit import RegressionFit
from mnartest._api.selection import SelectionEffect
from mnartest._api.viewer import Labels, Viewer
from mnartest._core.numerics.blocks import Floats
from mnartest._present.verdict import verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mnartest._analyses.resampling import BootstrapResults
    from mnartest._api.gold_standard import ValidationResults
    from mnartest._present.summary import Summary


class MARTestResults:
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
        Every warning, and remarks on how the test was computed. One that you append
        appears in the summary and the report.
    model : MARTest

    Notes
    -----
    Each plot draws on ``ax``, or on a new pyplot figure, and returns the figure.
    The summary, the report and the plots take ``labels``: a dict of readable names by
    variable or term, or True for those of a Stata, SPSS or SAS file. They add to any
    that the model was given.
    """

    def __init__(self, model: Any, fitted: FittedTest, data: Any) -> None:
        self.model, self._fitted, self._data = model, fitted, data
        self._show = Viewer(fitted, data)
        analysis, tests = fitted.analysis, fitted.tests
        self.nobs, self.nobs_observed = fitted.nobs, fitted.nobs_observed
        self.nobs_dropped = fitted.design.n_dropped
        self.converged = analysis.converged
        self.mar = RegressionFit(model, fitted, fitted.mar, analysis.mar.influence)
        self.mnar = RegressionFit(model, fitted, fitted.mnar, analysis.mnar.influence)
        test = tests["hausman"]
        self.statistic, self.df, self.pvalue = test.statistic, test.df, test.pvalue
        self.robust_pvalue = fitted.robust_pvalue
        self.score_test, self.selection_test = tests["score"], tests["selection"]
        self.misfit_test = tests["misfit"]
        self.notes = [note.text for note in fitted.notes]

    def __repr__(self) -> str:
        return (
            f"<MARTestResults robust_pvalue={self.robust_pvalue:.3g}, "
            f"T={self.statistic:.3g} on {self.df} df, pvalue={self.pvalue:.3g}>"
        )

    @property
    def W(self) -> pd.DataFrame:
        """The covariance of root n times the difference between the two estimates."""
        names = list(self._fitted.design.exog_names)
        return pd.DataFrame(self._fitted.W, names, names, copy=True)

    def verdict(self, alpha: float = 0.05) -> str:
        """Say in plain words what ``robust_pvalue`` shows at level ``alpha``."""
        return verdict(self._show(alpha))

    def comparison(self) -> pd.DataFrame:
        """Return both estimates and their difference, one row per coefficient.

        The columns are ``mar``, ``mar_se``, ``mnar``, ``mnar_se``, ``difference``
        (MNAR less MAR), ``difference_se``, ``z``, ``pvalue`` and ``relative_bias``
        (the difference over the MAR estimate). Where the two estimators coincide,
        ``z`` and ``pvalue`` are NaN.
        """
        return self._fitted.comparison()

    @property
    def selection(self) -> SelectionEffect:
        """How strongly being observed depends on the outcome, by the instrument."""
        effect = self._fitted.effects.selection
        return SelectionEffect(effect.value, effect.error, self._fitted.df)

    def mean(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the outcome's population mean under each assumption.

        The rows are ``complete-case``, ``mar`` and ``mnar``, and the columns ``mean``,
        ``se``, ``lower`` and ``upper``. The MNAR mean reweights the respondents by
        :attr:`selection`, and is NaN where that is.
        """
        means = self._fitted.effects.means
        mean, error = np.array([(row.value, row.error) for row in means.values()]).T
        lower, upper = interval(mean, error, alpha, self._fitted.df)
        columns = {"mean": mean, "se": error, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=list(means))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        bootstrap: BootstrapResults | None = None,
    ) -> Summary:
        """Return the summary, to print or to export as HTML, LaTeX, CSV or Markdown.

        ``bootstrap`` is a result of :meth:`bootstrap`, and adds a table.
        """
        from mnartest._present.sections import results_document
        from mnartest._present.summary import Summary

        return Summary(
            results_document(self._show(alpha, labels, self.notes, bootstrap))
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain JSON values: the format to store them in."""
        from mnartest._present.stored import results_dict

        return results_dict(self._show(notes=self.notes))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        alpha: float = 0.05,
        labels: Labels = None,
        bootstrap: BootstrapResults | None = None,
    ) -> None:
        """Write one self-contained HTML page. A failed write spares an old one.

        ``bootstrap`` is a result of :meth:`bootstrap`, to be reported too.
        """
        from mnartest._present.report import write_report

        write_report(self._show(alpha, labels, self.notes, bootstrap), path)

    def validate(self, gold: Any) -> ValidationResults:
        """Check the instrument and MAR against a gold-standard outcome.

        ``gold`` is a column name or an array: a measurement of the outcome that exists
        for respondents and nonrespondents alike. This is Section 3 of the paper.
        """
        from mnartest._analyses.gold_standard import validate
        from mnartest._api.gold_standard import ValidationResults

        found = validate(self._fitted, gold, self._data)
        return ValidationResults._of(self.model, found, self._show)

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
        from mnartest._analyses.power import power_table

        return power_table(
            self._fitted.analysis, effect, nobs, power, alpha, link, dependence
        )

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
        from mnartest._analyses.resampling import placebo

        return placebo(
            self._fitted,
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
        from mnartest._analyses.resampling import bootstrap

        return bootstrap(self._fitted, n_resamples, rng, n_jobs, progress)

    def plot_coefficients(
        self,
        *,
        alpha: float = 0.05,
        raw: bool = False,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot the coefficients of each fit with their intervals.

        Coefficients differ in their units, so each has a scale of its own, which
        includes zero. ``raw=True`` puts them all on one scale. The estimates are
        correlated, so their intervals can overlap although they clearly differ: see
        :meth:`comparison`.
        """
        from mnartest._present.plots import coefficients

        return coefficients.coefficients(self._show(alpha, labels), raw, ax)

    def plot_response(
        self, covariate: str | None = None, *, ax: Any = None, labels: Labels = None
    ) -> Figure:
        """Plot the share observed against each covariate, with the fitted propensity.

        Parameters
        ----------
        covariate : str, optional
            The one to plot. The default is a panel for each, up to 24.
        ax : Axes or sequence of Axes, optional
            They receive the covariates in order, one each.
        """
        from mnartest._present.plots import response

        return response.against_covariates(self._show(labels=labels), covariate, ax)

    def plot_instrument(
        self,
        instrument: str | None = None,
        *,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot who is observed by the instrument, given the covariates: the evidence.

        Rows are grouped by the part of the instrument that the covariates do not
        explain, or by its values if it has few. Each point is the group's share
        observed less the share that the covariates predict. Under MAR all are near
        zero.

        Several instruments are combined by their fitted effect on the outcome, as in
        the score test, unless ``instrument`` names one.
        """
        from mnartest._present.plots import response

        return response.against_instrument(self._show(labels=labels), instrument, ax)

    def plot_residuals(
        self, *, ax: Axes | None = None, labels: Labels = None
    ) -> Figure:
        """Plot the MAR fit's Pearson residuals against its fitted means.

        A curve or a funnel is a sign of a wrong outcome model, though MNAR can bend
        the residuals too. At most 2,000 points are drawn; the means use every row.
        """
        from mnartest._present.plots import diagnostics

        return diagnostics.residuals(self._show(labels=labels), ax)

    def plot_W(self, *, ax: Axes | None = None, labels: Labels = None) -> Figure:
        """Draw :attr:`W` as a heat map of correlations."""
        from mnartest._present.plots import diagnostics

        return diagnostics.correlations(self._show(labels=labels), ax)

    def plot_power(
        self,
        effect: Any = None,
        *,
        nobs: int | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot the power of T and of the score test, as :meth:`power` gives it."""
        from mnartest._present.plots import diagnostics

        return diagnostics.power(self._show(alpha, labels), effect, nobs, ax)
