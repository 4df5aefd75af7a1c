"""Choose the sensitivity analysis that the report of a test includes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.visits import default_arm
from mnartest._api.sensitivity import after_test
from mnartest._api.sensitivity_results import SensitivityResults
from mnartest._base.checks import check_choice
from mnartest._base.errors import MNARTestError, muted
from mnartest._design.design import Design
from mnartest._present.view import View, leading_groups


def with_study(view: View, model: Any, asked: Any, term: str | None) -> View:
    """``asked`` is the user's own analysis, True for the default, or False for none."""
    if asked is False:
        if term is not None:
            check_choice(term, "term", view.fitted.mar.names)
        return replace(view, term=term)
    if asked is not True and asked is not None:
        return replace(view, study=_checked(asked, view.fitted), term=term)
    try:
        return replace(view, study=_default(model, view.fitted), term=term)
    except MNARTestError as error:
        return replace(
            view, notes=(*view.notes, f"There is no sensitivity analysis. {error}")
        )


def _checked(asked: Any, fitted: FittedTest) -> Study:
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


def _default(model: Any, fitted: FittedTest) -> Study:
    with muted():  # the report has the notes
        by = _arm(fitted.design)
        return after_test(model, fitted, None, by=by, family=None, link=None)._study


def _arm(design: Design) -> str | None:
    """Return the first covariate if it names a few groups, as a trial's arm does.

    A comparison of groups hardly moves when all of them depart from MAR alike, so a
    report that tried only that would reassure falsely.
    """
    if design.visits is not None:
        return default_arm(design)
    groups = leading_groups(design)
    return groups.name if groups else None
