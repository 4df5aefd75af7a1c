"""Fit the models of a sensitivity analysis, once its designs are built."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mnartest._analyses import notes
from mnartest._analyses.adjusted import SCORES_NOTE, on_scores
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.sensitivity.estimators import (
    ConditionalMeans,
    DoublyRobust,
    Estimator,
    fit_cases,
)
from mnartest._analyses.sensitivity.study import Request, Study
from mnartest._analyses.sensitivity.trial import Trial
from mnartest._analyses.sensitivity.variables import Levels
from mnartest._analyses.separation import separation_note
from mnartest._base.checks import apply_dependence
from mnartest._base.errors import MNARTestError
from mnartest._core.departure.adjustment import Adjustment
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.columns import Columns
from mnartest._core.departure.effects import adjust
from mnartest._core.departure.history import Past
from mnartest._core.departure.selection import Selection
from mnartest._core.departure.working import WorkingModel
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.basis import fit_response_basis
from mnartest._core.numerics.blocks import Floats, computing, gram
from mnartest._core.numerics.linalg import inverse
from mnartest._core.sample.rows import Sample
from mnartest._design.design import Design
from mnartest._design.formula import function_of_y
from mnartest._design.visits import past_of


def fit_study(
    request: Request,
    design: Design,
    context: Design,
    auxiliary: Sequence[Design],
    test: FittedTest | None,
    trial: Trial | None = None,
) -> Study:
    """``design`` is the analysis model's, and ``context`` has every variable.

    ``test`` is the fit to ``context``, if that has an instrument. A ``trial`` takes
    the place of the default estimator.
    """
    model, levels = on_scores(request.model), Levels.of(context, request.by)
    found = [*design.notes, *notes.check_outcome(design, request.model)]
    if model is not request.model:
        found.append(SCORES_NOTE)
    same_terms = design.exog is context.exog
    # The test, if the analysis is its very regression and can share its results.
    own = test if test and same_terms and _same_model(test, request.model) else None
    with computing():
        sample = own.analysis.sample if own else design.to_sample()
        selection = Selection.on(_driver(request, sample.y), levels.codes[sample.order])
        if own:
            regression, cases = own.regression, None
            if separation := regression.separation:
                found += [separation_note(separation, sample.coding, design.exog_names)]
        else:
            regression, cases, doubts = fit_cases(
                design, sample, model, request.known_lam
            )
            found += doubts
        adjustment: Adjustment | None = None
        if own and len(levels) == 1 and request.dependence is None:
            adjustment = own.adjustment
            selection = adjustment.working.selection  # the same, so hold only one
        elif test:
            adjustment = adjust(
                test.analysis, model, selection, None if own else sample.x
            )
        if request.direct_effect:
            adjustment = _allowing(adjustment, request.direct_effect)
        estimator: Estimator
        if trial:
            estimator = ConditionalMeans(trial, levels.codes)
            found += trial.notes
        else:
            is_whole = same_terms and not auxiliary
            past = past_of([context, design, *auxiliary], levels.codes, sample.order)
            working = (
                adjustment.working
                if adjustment
                else _working_model(context, sample, is_whole, model, selection, past)
            )
            _check_solvable(working, design)
            estimator = DoublyRobust(regression, working, sample.coding, levels.codes)
    return Study(
        request=request,
        design=design,
        context=context,
        auxiliary=tuple(auxiliary),
        levels=levels,
        sample=sample,
        regression=regression,
        selection=selection,
        estimator=estimator,
        adjustment=adjustment,
        test=test,
        cases=cases,
        setup_notes=tuple(dict.fromkeys(found)),
    )


def _same_model(test: FittedTest, model: OutcomeModel) -> bool:
    return (test.family, test.link) == (model.family.name, model.link.name)


def _allowing(adjustment: Adjustment | None, direct_effect: float) -> Adjustment:
    if adjustment is None:
        raise MNARTestError(
            "direct_effect is about the instrument-based estimate, which needs an "
            "instrument and no repeated visits. Give instrument=, or drop the option."
        )
    return adjustment.allowing(float(direct_effect))


def _driver(request: Request, y: Floats) -> Floats:
    if (function := request.dependence) is None:
        return y
    function = function_of_y(function) if isinstance(function, str) else function
    if not np.ptp(values := apply_dependence(function, y)):
        raise MNARTestError(
            "dependence gives the same number for every observed outcome, so being "
            "observed cannot depend on it. Give another, such as lambda y: y > 1."
        )
    return values


def _working_model(
    context: Design,
    analysis: Sample,
    is_whole: bool,
    model: OutcomeModel,
    selection: Selection,
    past: Past | None,
) -> WorkingModel:
    """With no instrument to follow, the basis follows what a line leaves of y.

    ``is_whole`` says that the analysis has every variable of ``context``.
    """
    sample = analysis if is_whole else context.to_sample()
    u, w = sample.u[:, sample.observed], sample.weights[sample.observed]
    residuals = np.zeros((1, sample.n))
    slopes = inverse(gram(u, w)) @ (u @ (w * sample.y))
    residuals[0, sample.observed] = sample.y - slopes @ u
    propensity = fit_response_basis(sample, residuals)
    basis = Columns((propensity.basis,))
    if not is_whole:
        basis = basis.extended(analysis.x, sample.weights)
    return WorkingModel.build(sample, model, basis, propensity.gamma, selection, past)


def _check_solvable(working: WorkingModel, design: Design) -> None:
    try:
        working.at(np.zeros(1))
    except Unsolvable:
        raise MNARTestError(
            f"The models of whether {design.endog_name} is observed, and of its mean, "
            "could not be fitted. Use fewer covariates and auxiliary terms, or merge "
            "sparse levels."
        ) from None
