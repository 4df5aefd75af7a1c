"""From what the user asked for to the record of a sensitivity analysis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mnartest._analyses import notes
from mnartest._analyses.adjusted import SCORES_NOTE, fit_respondents, on_scores
from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.mar_test import FittedTest, pose, run_test
from mnartest._analyses.sensitivity.study import Request, Study
from mnartest._analyses.sensitivity.variables import Levels, Source, widened
from mnartest._analyses.settings import FitOptions
from mnartest._base.errors import MNARTestError, Note, muted
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.departure.calibration import Unsolvable
from mnartest._core.inference.departure.columns import Columns
from mnartest._core.inference.departure.selection import Selection
from mnartest._core.inference.departure.working import WorkingModel
from mnartest._core.inference.effects import adjust
from mnartest._core.mar.basis import fit_response_basis
from mnartest._core.numerics.blocks import Floats, computing, gram
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._design.design import Design
from mnartest._design.formula import formula_columns
from mnartest._design.formula.sides import Sides, quoted, sides_of, terms_text
from mnartest._design.table import Table

_VISITS_NOTE = Note(
    "With repeated visits, dropout may depend on the visits already seen, which the "
    "instrument predicts. So here it only informs the missing outcomes, and there is "
    "no adjusted fit. mar_test uses it to test each visit in turn.",
    warn=False,
)


def default_study(test: FittedTest) -> Study:
    """Study the test's own regression on its own rows. It must have no visits."""
    request = Request(test.analysis.model, test=test)
    return _study(request, test.design, test.design, (), test)


def study_after_test(request: Request, source: Source) -> Study:
    """Reuse the test's fit, unless the request changes its rows or its variables."""
    test = request.test
    assert test is not None
    design = test.design
    is_own = request.formula is None and request.auxiliary is None
    if is_own and design.visits is None and request.by in (None, *_names(design)):
        return _study(request, design, design, (), test)
    if design.formula is None:
        if is_own and design.visits is None:
            Levels.of(design, request.by)
        raise MNARTestError(
            "This model was built from arrays, so there are no data in which to find "
            "a formula's variables or a subject's visits. Use mar_test(formula, data), "
            "or call sensitivity() with no formula to study the test's own regression."
        )
    own = sides_of(design.formula)
    whole = f"{own.outcome} ~ {own.covariates} + {own.instruments}"
    asked = sides_of(request.formula or whole)
    instruments = asked.instruments or own.instruments
    context = Sides(asked.outcome, own.covariates, instruments)
    is_same = (context, request.model.family.name) == (own, test.family)
    return _from_sides(request, asked, context, source, test if is_same else None)


def study_from_formula(request: Request, source: Source) -> Study:
    assert request.formula is not None
    asked = sides_of(request.formula)
    if request.instrument is not None:
        if asked.instruments:
            raise MNARTestError(
                "Give the instrument once: after a bar in the formula, or as "
                "instrument=."
            )
        asked = replace(asked, instruments=terms_text(request.instrument, "instrument"))
    context = asked.freeing_instruments(Table(source.data).names)
    return _from_sides(request, asked, context, source, None)


def _names(design: Design) -> list[str]:
    return [*design.covariate_names, *design.instrument_names]


def _from_sides(
    request: Request,
    asked: Sides,
    context: Sides,
    source: Source,
    test: FittedTest | None,
) -> Study:
    """``context`` has the instruments, and the covariates that they are valid given."""
    has_visits, first = source.options.subject is not None, context.without_instruments
    if context.instruments:
        first += f" {'+' if has_visits else '|'} {context.instruments}"
    formulas = list(dict.fromkeys([first, asked.without_instruments]))
    extra = _auxiliary_formulas(request, asked.outcome, formulas, source)
    designs = source.designs([*formulas, *extra])
    analysis, auxiliary = designs[len(formulas) - 1], designs[len(formulas) :]
    if request.formula is None and not has_visits:
        analysis = designs[0]
    working = widened(designs[0], analysis, auxiliary)
    found = [note for design in designs for note in design.notes]
    if has_visits:
        found += [_VISITS_NOTE] * bool(context.instruments)
        test = None
    elif context.instruments:
        same_rows = test is not None and np.array_equal(test.design.kept, working.kept)
        if not (same_rows and working is designs[0]):
            found += [] if test is None else [_refitted_note()]
            with muted():
                problem = pose(working, request.model, request.fixed_alpha)
                test = run_test(problem, FitOptions())
    return _study(
        request, replace(analysis, notes=tuple(found)), working, auxiliary, test
    )


def _refitted_note() -> Note:
    return Note(
        "This analysis has covariates that the test had not. Being observed may depend "
        "on them too, so the selection effect was estimated again, given them all.",
        warn=False,
    )


