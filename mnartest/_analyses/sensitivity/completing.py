"""Weights and imputations, to carry a departure from MAR into any other model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.adjusted import overlap_notes
from mnartest._analyses.sensitivity.scales import Scales
from mnartest._analyses.sensitivity.study import (
    SELECTION,
    SHIFT,
    Departure,
    Study,
    unsolvable_note,
)
from mnartest._base.checks import check_count
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.parallel import entropy_from, generator_for
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.estimate import shifted
from mnartest._core.departure.imputation import Imputation, impute
from mnartest._core.numerics.blocks import Codes, Floats, computing
from mnartest._design.design import Design
from mnartest._design.formula import formula_columns
from mnartest._design.formula.sides import sides_of
from mnartest._design.table import DataTable, as_frame

_REFINEMENTS = 3  # of the selection effects that are to give a stated shift
_TRIES = 20  # resamples for one imputation, before its departure counts as unsolvable
_SHORTFALL = 0.05  # standard deviations by which imputations may miss their mean
# A row that a resample leaves out keeps this much weight, or a small level could lose
# every respondent.
_LEAST_FACTOR = 1e-3


def weights(study: Study, departure: Departure | None, data: Any) -> pd.Series:
    """See :meth:`SensitivityResults.weights`."""
    design, sample = study.design, study.working.sample
    values = np.zeros(sample.n)
    with computing():
        try:
            working_fit = study.working.at(_effects(study, departure))
            odds = study.working.balanced(working_fit.odds)
        except Unsolvable:
            values[sample.observed] = np.nan
            notes = [unsolvable_note("this departure")]
        else:
            values[sample.observed] = 1 + odds.values
            notes = overlap_notes(working_fit, "weighted estimates")
    issue_warnings(notes)
    values = sample.in_user_order(values)
    if design.weights is not None:
        values *= design.weights
    if design.visits is not None or data is None:
        return pd.Series(values, design.index, name="weight")
    everywhere = np.zeros(len(design.kept))
    everywhere[design.kept] = values
    return pd.Series(everywhere, DataTable(data).index, name="weight")


def _effects(study: Study, departure: Departure | None) -> Floats:
    """Return the selection effects of a departure, which only they give weights to."""
    if departure is None:
        return _estimated(study)[0]
    if departure.scale == SELECTION:
        return departure.sizes
    effects = np.zeros(len(study.levels))
    for level in np.flatnonzero(departure.sizes).tolist():
        scales, aim = Scales(study, level), departure.sizes[level]
        if not (study.levels.codes[np.isnan(study.design.endog)] == level).any():
            continue
        asked = aim
        for _ in range(_REFINEMENTS):
            effects[level] = scales.selections(np.array([asked]))[0]
            if math.isnan(effects[level]):
                raise Unsolvable
            asked += np.nan_to_num(aim - scales.shift(effects[level]))
    return effects


def _estimated(study: Study) -> tuple[Floats, Floats]:
    """Return the default selection effects and their covariance: none under MAR."""
    count = len(study.levels)
    if study.adjustment is None:
        return np.zeros(count), np.zeros((count, count))
    found = study.adjustment.selection
    if not np.isfinite(found.covariance).all():
        raise MNARTestError(
            "The instrument does not bound the selection effect, so there is no "
            "adjusted fit to follow. State a departure with shift= or selection=; "
            "shift=0 is MAR."
        )
    return found.estimates, found.covariance


def imputations(
    study: Study, departure: Departure | None, count: int, rng: Any
) -> list[Codes]:
    """Return, for each imputation, the row in use whose outcome each row takes."""
    check_count(count, "n_imputations")
    entropy, sample = entropy_from(rng), study.working.sample
    with computing():
        draws = [
            _draw(study, departure, generator_for(entropy, k)) for k in range(count)
        ]
        stated = departure or Departure(SELECTION, _estimated(study)[0])
        try:
            notes = overlap_notes(study.working_fit(stated)[0], "the imputations")
        except Unsolvable:
            raise _too_extreme() from None
    shortfall = np.mean([draw.shortfall for draw in draws])
    if shortfall > _SHORTFALL * sample.y.std():
        notes.append(
            Note(
                "Imputations stay within the observed range of the outcome, so their "
                f"mean misses that of this departure by {shortfall:.3g}. Use at(), "
                "which has no such limit."
            )
        )
    issue_warnings(notes)
    own, back = np.arange(sample.n_observed), np.argsort(sample.order)
    return [sample.order[np.append(own, draw.donors)][back] for draw in draws]


def _draw(
    study: Study, departure: Departure | None, rng: np.random.Generator
) -> Imputation:
    """Refit the working model to a resample, which makes the imputation proper."""
    sample, unseen = study.working.sample, study.working.calibration.unseen
    for _ in range(_TRIES):
        drawn = departure or Departure(SELECTION, _drawn_effects(study, rng))
        resample = sample.variance.perturb(sample.n, rng)
        factors = np.bincount(resample.rows, resample.factors, sample.n)
        working = study.working.reweighted(np.maximum(factors, _LEAST_FACTOR))
        try:
            if drawn.scale == SHIFT:
                working_fit = working.mar
                shift = drawn.sizes[working.selection.levels[unseen]]
            else:
                working_fit, shift = working.at(drawn.sizes), np.zeros(1)
            mean = shifted(study.regression.model, working_fit, shift, unseen).mean
        except Unsolvable:
            continue
        return impute(working_fit, mean, rng)
    raise _too_extreme()


def _drawn_effects(study: Study, rng: np.random.Generator) -> Floats:
    effects, covariance = _estimated(study)
    return rng.multivariate_normal(effects, covariance, check_valid="ignore")


def _too_extreme() -> MNARTestError:
    return MNARTestError(
        "This departure is too extreme to impute from: no respondents are left to "
        "stand in for the missing outcomes. Try a smaller one, or a shift."
    )


def completed_frames(design: Design, data: Any, draws: list[Codes]) -> list[Any]:
    """Copy the data once for each draw, with the outcomes of the rows drawn."""
    name = design.endog_name
    if design.formula is None:
        frame = pd.DataFrame(design.exog, design.index, list(design.exog_names))
        return [frame.assign(**{name: design.endog[donors]}) for donors in draws]
    frame = as_frame(data)
    outcome = sides_of(design.formula).outcome
    columns = formula_columns(f"{outcome} ~ 1", frame.columns)
    if design.visits is None:
        places = np.flatnonzero(design.kept)
    else:
        frame, places = _last_visits(design, frame, columns), np.arange(len(draws[0]))
    if len(columns) == 1:
        label = next(label for label in frame.columns if str(label) == columns[0])
        values = frame[label].array
    else:  # a function of several columns cannot be undone, so it gets its own
        label, values = name, np.full(len(frame), np.nan)
        values[places] = design.endog
    frames = []
    for donors in draws:
        rows = np.arange(len(frame))
        rows[places] = places[donors]
        frames.append(frame.copy())
        frames[-1][label] = values[rows]
    return frames


def _last_visits(design: Design, frame: pd.DataFrame, outcome: list[str]) -> Any:
    """Return each subject's last visit. An absent one keeps what never changes."""
    assert design.visits is not None
    schedule, table = design.visits.schedule, DataTable(frame)
    cells = (design.visits.subject + 1) * len(schedule.times) - 1
    columns = {
        name: schedule.spread(table[name], carry=[name] != outcome).array[cells]
        for name in table.names
    }
    return pd.DataFrame(columns)
