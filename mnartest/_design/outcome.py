"""The outcome as numbers, and whether enough of it is observed and missing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, listing
from mnartest._core.glm.ordinal import MAX_LEVELS
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, Mask, means_missing, read_column
from mnartest._files.attrs import from_file
from mnartest._files.nonanswers import nonanswers_among

_FEW_MISSING = 10
_OUTCOMES_PER_COLUMN = 5
_DECLARE = "declare it with na_values= (--na-values) when reading the file"


def read_outcome(values: Any, name: str) -> Column:
    """Read a column, taking a labelled scale to be ranked by its file's codes."""
    column = read_column(values, name)
    coded = from_file(values, "value_labels", name) or {}
    in_order = [coded[code] for code in sorted(coded) if coded[code] in column.levels]
    is_scale = in_order == list(column.levels) and not nonanswers_among(in_order)
    return replace(column, ordered=True) if coded and is_scale else column


def code_outcome(
    column: Column, ordinal: bool
) -> tuple[Floats, tuple[str, ...] | None]:
    """Return the outcome as numbers, and the labels coded 0, 1, ... if it has any."""
    column = column.as_amounts() if len(column.levels) > 2 else column
    observed = ~np.isnan(column.values)
    seen = column.take(observed)
    values, labels = seen.values, seen.labels
    if any(map(means_missing, labels)) or (len(labels) > 2 and not ordinal):
        raise _levels_error(seen)
    if len(labels) > 2 and not seen.ordered and nonanswers_among(labels):
        raise _levels_error(seen)  # "Refused" has no place on a scale
    if values.min() == values.max():
        value = labels[0] if labels else f"{values[0]:g}"
        raise MNARTestError(
            f"The outcome {column.name!r} is {value} wherever it is observed "
            f"({count_of(len(values), 'row')}), so there is nothing to model."
        )
    if ordinal and (count := len(np.unique(values))) > MAX_LEVELS:
        raise MNARTestError(
            f"The outcome {column.name!r} has {count:,} values, and the ordinal family "
            f"takes at most {MAX_LEVELS}. Merge neighbouring ones, or use "
            "family='gaussian'."
        )
    if len(labels) > 2:
        return _scores(column)
    if seen.kind == "text" and labels[0].casefold() > labels[1].casefold():
        values, labels = 1 - values, labels[::-1]  # "no" comes before "Yes"
    endog = np.full(len(observed), np.nan)
    endog[observed] = values
    return endog, labels or None


def _levels_error(column: Column) -> MNARTestError:
    if refusals := nonanswers_among(column.labels):
        return MNARTestError(
            f"The outcome {column.name!r} has the levels {listing(column.labels)}, "
            f"among which {listing(refusals)} would count as an answer. Make such "
            f"levels missing with na_labels=True (--na-labels), or {_DECLARE}. For "
            "ordered categories, also use family='ordinal' (--family ordinal)."
        )
    return MNARTestError(
        f"The outcome {column.name!r} has the levels {listing(column.labels)}, but it "
        "must be numbers or have two real levels. If a level means missing, "
        f"{_DECLARE}. For ordered categories use family='ordinal' (--family ordinal), "
        "or read a labelled scale as its codes with labels=False (--no-labels)."
    )


def _scores(column: Column) -> tuple[Floats, tuple[str, ...] | None]:
    """Score categories 0, 1, ... in order. One that nobody chose keeps its place."""
    scale = column.known or column.levels
    labels = [str(level) for level in scale]
    if not any(isinstance(level, str) for level in scale):
        return column.mapped(column.levels), None
    # pandas and R sort the categories of plain text, which says nothing of their order.
    alphabetical = labels in (sorted(labels), sorted(labels, key=str.casefold))
    if column.kind == "text" or (alphabetical and not column.ordered):
        raise MNARTestError(
            f"The ordinal family needs the order of the levels of {column.name!r} "
            f"({listing(column.labels)}). Give it with pd.Categorical(..., "
            "categories=[lowest, ..., highest], ordered=True), or give numeric scores; "
            "labels=False (--no-labels) reads a labelled scale as its codes."
        )
    places = column.mapped(map(scale.index, column.levels))
    low, high = int(np.nanmin(places)), int(np.nanmax(places))
    return places - low, tuple(labels[low : high + 1])


def check_response(name: str, observed: Mask, rows_dropped: int) -> None:
    """Refuse an outcome that is never observed."""
    if not observed.any():
        raise MNARTestError(
            f"The outcome {name!r} is missing in all {_rows(observed, rows_dropped)}. "
            "Check the column, and which values were read as missing."
        )


def check_nonresponse(
    name: str, observed: Mask, rows_dropped: int, codes: list[Note]
) -> None:
    """Refuse an outcome that is never missing. ``codes`` may explain why it is not."""
    if observed.all():
        advice = " ".join(note.text for note in codes) or (
            "Keep the rows with a missing outcome in the data. If a code such as "
            f"-99 stands for missing, {_DECLARE}."
        )
        raise MNARTestError(
            f"No outcome is missing: {name!r} is observed in all "
            f"{_rows(observed, rows_dropped)}. {advice}"
        )


def few_missing_notes(observed: Mask) -> list[Note]:
    """Warn if too few outcomes are missing for a test."""
    if (count := len(observed) - int(observed.sum())) >= _FEW_MISSING:
        return []
    return [
        Note(
            f"The outcome is missing in only {count} of {len(observed):,} rows. With "
            f"fewer than {_FEW_MISSING} the test has little power and its p-values "
            "are rough; only more data can mend that."
        )
    ]


def check_size(outcomes: int, columns: int, cause: str = "") -> list[Note]:
    """Compare the number of observed outcomes with the number of coefficients."""
    counts = (
        f"The outcome is observed in only {count_of(outcomes, 'row')}, for "
        f"{count_of(columns, 'coefficient')}"
    )
    if outcomes < columns + 2:
        raise MNARTestError(
            f"{counts}; at least {columns + 2:,} are needed. "
            + (cause or "Use fewer terms, or more data.")
        )
    if outcomes >= _OUTCOMES_PER_COLUMN * columns:
        return []
    return [
        Note(
            f"{counts}. With fewer than {_OUTCOMES_PER_COLUMN} such rows for "
            "each, the p-values are rough: use fewer terms."
        )
    ]


def _rows(observed: Mask, dropped: int) -> str:
    rows = count_of(len(observed), "row")
    return f"{rows} in use ({dropped:,} more were dropped)" if dropped else rows
