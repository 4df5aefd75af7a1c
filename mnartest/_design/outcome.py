"""The outcome as numbers, and whether enough of it is observed and missing."""

from __future__ import annotations

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, Mask, means_missing

_FEW_MISSING = 10
_RESPONDENTS_PER_COLUMN = 5
_DECLARE = "declare it with na_values= (--na-values) when reading the file"


def code_outcome(
    column: Column, observed: Mask
) -> tuple[Floats, tuple[str, str] | None]:
    """Spread the respondents' ``column`` over all rows, with two levels as 0 and 1."""
    values, labels = column.values, column.labels
    if len(labels) > 2 or any(map(means_missing, labels)):
        raise MNARTestError(
            f"The outcome {column.name!r} has the levels {listing(labels)}, but it "
            "must be numbers or have two real levels. If a level means missing, "
            f"{_DECLARE}; otherwise recode the outcome."
        )
    if values.min() == values.max():
        value = labels[0] if labels else f"{values[0]:g}"
        raise MNARTestError(
            f"The outcome {column.name!r} is {value} wherever it is observed "
            f"({count_of(len(values), 'row')}), so there is nothing to model."
        )
    if column.kind == "text" and labels[0].casefold() > labels[1].casefold():
        values, labels = 1 - values, labels[::-1]  # "no" comes before "Yes"
    endog = np.full(len(observed), np.nan)
    endog[observed] = values
    return endog, (labels[0], labels[1]) if labels else None


def check_response(name: str, observed: Mask, rows_dropped: int) -> None:
    """Refuse an outcome that is never observed."""
    if not observed.any():
        raise MNARTestError(
            f"The outcome {name!r} is missing in all {_rows(observed, rows_dropped)}. "
            "The test needs both observed and missing outcomes: check the column, "
            "and which values were read as missing."
        )


def check_nonresponse(
    name: str, observed: Mask, rows_dropped: int, codes: list[Note]
) -> list[Note]:
    """Refuse an outcome that is never missing. ``codes`` may explain why it is not."""
    count = len(observed) - int(observed.sum())
    if not count:
        advice = " ".join(note.text for note in codes) or (
            "Keep the rows with a missing outcome in the data. If a code such as "
            f"-99 stands for missing, {_DECLARE}."
        )
        raise MNARTestError(
            f"No outcome is missing: {name!r} is observed in all "
            f"{_rows(observed, rows_dropped)}, so there is nothing to test. {advice}"
        )
    if count >= _FEW_MISSING:
        return []
    return [
        Note(
            f"The outcome is missing in only {count} of {len(observed):,} rows. With "
            f"fewer than {_FEW_MISSING} the test has little power and its p-values "
            "are rough; only more data can mend that."
        )
    ]


def check_respondents(respondents: int, columns: int, cause: str = "") -> list[Note]:
    """Compare the number of observed outcomes with the number of coefficients."""
    counts = (
        f"The outcome is observed in only {count_of(respondents, 'row')}, for "
        f"{count_of(columns, 'coefficient')}"
    )
    if respondents < columns + 2:
        raise MNARTestError(
            f"{counts}; at least {columns + 2:,} are needed. "
            + (cause or "Use fewer terms, or more data.")
        )
    if respondents >= _RESPONDENTS_PER_COLUMN * columns:
        return []
    return [
        Note(
            f"{counts}. With fewer than {_RESPONDENTS_PER_COLUMN} respondents for "
            "each, the p-values are rough: use fewer terms."
        )
    ]


def check_levels_respond(factor: Column, observed: Mask) -> None:
    """Refuse a level whose coefficient no observed outcome bears on."""
    codes = factor.codes
    silent = np.bincount(codes[observed], minlength=len(factor.levels)) == 0
    if silent.any():
        levels = [factor.levels[i] for i in np.flatnonzero(silent)]
        raise MNARTestError(
            f"{factor.name!r} has no respondent at {count_of(len(levels), 'level')}: "
            f"{listing(levels)} ({count_of(int(silent[codes].sum()), 'row')}, all "
            "with a missing outcome). Merge each such level with another, or remove "
            "its rows."
        )


def _rows(observed: Mask, dropped: int) -> str:
    rows = count_of(len(observed), "row")
    return f"{rows} in use ({dropped:,} more were dropped)" if dropped else rows
