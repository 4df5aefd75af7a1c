"""Keep the rows that lack a covariate or an instrument: ``missing="keep"``.

Each gap is filled with its variable's mean, so that no result depends on units or on
reference levels, and which variables a row lacks becomes a covariate itself.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mnartest._base.errors import Note
from mnartest._base.wording import count_of
from mnartest._design.added import with_columns, with_own_slopes
from mnartest._design.columns import Column, Mask
from mnartest._design.design import Variable
from mnartest._design.terms import Terms

MISSING_LEVEL = "(missing)"
# A coefficient for fewer outcomes fits them almost exactly, and has no sound error.
_LEAST_OBSERVED = 5


def filled(column: Column, known: Mask) -> Column:
    """Spread ``column`` over the ``known`` rows, and fill the others.

    A factor's gaps get the code after its last level.
    """
    values = np.empty((len(known), *column.values.shape[1:]))
    values[known] = column.values
    values[~known] = len(column.levels) or column.values.mean(axis=0)
    return replace(column, values=values)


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
    marks = {
        name: Variable(f"{name}[missing]", rows.astype(np.float64), ("no", "yes"))
        for name, rows in distinct.items()
    }
    columns = {
        mark.name: mark.values
        for mark in marks.values()
        if mark.values[observed].sum() >= _LEAST_OBSERVED
    }
    # A factor among the covariates has a level for its gaps already.
    factors = {v.name for v in terms.covariates if v.levels is not None}
    variables = [mark for name, mark in marks.items() if name not in factors]
    terms = with_columns(terms, columns, variables, observed)
    # Where a variable is missing the others stand in for it, so their slopes differ.
    return with_own_slopes(terms, distinct.values(), observed)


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
        "biased, as filling removes only part of the confounding; that of a randomised "
        "term is not. The Hausman test and the MNAR coefficients need one regression "
        "to fit all rows, which filled rows seldom allow, so act on the robust test."
    )
    return Note(" ".join(sentences), warn=False)
