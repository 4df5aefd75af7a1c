"""The one way from a model and its options to a checked design."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError, Note
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.deferred import packed
from mnartest._design import gaps, levels, outcome
from mnartest._design.added import with_visit
from mnartest._design.columns import Column, Mask
from mnartest._design.design import Design, Variable
from mnartest._design.instruments import check_cells, check_linear
from mnartest._design.labels import checked_labels
from mnartest._design.missing_codes import missing_code_notes
from mnartest._design.options import DesignOptions
from mnartest._design.rank import check_rank
from mnartest._design.row_filter import Scope, Selection, Selector
from mnartest._design.rows import read_extras
from mnartest._design.sampling import read_sampling, sampling_notes
from mnartest._design.size import Footprint, check_memory
from mnartest._design.source import Source
from mnartest._design.terms import Draft, Specification, Terms
from mnartest._design.visits import Visits, record_visits, schedule_notes

_ROWS_LOOKED_AT = 100  # enough to tell a dummy from a measurement


def assemble(
    model: Specification,
    source: Source,
    options: DesignOptions,
    scope: Scope,
    data: Any,
) -> Design:
    """Choose the rows, build the terms on them, and check both.

    Of ``data``, only the ``attrs`` that ``read_table`` leaves are read.
    """
    labels, schedule = checked_labels(options.labels, data), source.schedule
    extras = read_extras(source, options)
    subjects = None if schedule is None or scope.last_visit else schedule.subject
    sampling = read_sampling(source, options, subjects)
    chosen = Selector(
        model,
        scope,
        schedule,
        extras,
        sampling.needed,
        options.missing,
        options.ordinal,
    ).select()
    kept, columns, draft, set_aside = _draft(model, chosen)
    observed, visits = chosen.seen[kept], None
    if schedule is not None:
        analysed = kept if scope.last_visit else chosen.inside
        visits = record_visits(schedule, chosen.endog, analysed, kept, model.covariates)
    lacking = _gaps(columns) if options.missing == "keep" else {}
    terms = _terms(draft, extras.own_terms(kept), visits, lacking, observed)
    _check_memory(terms, len(sampling.replicates))
    notes = [*chosen.notes, *set_aside, *_check(terms, draft, observed), *terms.notes]
    notes += _variable_notes(model, columns, terms, lacking)
    weights = extras.weights(kept)
    variance = sampling.variance(kept, weights)
    notes += [*sampling.notes, *sampling_notes(variance)]
    notes += [] if visits is None else schedule_notes(visits, scope.last_visit)
    terms = _packed(terms)
    return Design(
        endog=chosen.endog[kept],
        exog=terms.exog,
        n_covariate_columns=terms.n_covariate_columns,
        instrument_part=terms.instrument_part,
        multiplier=terms.multiplier,
        covariates=terms.covariates,
        instruments=terms.instruments,
        endog_name=chosen.name,
        exog_names=terms.names,
        index=_index(source, kept, scope.last_visit),
        kept=kept,
        encoder=terms.encoder,
        variance=variance,
        sources=options.sources() | sampling.sources,
        formula=model.formula,
        outcome_levels=chosen.levels,
        offset=extras.offset(kept),
        weights=weights,
        basis=terms.basis,
        has_instrument=_has_instrument(model, lacking, observed),
        visits=visits,
        n_outside=int((~chosen.wanted).sum()),
        n_dropped_missing=int((chosen.wanted & ~kept & ~chosen.seen).sum()),
        notes=tuple(notes),
        labels=labels,
        origin=copy.deepcopy(getattr(data, "attrs", {}).get("source")),
    )


def _draft(
    model: Specification, chosen: Selection
) -> tuple[Mask, dict[str, Column], Draft, list[Note]]:
    """Evaluate the terms, on fewer rows if a small level is never observed."""

    def on(rows: Mask) -> dict[str, Column]:
        selection = None if rows.all() else rows
        raw = {**model.covariates, **model.instruments}
        return {name: column.take(selection) for name, column in raw.items()}

    kept, columns = chosen.kept.copy(), on(chosen.kept)
    draft = model.draft(columns)
    aside, notes = levels.rows_to_set_aside(draft.covariate_factors, chosen.seen[kept])
    if notes:
        kept[chosen.kept] = ~aside
        columns = on(kept)
        draft = model.draft(columns)
    return kept, columns, draft, notes


def _gaps(columns: Mapping[str, Column]) -> dict[str, Mask]:
    lacking = {name: np.isnan(column.values) for name, column in columns.items()}
    return {name: rows for name, rows in lacking.items() if rows.any()}


def _terms(
    draft: Draft,
    own_terms: Floats | None,
    visits: Visits | None,
    lacking: Mapping[str, Mask],
    observed: Mask,
) -> Terms:
    """Return the user's terms, and those that visits and gaps call for."""
    terms = draft.code(len(observed))
    if own_terms is not None:
        terms = replace(terms, basis=own_terms)
    if visits is not None:
        terms = with_visit(terms, visits, observed)
    return gaps.with_indicators(terms, lacking, observed) if lacking else terms


