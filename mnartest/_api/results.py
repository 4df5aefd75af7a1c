"""The results of the test."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._analyses import visits
from mnartest._analyses.adjusted import direct_effect
from mnartest._analyses.estimates import ChiSquareTest, interval
from mnartest._analyses.mar_test import FittedTest
from mnartest._api.fit import AdjustedRegressionFit, RegressionFit
from mnartest._api.results_output import ResultsOutput
from mnartest._api.selection import DirectEffect, SelectionEffect
from mnartest._core.numerics.blocks import Floats

if TYPE_CHECKING:
    from mnartest._analyses.resampling import BootstrapResults
    from mnartest._api.gold_standard import ValidationResults
    from mnartest._api.sensitivity_results import SensitivityResults


class MARTestResults(ResultsOutput):
    """What :func:`mar_test` and :meth:`MARTest.fit` return.

    Attributes
    ----------
    robust_pvalue : float
        The p-value to act on. It is the robust test's, and holds even if the
        regression is wrong.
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
        super().__init__(model, fitted, data)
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

    @cached_property
    def adjusted(self) -> AdjustedRegressionFit:
        """The instrument-based estimate: the same regression at :attr:`selection`.

        Unlike :attr:`mnar`, it needs no model for the outcome's distribution. It needs
        an instrument with no direct effect, and log odds of being observed that are
        linear in the outcome. :attr:`instrument_test` detects some failures of those.
        """
        return AdjustedRegressionFit(self.model, self._fitted)

    @property
    def instrument_test(self) -> ChiSquareTest:
        """The check of the instrument, and so of what :attr:`adjusted` assumes.

        A small p-value means that the instrument affects being observed directly, or
        that the selection effect has another form. It is NaN if the instrument leaves
        nothing to test, as a binary one does in a model without covariates.
        """
        return self._fitted.instrument_test

    def comparison(self) -> pd.DataFrame:
        """Return the estimates side by side, one row per coefficient.

        The columns are ``mar``, ``mar_se``, ``mnar``, ``mnar_se``, ``difference``
        (MNAR less MAR), ``difference_se``, ``z``, ``pvalue``, ``relative_bias`` (the
        difference over the MAR estimate), ``adjusted`` and ``adjusted_se``. ``z`` and
        ``pvalue`` test the difference, and are NaN where the two estimators coincide.
        """
        return self._fitted.comparison()

    @property
    def selection(self) -> SelectionEffect:
        """How strongly being observed depends on the outcome, by the instrument."""
        effect = self._fitted.effects.selection
        return SelectionEffect(
            effect.value, effect.error, self._fitted.selection_interval
        )

    @cached_property
    def direct_effect(self) -> DirectEffect:
        """The instrument's own effect on being observed that MAR would need.

        The data can seldom tell such an effect from :attr:`selection`. If one of this
        size is plausible, so is MAR. ``sensitivity(direct_effect=)`` allows for both.
        """
        fitted = self._fitted
        effect = direct_effect(fitted.adjustment, fitted.design)
        ends = partial(interval, effect.value, effect.error, df=fitted.df)
        return DirectEffect(effect.value, effect.error, ends)

    def mean(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the outcome's population mean under each assumption.

        The rows are ``complete-case``, ``mar`` and ``mnar``, and the columns ``mean``,
        ``se``, ``lower`` and ``upper``. The last row is the instrument-based estimate,
        and is NaN where :attr:`selection` is.
        """
        means = self._fitted.effects.means
        mean, error = np.array([(row.value, row.error) for row in means.values()]).T
        lower, upper = interval(mean, error, alpha, self._fitted.df)
        columns = {"mean": mean, "se": error, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=list(means))

    def sensitivity(
        self,
        formula: str | None = None,
        *,
        by: str | None = None,
        auxiliary: Any = None,
        dependence: Callable[[Floats], Floats] | None = None,
        family: Any = None,
        link: Any = None,
        direct_effect: float = 0.0,
        visit: Any = None,
        estimator: str | None = None,
        reference: Any = None,
        same_covariance: bool = True,
    ) -> SensitivityResults:
        """Ask whether a conclusion survives a departure from MAR.

        The test's instrument says which departures are plausible.

        Parameters
        ----------
        formula : str, optional
            Your own analysis, such as ``"y ~ arm + age"``. It may leave out the
            instrument. The default is the test's regression, which includes it.
        by, auxiliary, dependence, direct_effect
            See :func:`mnartest.sensitivity`.
        visit, estimator, reference, same_covariance
            For repeated visits, likewise.
        family, link : optional
            The default is those of the test.
        """
        from mnartest._api.sensitivity import after_test

        return after_test(
            self.model,
            self._fitted,
            formula,
            by=by,
            auxiliary=auxiliary,
            dependence=dependence,
            family=family,
            link=link,
            direct_effect=direct_effect,
            visit=visit,
            estimator=estimator,
            reference=reference,
            same_covariance=same_covariance,
        )

    def by_visit(self) -> pd.DataFrame:
        """Repeat the robust test at each visit, given ``subject`` and ``time``.

        The columns are ``at_risk`` (subjects seen at the visit before), ``missing``,
        ``missing_share``, ``robust_pvalue``, and ``holm_pvalue``, which allows for
        testing several visits. A visit with fewer than 5 missing or 5 observed
        outcomes, or too few to fit the model, has no p-value.
        """
        return visits.by_visit(self._fitted)

    def retention(self, by: Any = None) -> pd.DataFrame:
        """Count the subjects whose outcome was observed at each visit, unweighted.

        ``by`` is a column that stays the same within a subject, such as the arm. The
        columns are ``subjects``, ``observed``, ``retained`` (their ratio), ``lost``
        (missing now, but not at the visit before) and ``returned`` (seen after a gap).
        """
        return visits.retention(self._fitted.design, by, self._data).table

    def validate(self, gold: Any) -> ValidationResults:
        """Check the instrument and MAR against a gold-standard outcome.

        ``gold`` is a column name or an array: a measurement of the outcome that exists
        whether or not the outcome was observed. This is Section 3 of the paper.
        """
        from mnartest._analyses.gold_standard import validate
        from mnartest._api.gold_standard import ValidationResults

        found = validate(self._fitted, gold, self._data)
        return ValidationResults._of(self.model, found, self._view)

    def power(
        self,
        effect: Any = None,
        *,
        nobs: int | None = None,
        power: float | None = None,
        alpha: float = 0.05,
        link: str = "logit",
        dependence: Callable[[Floats], Floats] | None = None,
        method: str = "finite",
        tests: Any = None,
    ) -> pd.DataFrame:
        """Return each test's power, with this fit as a pilot.

        Parameters
        ----------
        effect : float or array_like, optional
            How much the log odds of being observed change per unit of the outcome. The
            default is a range from zero to where the tests nearly always reject.
        nobs : int, optional
            The planned number of rows. The default is that of this fit.
        power : float, optional
            With an ``effect``, solve for the ``nobs`` that gives this power. Without
            one, solve for the smallest positive effect that does (NaN if none).
        alpha : float
            The level of the tests.
        link : {"logit", "probit"}
            The scale of ``effect``. The paper's c1 is on the probit scale.
        dependence : callable, optional
            A vectorised function f: response then depends on ``effect * f(y)``.
        method : {"finite", "local"}
            ``"finite"`` holds for effects of any size. It simulates T, which takes a
            few seconds. ``"local"`` is the paper's Theorem 4, for T and the score test:
            it is instant, and too hopeful for large effects and small samples.
        tests : str or list of str, optional
            Any of ``"robust"``, ``"score"`` and ``"hausman"``. The default is all.

        Returns
        -------
        DataFrame
            One row per effect and test, with the columns ``test``, ``effect``,
            ``nobs``, ``power``, ``noncentrality`` and ``df``. The last two describe the
            chi-square test that has the same power.

        Notes
        -----
        Outcomes are taken to follow the MAR fit, and the share observed, given the
        covariates, to stay as it is in these data.
        """
        from mnartest._analyses.power import power_table

        asked = (effect, nobs, power, alpha, link, dependence, method, tests)
        return power_table(self._fitted.analysis, *asked)

    def placebo(
        self,
        *,
        n_resamples: int = 200,
        nobs: int | None = None,
        covariate: Any = None,
        missing_share: float | None = None,
        alpha: float = 0.05,
        rng: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Measure how often each test would raise a false alarm on these data.

        Each resample draws from the complete cases (whole clusters, if there are any)
        and deletes outcomes with a probability that depends on the covariates, so that
        MAR is true. A rate far above ``alpha`` means that the test is not to be trusted
        here; for T the usual cause is a wrong outcome model.

        Parameters
        ----------
        n_resamples : int
        nobs : int, optional
            The rows in each resample. The default is that of this fit.
        covariate : str or callable, optional
            A covariate, or a function that takes a frame of them and returns a column.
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
