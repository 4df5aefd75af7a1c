"""Weights and imputations, to carry a departure from MAR into any other model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.adjusted import overlap_notes
from mnartest._analyses.sensitivity.estimators import SELECTION, SHIFT, Departure
from mnartest._analyses.sensitivity.scales import Scales
from mnartest._analyses.sensitivity.study import Study, unsolvable_note
from mnartest._base.checks import check_count
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.parallel import entropy_from, generator_for
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.estimate import shifted
from mnartest._core.departure.imputation import Imputation, impute
from mnartest._core.numerics.blocks import Codes, Floats, computing
from mnartest._design.columns import read_column
from mnartest._design.design import Design
from mnartest._design.formula.encoder import FormulaEncoder
from mnartest._design.formula.inverse import Inverse
from mnartest._design.formula.names import Code
from mnartest._design.table import DataTable, as_frame

_REFINEMENTS = 3  # of the selection effects that are to give a stated shift
_TRIES = 20  # resamples for one imputation, before its departure counts as unsolvable
_SHORTFALL = 0.05  # standard deviations by which imputations may miss their mean
# A row that a resample leaves out keeps this much weight, or a small level could lose
# every observed outcome.
_LEAST_FACTOR = 1e-3
_MOST_BYTES = 2 << 30  # that the imputed frames of one call may add
_FRAME_BYTES = 50_000  # for pandas' own objects; it also bounds the count, and the wait
_MANY_TO_ONE = (
    "The outcome {name} does not determine {column!r}, so the values filled into "
    "{column!r} are good only for computing that outcome."
)
_NO_INVERSE = (
    "The imputed values of {name} cannot be traced back to one incomplete column, so "
    "they are in a new column of that name. Use Q({name!r}) as the outcome of your "
    "model: the original formula would use the complete cases alone."
)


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
        if not (study.levels.codes[study.missing] == level).any():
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
            "instrument-based estimate to follow. State a departure with shift= or "
            "selection=; shift=0 is MAR."
        )
    return found.estimates, found.covariance


def imputations(
    study: Study, departure: Departure | None, count: int, rng: Any
) -> list[Floats]:
    """Return, for each imputation, the outcomes of the rows in use."""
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
    return [sample.in_user_order(np.append(sample.y, draw.values)) for draw in draws]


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
        "This departure is too extreme to impute from: no observed outcomes are left "
        "to stand in for the missing ones. Try a smaller one, or a shift."
    )


def check_size(design: Design, data: Any, count: int) -> None:
    """Refuse, before any work, imputations that would not fit in memory."""
    check_count(count, "n_imputations")
    frame = _frame(design, data)
    each = _FRAME_BYTES + 3 * 8 * len(frame)  # the draw, and two columns at most
    advice = ""
    if not _can_share():
        each += int(frame.memory_usage().sum())
        advice = " With pd.options.mode.copy_on_write = True they share their columns."
    if count > (most := max(_MOST_BYTES // each, 1)):
        raise MNARTestError(
            f"{count:,} imputations of these data would pass the limit of "
            f"{_MOST_BYTES >> 30} GiB. Ask for at most {most:,} at a time, with a new "
            f"rng for each call, and pool all the fits together.{advice}"
        )


def _can_share() -> bool:
    """Only with copy-on-write does editing one frame leave the others as they are."""
    major = int(pd.__version__.partition(".")[0])
    return major >= 3 or pd.get_option("mode.copy_on_write") is True


def completed_frames(design: Design, data: Any, outcomes: list[Floats]) -> list[Any]:
    """Return the data once for each of ``outcomes``, which are on the rows in use."""
    frame = _frame(design, data).copy()
    is_subset = design.visits is None and design.formula is not None
    places = np.flatnonzero(design.kept) if is_subset else np.arange(len(frame))
    frames = [frame.copy(deep=not _can_share()) for _ in outcomes]
    for name, columns in _filled(design, frame, places, outcomes).items():
        label = next((label for label in frame.columns if str(label) == name), name)
        for completed, column in zip(frames, columns, strict=True):
            completed[label] = column
    return frames


def _filled(
    design: Design, frame: pd.DataFrame, places: Codes, outcomes: list[Floats]
) -> dict[str, Iterable[Any]]:
    """Return the columns that change, each with its values in every imputation."""
    name, missing = design.endog_name, np.isnan(design.endog)
    own = (_placed(np.full(len(frame), np.nan), places, each) for each in outcomes)
    if (code := _outcome_code(design)) is None:
        return {name: own}
    table = DataTable(frame)
    raw = {column: read_column(table[column], column) for column in code.columns}
    in_use = {key: replace(c, values=c.values[places]) for key, c in raw.items()}
    inverse = Inverse(code, in_use, design.endog)
    source = inverse.column.name
    distinct, holders = np.unique(design.endog[~missing], return_index=True)
    if len(raw) == 1 and all(np.isin(each, distinct).all() for each in outcomes):
        # Copy from a row that has the outcome drawn, which keeps labels and types.
        def donors(values: Floats) -> Codes:
            return places[~missing][holders[np.searchsorted(distinct, values)]]

        back = raw[source].values[donors(design.endog[~missing])]
        if not (code.is_column or np.allclose(back, in_use[source].values[~missing])):
            issue_warnings([Note(_MANY_TO_ONE.format(name=name, column=source))])
        rows, column = np.arange(len(frame)), table[source].array
        taken = (_placed(rows, places[missing], donors(y[missing])) for y in outcomes)
        return {source: (column[each] for each in taken)}
    if code.is_column:
        found: list[Floats] | None = [each[missing] for each in outcomes]
    else:
        found = inverse.fill(outcomes)
    if found is None:
        issue_warnings([Note(_NO_INVERSE.format(name=name))])
        return {name: own}
    columns = (_placed(raw[source].values, places[missing], each) for each in found)
    return {name: own, source: columns} if len(raw) > 1 else {source: columns}


def _placed(values: Any, places: Codes, new: Any) -> Any:
    values = values.copy()
    values[places] = new
    return values


def _outcome_code(design: Design) -> Code | None:
    encoder = design.encoder
    return encoder.outcome.code if isinstance(encoder, FormulaEncoder) else None


def _frame(design: Design, data: Any) -> pd.DataFrame:
    """Return the rows to complete: with visits, each subject at the visit analysed."""
    if (code := _outcome_code(design)) is None:
        return pd.DataFrame(design.exog, design.index, list(design.exog_names))
    if (visits := design.visits) is None:
        return as_frame(data)
    table = DataTable(data)
    # An absent visit keeps what never changes, but not the outcome.
    spread = {
        name: visits.schedule.spread(table[name], carry=(name,) != code.columns)
        for name in table.names
    }
    return pd.DataFrame({name: v.array[visits.cells] for name, v in spread.items()})
