"""The model class, and the one-call function."""

from __future__ import annotations

import copy
from typing import Any

import pandas as pd

from mnartest._analyses.mar_test import pose, run_test
from mnartest._analyses.settings import FitOptions, outcome_model
from mnartest._api.arguments import callers_names, design_options, record_from
from mnartest._api.results import MARTestResults
from mnartest._base.wording import printable
from mnartest._core.mar.propensity import Propensity
from mnartest._design.arrays import design_from_arrays
from mnartest._design.design import Design
from mnartest._design.options import DesignOptions


class MARTest:
    """A regression with a partly missing outcome, ready for the test of MAR.

    Most users want :func:`mar_test` or :meth:`from_formula`.

    Parameters
    ----------
    endog : array_like
        The outcome, NaN where it is missing.
    exog : array_like
        The covariates U, including the constant.
    instruments : array_like
        The instruments Z: they predict the outcome, and are assumed not to affect
        being observed once the outcome and the covariates are given.
    family : str or statsmodels family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"``,
        ``"inverse-gaussian"``, ``"negative-binomial"`` or ``"ordinal"``. A statsmodels
        family brings its link, and its ``NegativeBinomial`` fixes ``alpha``.
    link : str, optional
        The link, for a family given by name. The default is that of statsmodels.
    missing : {"drop", "raise", "keep"}
        What to do with rows that lack anything other than the outcome. ``"keep"``
        fills a gap in a covariate or an instrument, and marks it by an indicator.
    offset, exposure : array_like, optional
        Added to the linear predictor; ``exposure`` is logged and needs a log link.
    weights : array_like, optional
        Sampling weights. Their scale does not matter.
    groups : array_like, optional
        Cluster labels, for cluster-robust standard errors and tests. Several columns
        together may name a cluster.
    strata : array_like, optional
        Sampling strata. The groups are nested in them; with no groups, each row is a
        cluster.
    subset : array_like of bool, optional
        A subpopulation. The other rows still count in the sampling design.
    replicates : array_like, optional
        Replicate weights, a column each, in place of ``strata`` and ``groups``.
    replicate_scale : float or array_like
        The multiplier of the replicates' squared deviations: one number, or one each.
    subject, time : array_like, optional
        For long data with a row for each visit. An absent row is a missed visit. The
        test is on the visits that follow an attended one, with subjects as clusters.
    basis : array_like, optional
        More functions of the covariates, for the models of being observed and of the
        instrument. They do not enter the regression.
    labels : dict or True, optional
        Readable names for the variables, in summaries, plots and reports. True takes
        those of the file that :func:`read_table` read.

    Attributes
    ----------
    formula : str or None
    endog_names : str
    exog_names : list of str
        The names of the coefficients: the covariates', then the instruments'.
    covariate_names, instrument_names : list of str
        The variables on each side of the bar.
    family, link : str
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        instruments: Any,
        *,
        family: Any = "gaussian",
        link: Any = None,
        missing: str = "drop",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        subset: Any = None,
        replicates: Any = None,
        replicate_scale: Any = None,
        subject: Any = None,
        time: Any = None,
        basis: Any = None,
        labels: Any = None,
    ) -> None:
        options = design_options(locals())
        self._set_family(family, link)
        design = design_from_arrays(endog, exog, instruments, options)
        self._set_design(design, None, options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        family: Any = "gaussian",
        link: Any = None,
        missing: str = "drop",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        subset: Any = None,
        replicates: Any = None,
        replicate_scale: Any = None,
        subject: Any = None,
        time: Any = None,
        basis: Any = None,
        labels: Any = None,
    ) -> MARTest:
        """Build the model from ``outcome ~ covariates | instruments`` and a data frame.

        The options are those of the class, and any that takes a column takes its name.
        ``groups``, ``strata`` and ``replicates`` also take a list of names, and
        ``replicates`` a pattern such as ``"repwt*"``. ``subset`` may be a condition
        such as ``"age >= 20"``, and ``basis`` formula terms such as ``"age:female"``.
        With ``subject`` and ``time``, the formula may use ``lag(x)`` and ``lag(x, 2)``.
        A formula is Python code: do not take one from a stranger.
        """
        from mnartest._design.formula import build_design

        options = design_options(locals())
        model = cls.__new__(cls)
        model._set_family(family, link)
        design = build_design(formula, data, options, callers_names())
        model._set_design(design, data, options)
        return model

    def _set_family(self, family: Any, link: Any) -> None:
        self._outcome, self._fixed_alpha = outcome_model(family, link)
        self.family, self.link = self._outcome.family.name, self._outcome.link.name

    def _set_design(self, design: Design, data: Any, options: DesignOptions) -> None:
        # Kept for later analyses that name other columns. The copies keep their rows
        # in step with the design if the user later sorts or edits the originals.
        self._options = DesignOptions(
            **{name: copy.copy(value) for name, value in vars(options).items()}
        )
        self._data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
        self._problem = pose(design, self._outcome, self._fixed_alpha)
        self._propensity: Propensity | None = None  # no option of fit() affects it
        self.formula, self.endog_names = design.formula, design.endog_name
        self.exog_names = list(design.exog_names)
        self.covariate_names = design.covariate_names
        self.instrument_names = design.instrument_names

    def __repr__(self) -> str:
        name = printable(self.formula or self.endog_names)
        return f"<MARTest {name}, {self.family} family>"

    def fit(
        self,
        *,
        smoother: str = "spline",
        bandwidth: float | None = None,
        scale: float | str = "auto",
        debias: bool = True,
        estimator: str = "ipw",
    ) -> MARTestResults:
        """Fit the model under MAR and under MNAR, and run the tests.

        Parameters
        ----------
        smoother : {"spline", "kernel"}
            How the chance of being observed and the instrument's distribution are
            estimated from the covariates. The kernel is the paper's, and suits at
            most two continuous covariates.
        bandwidth : float, optional
            For the kernel, in standard deviations of each continuous covariate.
        scale : {"auto", "joint", "two-stage"} or float
            The dispersion: the variance of a Gaussian outcome, or ``alpha`` of a
            negative binomial. A number is taken as known. With ``"joint"`` each fit
            estimates its own, and with ``"two-stage"`` the MNAR fit borrows that of
            the MAR fit. ``"auto"`` is joint where the data can support it.
        debias : bool
            Remove the smoother's bias from the MNAR estimate. ``False`` gives the
            estimator as printed, whose test can reject far too often.
        estimator : {"ipw", "complete-case"}
            The estimator that is valid under MAR.
        """
        options = record_from(FitOptions, locals())
        fitted = run_test(self._problem, options, self._propensity)
        self._propensity = fitted.analysis.propensity
        return MARTestResults(self, fitted, self._data)


def mar_test(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    link: Any = None,
    missing: str = "drop",
    offset: Any = None,
    exposure: Any = None,
    weights: Any = None,
    groups: Any = None,
    strata: Any = None,
    subset: Any = None,
    replicates: Any = None,
    replicate_scale: Any = None,
    subject: Any = None,
    time: Any = None,
    basis: Any = None,
    labels: Any = None,
    smoother: str = "spline",
    bandwidth: float | None = None,
    scale: float | str = "auto",
    debias: bool = True,
    estimator: str = "ipw",
) -> MARTestResults:
    """Test whether the outcome of a regression is missing at random (MAR).

    Parameters
    ----------
    formula : str
        ``outcome ~ covariates | instruments``.
    data : DataFrame
        Keep the rows whose outcome is missing: the test needs them.
    family, link, missing, offset, exposure, basis, labels
        The model. See :class:`MARTest` and :meth:`MARTest.from_formula`.
    weights, groups, strata, subset, replicates, replicate_scale, subject, time
        The study's design, described there too.
    smoother, bandwidth, scale, debias, estimator
        See :meth:`MARTest.fit`.

    Notes
    -----
    The null hypothesis is that being observed depends on the covariates alone. A
    rejection means that the outcome is missing not at random (MNAR), or that the
    instrument has a direct effect on being observed; the data cannot tell which. Act on
    the robust test, ``robust_pvalue``: the Hausman test, ``pvalue``, also reacts to a
    wrong regression.

    References
    ----------
    Duan, Liang, Shaw, Tang and Chen (2020), "Missing at Random or Not: A
    Semiparametric Testing Approach", arXiv:2003.11181.

    Examples
    --------
    >>> import mnartest
    >>> data = mnartest.datasets.load("nhefs")
    >>> res = mnartest.mar_test("wt82 ~ age + sex + qsmk | wt71", data)
    >>> res.nobs, res.nobs_observed
    (1629, 1566)
    """
    given = dict(locals())
    fitting = vars(record_from(FitOptions, given))
    building = {name: value for name, value in given.items() if name not in fitting}
    return MARTest.from_formula(**building).fit(**fitting)
