"""From what the user asked for to the record of a sensitivity analysis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mnartest._analyses.mar_test import FittedTest, pose, robust_test
from mnartest._analyses.sensitivity.fitting import fit_study
from mnartest._analyses.sensitivity.study import Request, Study
from mnartest._analyses.sensitivity.trial_fitting import check_trial, fit_trial
from mnartest._analyses.sensitivity.variables import DataSource, Levels, widened
from mnartest._base.errors import MNARTestError, Note, explained_by, muted
from mnartest._design.formula import (
    Formula,
    formula_columns,
    freeing_instruments,
    parse_formula,
    terms_of,
)
from mnartest._design.options import DesignOptions
from mnartest._design.table import DataTable

_VISITS_NOTE = Note(
    "With repeated visits, dropout may depend on the visits already seen, which the "
    "instrument predicts. So here it only informs the missing outcomes, and there is "
    "no instrument-based estimate. mar_test uses it to test each visit in turn.",
    warn=False,
)
_REFITTED_NOTE = Note(
    "This analysis has covariates that the test had not. Being observed may depend "
    "on them too, so the selection effect was estimated again, given them all.",
    warn=False,
)


def study_after_test(request: Request, source: DataSource) -> Study:
    """Reuse the test's fit, unless the request changes its rows or its variables."""
    test = request.test
    assert test is not None
    design = test.design
    _check_options(request, source.options)
    is_own = request.formula is None and request.auxiliary is None
    names = (None, *design.covariate_names, *design.instrument_names)
    if is_own and design.visits is None and request.by in names:
        return fit_study(request, design, design, (), test)
    if design.formula is None:
        if is_own and design.visits is None:
            Levels.of(design, request.by)
        raise MNARTestError(
            "This model was built from arrays, so there are no data in which to find "
            "a formula's variables or a subject's visits. Use mar_test(formula, data), "
            "or call sensitivity() with no formula to study the test's own regression."
        )
    own = parse_formula(design.formula)
    asked = request.formula or own.with_instruments_as_covariates
    asked = parse_formula(asked, needs_instrument=False)
    instruments = asked.right if asked.right.terms else own.right
    context = Formula(asked.outcome, own.left, instruments)
    is_same = (context, request.model.family.name) == (own, test.family)
    return _from_sides(request, asked, context, source, test if is_same else None)


def study_from_formula(request: Request, source: DataSource) -> Study:
    assert request.formula is not None
    _check_options(request, source.options)
    asked = parse_formula(request.formula, needs_instrument=False)
    names = DataTable(source.data).names
    if request.instrument is not None:
        if asked.right.terms:
            raise MNARTestError(
                "Give the instrument once: after a bar in the formula, or as "
                "instrument=."
            )
        asked = asked.with_instruments(
            terms_of(request.instrument, "instrument", names)
        )
    context = freeing_instruments(asked, names)
    return _from_sides(request, asked, context, source, None)


def _check_options(request: Request, options: DesignOptions) -> None:
    if request.estimator is not None:
        check_trial(request, options)
    if request.visit is not None and options.subject is None:
        raise MNARTestError(
            "visit= chooses among repeated visits. Give long data, and name their "
            "columns as subject= and time=."
        )


def _from_sides(
    request: Request,
    asked: Formula,
    context: Formula,
    source: DataSource,
    test: FittedTest | None,
) -> Study:
    """``context`` has the instruments, and the covariates that they are valid given."""
    has_visits = source.options.subject is not None
    first = context.with_instruments_as_covariates if has_visits else context
    formulas = list(dict.fromkeys([first, asked.without_instruments]))
    extra = _auxiliary_formulas(request, asked, formulas, source)
    designs = source.designs([*formulas, *extra])
    analysis, auxiliary = designs[len(formulas) - 1], designs[len(formulas) :]
    if request.formula is None and not has_visits:
        analysis = designs[0]
    working = widened(designs[0], analysis, auxiliary)
    found = [note for design in designs for note in design.notes]
    if has_visits:
        found += [_VISITS_NOTE] if context.right.terms else []
        test = None
    elif context.right.terms:
        same_rows = test is not None and np.array_equal(test.design.kept, working.kept)
        if not (same_rows and working is designs[0]):
            found += [] if test is None else [_REFITTED_NOTE]
            with muted():
                problem = pose(working, request.model, request.fixed_alpha)
                test = robust_test(problem)
    trial = None
    if request.estimator is not None:
        levels = Levels.of(working, request.by)
        with explained_by(found):
            trial = fit_trial(request, [analysis, *designs], levels, source)
    elif analysis.visits and not np.isnan(analysis.endog).any():
        raise MNARTestError(
            f"No outcome is missing at {analysis.visits.label}, so an ordinary "
            "regression serves. Choose another visit with visit=."
        )
    analysis = replace(analysis, notes=tuple(found))
    return fit_study(request, analysis, working, auxiliary, test, trial)


def _auxiliary_formulas(
    request: Request, asked: Formula, others: list[Formula], source: DataSource
) -> list[Formula]:
    """Return formulas for the auxiliary terms, and for ``by`` if no other has it."""
    table, formulas = DataTable(source.data), []
    if request.auxiliary is not None:
        terms = terms_of(request.auxiliary, "auxiliary", table.names)
        formulas.append(Formula(asked.outcome, terms))
    if request.by is not None:
        table[request.by]  # refuses a name that is no column
        used = (formula_columns(f, table.names) for f in (*others, *formulas))
        if not any(request.by in names for names in used):
            by = terms_of([request.by], "by", table.names)
            formulas.append(Formula(asked.outcome, by))
    return formulas