def _packed(terms: Terms) -> Terms:
    """Keep a large matrix of indicators in bytes, and no view of the full one."""
    exog = packed(terms.exog)
    if exog is terms.exog:
        return terms

    def copied(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(replace(v, values=v.values.copy()) for v in variables)

    return replace(
        terms,
        exog=exog,
        instrument_part=terms.instrument_part.copy("F"),
        covariates=copied(terms.covariates),
        instruments=copied(terms.instruments),
    )


def _check_memory(terms: Terms, replicates: int) -> None:
    """Check again, now that the smoothers' columns are known too."""
    some = slice(None, None, 1 + len(terms.exog) // _ROWS_LOOKED_AT)
    numbers = (v.values[some] for v in terms.covariates if v.levels is None)
    smoothed = sum(len(np.unique(values)) > 2 for values in numbers)
    own = 0 if terms.basis is None else terms.basis.shape[1]
    size = Footprint(len(terms.exog), len(terms.names), smoothed, own, replicates)
    check_memory(size, terms.cause or "Use fewer terms.", terms.exog.nbytes)


def _check(terms: Terms, draft: Draft, observed: Mask) -> list[Note]:
    """Refuse terms that cannot be estimated, by the plainest cause that is found."""
    notes = outcome.check_size(int(observed.sum()), len(terms.names), terms.cause)
    for factor in (*draft.covariate_factors, *draft.instrument_factors):
        levels.check_levels_respond(factor, observed)
    try:
        check_rank(terms.exog, observed, terms.names, terms.n_covariate_columns)
    except MNARTestError:
        for factors in terms.crossings:
            levels.check_crossing(factors, observed)
        raise
    check_cells(terms.covariates, terms.instruments)
    check_linear(terms.covariates, terms.instruments)
    return notes


def _variable_notes(
    model: Specification,
    columns: Mapping[str, Column],
    terms: Terms,
    lacking: Mapping[str, Mask],
) -> Iterator[Note]:
    if lacking:
        yield gaps.kept_note(lacking, model.instruments)
    for name, column in columns.items():
        known = column.take(~lacking[name]) if name in lacking else column
        role = "covariate" if name in model.covariates else "instrument"
        yield from missing_code_notes(known, role)
    for variable in (*terms.covariates, *terms.instruments):
        if variable.name in columns:
            yield from levels.stray_level_notes(variable)


def _has_instrument(
    model: Specification, lacking: Mapping[str, Mask], observed: Mask
) -> Floats | None:
    absent = [rows for name, rows in lacking.items() if name in model.instruments]
    if not absent:
        return None
    present = ~np.any(absent, axis=0)
    if observed[present].all() or not observed[present].any():
        raise MNARTestError(
            "The test needs both observed and missing outcomes among the rows that "
            "have the instrument, and there are not both. Choose another instrument."
        )
    return present.astype(np.float64)


def _index(source: Source, kept: Mask, last_visit: bool) -> pd.Index:
    schedule = source.schedule
    if schedule is None:
        index = pd.RangeIndex(source.n_rows) if source.index is None else source.index
        return index.copy() if kept.all() else index[kept]
    if last_visit:
        return schedule.subjects[schedule.subject[kept]]
    return pd.MultiIndex.from_product([schedule.subjects, schedule.times])[kept]
