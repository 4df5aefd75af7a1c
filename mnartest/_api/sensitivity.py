"""The two ways to start a sensitivity analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from mnartest._analyses import notes
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.sensitivity.setup import study_after_test, study_from_formula
from mnartest._analyses.sensitivity.study import Request
from mnartest._analyses.sensitivity.variables import DataSource
from mnartest._analyses.settings import outcome_model
from mnartest._api.arguments import callers_names, design_options, record_from
from mnartest._api.sensitivity_results import SensitivityResults
from mnartest._base.errors import issue_warnings
from mnartest._core.numerics.blocks import Floats


def sensitivity(
    formula: str,
    data: Any,
    *,
    by: str | None = None,
    auxiliary: str | list[str] | None = None,
    instrument: str | list[str] | None = None,
    dependence: Callable[[Floats], Floats] | str | None = None,
    direct_effect: float = 0.0,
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
    visit: Any = None,
    estimator: str | None = None,
    reference: Any = None,
    same_covariance: bool = True,
    basis: Any = None,
    labels: Any = None,
) -> SensitivityResults:
    """Ask whether a regression's conclusion survives a departure from MAR.

    Parameters
    ----------
    formula : str
        The analysis, ``outcome ~ terms``. ``y ~ 1`` is the mean, and ``y ~ 0 + g`` the
        means by group.
    data : DataFrame
        Keep the rows whose outcome is missing.
    by : str, optional
        A column in whose levels the departure may differ, such as a trial's arm.
    auxiliary : str or list of str, optional
        Terms, or columns, that help to predict the missing outcomes or their being
        missing. They never enter the analysis, so they may follow the treatment.
    instrument : str or list of str, optional
        Terms that predict the outcome and do not otherwise affect its being observed.
        They say which departures are plausible, and enter the analysis only if the
        formula has them too. They may instead follow a bar in the formula.
    dependence : callable or str, optional
        A vectorised function f, or Python in ``y`` such as ``"abs(y - 3)"``. The log
        odds of being observed then depend on the selection effect times ``f(y)``.
    direct_effect : float
        The largest effect of its own that the instrument may have on being observed,
        as a log odds ratio per standard deviation. The selection effects that it
        allows and the instrument-based intervals widen to allow for it.
    family, link, missing, offset, exposure, basis, labels
        The model. See :class:`MARTest` and :meth:`MARTest.from_formula`. An ordinal
        outcome is analysed by a linear regression of its scores.
    weights, groups, strata, subset, replicates, replicate_scale, subject, time
        The study's design, described there too. With ``subject`` and ``time`` the
        analysis is of one visit, and earlier visits inform the missing outcomes.
    visit : optional
        The visit to analyse, as a value of ``time``. The default is the last.
    estimator : {None, "mmrm"}
        With ``"mmrm"`` the missing outcomes come from a mixed model for repeated
        measures, in which each term is crossed with the visit. A formula that names
        the visit is that model as written.
    reference : optional
        For ``"mmrm"``: the level of ``by`` that the strategies refer to, as placebo.
    same_covariance : bool
        For ``"mmrm"``: if False, each level of ``by`` has its own covariance matrix.

    Examples
    --------
    >>> import mnartest
    >>> data = mnartest.datasets.load("opt")
    >>> sens = mnartest.sensitivity("depth5 ~ arm + clinic + depth1", data, by="arm")
    >>> round(sens.tipping_point("arm", level="treated").shift, 2)
    1.34
    """
    given = dict(locals())
    model, fixed_alpha = outcome_model(family, link)
    request = record_from(Request, given | {"model": model, "fixed_alpha": fixed_alpha})
    source = DataSource(data, design_options(given), callers_names())
    study = study_from_formula(request, source)
    issue_warnings(study.notes)
    kept = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    return SensitivityResults(study, kept)


def after_test(
    model: Any, fitted: FittedTest, formula: str | None, **asked: Any
) -> SensitivityResults:
    """See :meth:`MARTestResults.sensitivity`. ``model`` is the ``MARTest``."""
    outcome, fixed_alpha = model._outcome, model._fixed_alpha
    family, link = asked["family"], asked["link"]
    if family is not None or link is not None:
        outcome, fixed_alpha = outcome_model(family or model.family, link)
    if model._options.exposure is not None:
        notes.check_exposure(outcome.link.name)
    options = replace(
        model._options,
        visit=asked.get("visit"),
        labels=dict(fitted.design.labels),
        ordinal=outcome.family.name == "ordinal",
    )
    study = study_after_test(
        Request(outcome, fixed_alpha, formula, test=fitted, **asked),
        DataSource(model._data, options, callers_names()),
    )
    issue_warnings(note for note in study.notes if note not in fitted.notes)
    return SensitivityResults(study, model._data)
