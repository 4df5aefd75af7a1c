"""Choose the sensitivity analysis behind a test's verdict and its report."""

from __future__ import annotations

from typing import Any

import numpy as np

from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.visits import default_arm
from mnartest._api.sensitivity import after_test
from mnartest._api.sensitivity_results import SensitivityResults
from mnartest._base.errors import MNARTestError, Note, muted
from mnartest._design.design import Design
from mnartest._design.formula import parse_formula


def default_formula(design: Design, has_term: bool) -> str | None:
    """Return the regression to study, or None for the test's own.

    A test with no covariates is about the outcome's mean, unless a term is asked for.
    """
    if design.formula and not design.covariates and not has_term:
        return f"{parse_formula(design.formula).outcome.text} ~ 1"
    return None


def default_study(model: Any, fitted: FittedTest, formula: str | None) -> Study | Note:
    """Return that of ``res.sensitivity(formula)``, or why it cannot be fitted."""
    design = fitted.design
    by = default_arm(design) if design.visits else None
    try:
        with muted():  # the report has the notes
            found = after_test(model, fitted, formula, by=by, family=None, link=None)
    except MNARTestError as error:
        return Note(f"There is no sensitivity analysis. {error}")
    return found._study


def own_study(asked: Any, fitted: FittedTest) -> Study:
    if not isinstance(asked, SensitivityResults):
        raise MNARTestError(
            "sensitivity must be what res.sensitivity() or mnartest.sensitivity() "
            f"returns, or False to leave it out; got {type(asked).__name__}."
        )
    test = asked._study.request.test
    # Equal estimates and not identity, as either may have been pickled.
    if test is not None and not np.array_equal(test.mar.params, fitted.mar.params):
        raise MNARTestError(
            "That sensitivity analysis follows another test. Give the result of this "
            "fit's own sensitivity()."
        )
    return asked._study