def _auxiliary_formulas(
    request: Request, outcome: str, others: list[str], source: Source
) -> list[str]:
    """Return formulas for the auxiliary terms, and for ``by`` if no other has it."""
    formulas = []
    if request.auxiliary is not None:
        formulas.append(f"{outcome} ~ {terms_text(request.auxiliary, 'auxiliary')}")
    if request.by is not None:
        table = Table(source.data)
        table[request.by]  # refuses a name that is no column
        used = (formula_columns(f, table.names) for f in (*others, *formulas))
        if not any(request.by in names for names in used):
            formulas.append(f"{outcome} ~ {quoted(request.by)}")
    return formulas


def _study(
    request: Request,
    design: Design,
    context: Design,
    auxiliary: Iterable[Design],
    test: FittedTest | None,
) -> Study:
    """``design`` is the analysis model's, and ``context`` has every variable."""
    model, levels = on_scores(request.model), Levels.of(context, request.by)
    found = (*design.notes, *notes.check_outcome(design, request.model))
    found += (SCORES_NOTE,) * (model is not request.model)
    own = test if test is not None and design.exog is context.exog else None
    with computing():
        sample = own.analysis.sample if own else design.to_sample()
        selection = Selection.on(_driver(request, sample.y), levels.codes[sample.order])
        try:
            regression, fit = fit_respondents(sample, model, _known_lam(request, own))
        except DegenerateFit as failure:
            raise notes.explain(failure, design, model.link.name) from None
        if own is not None and _same_model(own, request.model):
            regression = own.regression
        adjustment = None
        if test is None:
            rows = sample if context.exog is design.exog and not auxiliary else None
            working = _working_model(
                rows or context.to_sample(), context, model, selection, sample
            )
        else:
            is_plain = len(levels) == 1 and request.dependence is None
            if is_plain and own is not None and _same_model(own, request.model):
                adjustment = own.adjustment
            else:
                more = None if own else sample.x
                adjustment = adjust(test.analysis, model, selection, more)
            working = adjustment.working
        _check_solvable(working, design)
        inner = sample.variance.covariance(fit.influence[: len(sample.x)])
    complete_case = Coefficients(
        "complete cases",
        design.exog_names,
        sample.coding @ fit.theta[: len(sample.x)],
        sample.coding @ inner @ sample.coding.T,
        design.variance.df,
    )
    found += tuple(_fit_notes(fit.separated, fit.converged))
    return Study(
        request,
        design,
        context,
        tuple(auxiliary),
        levels,
        sample.coding,
        regression,
        working,
        adjustment,
        complete_case,
        tuple(dict.fromkeys(found)),
    )


def _same_model(test: FittedTest, model: OutcomeModel) -> bool:
    return (test.family, test.link) == (model.family.name, model.link.name)


def _known_lam(request: Request, test: FittedTest | None) -> float | None:
    if request.fixed_alpha:
        return math.log(request.fixed_alpha)
    if test is not None and _same_model(test, request.model):
        return test.analysis.options.known_lam
    return None


def _driver(request: Request, y: Floats) -> Floats:
    if request.dependence is None:
        return y
    with np.errstate(all="ignore"):
        given = request.dependence(y.copy()) if callable(request.dependence) else None
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != y.shape or not np.isfinite(values).all() or not np.ptp(values):
        raise MNARTestError(
            "dependence must be a function that maps an array of outcomes to finite "
            "numbers of the same shape, not all equal, such as lambda y: y > 1."
        )
    return values


def _working_model(
    sample: Sample,
    design: Design,
    model: OutcomeModel,
    selection: Selection,
    analysis: Sample,
) -> WorkingModel:
    """With no instrument to follow, the basis follows what a line leaves of y."""
    u, w = sample.u[:, sample.observed], sample.weights[sample.observed]
    residuals = np.zeros((1, sample.n))
    slopes = inverse(gram(u, w)) @ (u @ (w * sample.y))
    residuals[0, sample.observed] = sample.y - slopes @ u
    spline = fit_response_basis(sample, True, residuals)
    basis = Columns((spline.basis,))
    if analysis is not sample:
        basis = basis.extended(analysis.x, sample.weights)
    earlier = None if design.visits is None else design.visits.earlier[sample.order].T
    return WorkingModel.build(sample, model, basis, spline.gamma, selection, earlier)


def _check_solvable(working: WorkingModel, design: Design) -> None:
    try:
        working.at(np.zeros(1))
    except Unsolvable:
        raise MNARTestError(
            f"The models of whether {design.endog_name} is observed, and of its mean, "
            "could not be fitted. Use fewer covariates and auxiliary terms, or merge "
            "sparse levels."
        ) from None


def _fit_notes(separated: bool, converged: bool) -> Iterator[Note]:
    if separated or not converged:
        yield Note(
            "The regression has no finite solution among the complete cases: some "
            "combination of its terms may predict the outcome perfectly (separation). "
            "Its coefficients and tipping points mean little. Merge sparse levels, or "
            "remove the term."
        )
