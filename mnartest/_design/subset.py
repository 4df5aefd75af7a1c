"""From the condition given as ``subset`` to the rows for which it holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, listing
from mnartest._design.columns import Column, Mask


def subpopulation(condition: Column) -> tuple[Mask, list[Note]]:
    """Return the rows where ``condition`` holds. As in R, an unknown one is out."""
    values = condition.values
    unknown = np.isnan(values)
    is_mask = condition.kind == "bool" or (
        condition.kind == "number" and ((values == 0) | (values == 1) | unknown).all()
    )
    if not is_mask or values.ndim != 1:
        held: Any = condition.levels or np.unique(values).tolist()
        raise MNARTestError(
            f"subset must be true or false in each row, but it holds {listing(held)}. "
            "Give a condition, such as 'age >= 20'."
        )
    # A condition that is never false has a single level.
    truth = [bool(level) for level in condition.levels] or [False, True]
    inside = np.isin(values, np.flatnonzero(truth))
    rows = count_of(int(unknown.sum()), "row")
    if not inside.any():
        blanks = (
            f" It is unknown in {rows}, where a column is blank. To choose the rows "
            "that are blank, use is.na()."
        )
        advice = blanks if unknown.any() else ""
        raise MNARTestError(f"No row lies in the subset ({condition.name}).{advice}")
    if not unknown.any():
        return inside, []
    text = f"The subset ({condition.name}) is unknown in {rows}, taken as outside it."
    # If it is never false it is a flag, whose blanks mean "no".
    return inside, [Note(text, warn=not (inside | unknown).all())]


def blanks_as_text(column: Column) -> Column:
    """Give the blanks of a column of text the value '', as SAS does."""
    blank = np.isnan(column.values)
    if column.kind not in ("text", "category") and not blank.all():
        return column
    levels = column.levels if "" in column.levels else (*column.levels, "")
    values = np.where(blank, levels.index(""), column.values)
    return Column(column.name, values, "text", levels)
