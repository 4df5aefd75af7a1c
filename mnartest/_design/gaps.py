"""Keep the rows that lack a covariate or an instrument: ``missing="keep"``.

Each gap is filled with its variable's mean, so that no result depends on units or on
reference levels, and which variables a row lacks becomes a covariate itself.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mnartest._base.errors import Note
from mnartest._base.wording import count_of
from mnartest._core.numerics.blocks import Floats
from mnartest._design.added import with_columns
from mnartest._design.columns import Column, Mask
from mnartest._design.design import Variable
from mnartest._design.terms import Terms

MISSING_LEVEL = "(missing)"
# A coefficient for fewer respondents fits them almost exactly, and has no sound error.
_LEAST_RESPONDENTS = 5
_ROWS_PER_CROSSING = 10  # what a slope of their own needs, for each covariate column


def take_rows(column: Column, rows: Mask | None) -> Column:
    """As ``Column.take``, for rows that may have gaps."""
    values = column.values if rows is None else column.values[rows]
    if not column.is_factor:
        return replace(column, values=values)
    known = ~np.isnan(values)
    if known.all():
        return replace(column, values=values).take(None)
    return spread(replace(column, values=values).take(known), known, np.nan)


def spread(column: Column, known: Mask, filling: Floats | float) -> Column:
    """Return ``column`` on the ``known`` rows, and ``filling`` on the others."""
    values = np.empty((len(known), *column.values.shape[1:]))
    values[known], values[~known] = column.values, filling
    return replace(column, values=values)


def filled(column: Column, known: Mask) -> Column:
    """Spread a complete ``column``. A factor's gaps get the code after its last."""
    filling = len(column.levels) if column.is_factor else column.values.mean(axis=0)
    return spread(column, known, filling)


def as_variable(column: Column, *, factor: bool = False) -> Variable:
    """Return a raw column with its gaps filled, in memory of its own."""
    known = ~np.isnan(column.values)
    complete = column if known.all() else column.take(known)
    complete = complete.as_factor() if factor else complete
    levels = complete.labels if complete.is_factor else None
    if known.all():
        return Variable(column.name, complete.values.copy(), levels)
    values = filled(complete, known).values
    return Variable(column.name, values, levels and (*levels, MISSING_LEVEL))


def with_indicators(terms: Terms, gaps: Mapping[str, Mask], observed: Mask) -> Terms:
    """Add each variable's indicator to the outcome model and to the smoothers."""
    distinct: dict[str, Mask] = {}  # variables that are missing together share one
    for name, rows in gaps.items():
        if not any(np.array_equal(rows, other) for other in distinct.values()):
            distinct[name] = rows
    levelled = {v.name for v in terms.covariates if v.levels is not None}
    variables = [
        Variable(_indicator_name(name), rows.astype(np.float64), ("no", "yes"))
        for name, rows in distinct.items()
        if name not in levelled  # it has a level for its gaps
    ]
    own = [c for name, rows in distinct.items() for c in _crossings(terms, rows)]
    own += [] if terms.basis is None else list(terms.basis.T)
    columns = {
        _indicator_name(name): rows.astype(np.float64)
        for name, rows in distinct.items()
        if (rows & observed).sum() >= _LEAST_RESPONDENTS
    }
    terms = with_columns(terms, columns, variables, observed)
    return replace(terms, basis=np.array(own).T if own else None)


def _indicator_name(name: str) -> str:
    return f"{name}[missing]"


def _crossings(terms: Terms, lacking: Mask) -> Iterator[Floats]:
    """Yield the covariates' own slopes in the rows that lack a variable.

    There the others stand in for it, so their slopes differ in every model.
    """
    covariates = terms.exog[:, : terms.n_covariate_columns]
    varying = np.flatnonzero(np.ptp(covariates[lacking], axis=0))
    if min(lacking.sum(), (~lacking).sum()) >= _ROWS_PER_CROSSING * len(varying):
        for column in covariates.T[varying]:
            yield lacking * (column - column[lacking].mean())


def kept_note(gaps: Mapping[str, Mask], instruments: Mapping[str, Column]) -> Note:
    rows = count_of(int(np.any(list(gaps.values()), axis=0).sum()), "row")
    counts = ", ".join(f"{name}: {int(rows.sum()):,}" for name, rows in gaps.items())
    sentences = [
        f"Kept {rows} with a gap outside the outcome ({counts}). Each gap is filled "
        "with the mean and marked by an indicator."
    ]
    if set(gaps) - set(instruments):
        sentences.append(
            "MAR then means that whether the outcome is observed depends only on the "
            "covariates that a row has, and on which it lacks."
        )
    if set(gaps) & set(instruments):
        sentences.append("A row that lacks an instrument adds nothing to the test.")
    sentences.append(
        "The coefficient of a term that is correlated with a filled variable is "
        "biased, as it is only partly adjusted; that of a randomised term is not."
    )
    return Note(" ".join(sentences), warn=False)
