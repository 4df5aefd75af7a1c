"""Columns from formats that store a type: apply missing codes and value labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mnartest._files.missing import Codes
from mnartest._files.request import Request
from mnartest._files.spelling import cell_text, tidy


def read_typed(
    column: pd.Series,
    name: str,
    request: Request,
    labels: Mapping[Any, str] | None = None,
    missing: Collection[str] = ("",),
) -> Any:
    """Return a column's values. Text that is in ``missing`` becomes NaN."""
    codes = request.codes(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _tidy_levels(column.cat.categories.tolist(), codes, missing)
        kept = pd.Series(levels).dropna().unique()
        values = np.array([*levels, np.nan], dtype=object)[column.cat.codes]
        return pd.Categorical(values, kept, ordered=column.cat.ordered)
    held = pd.api.types.infer_dtype(column, skipna=True)
    if held == "string":
        positions, distinct = pd.factorize(column)
        levels = _tidy_levels(distinct.tolist(), codes, missing)
        return pd.Series([*levels, np.nan]).array.take(positions)
    if held == "boolean":
        return column.astype("boolean" if column.hasnans else bool).array
    if column.dtype == object and (
        held in ("decimal", "integer", "floating", "mixed-integer-float")
        or column.isna().all()
    ):
        column = column.astype(float)
    if column.dtype.kind not in "iuf":
        return column.array
    numbers = column.to_numpy(
        dtype=float if column.dtype.kind == "f" else None, copy=True
    )
    return _labelled(codes.blank(numbers), labels or {}, codes, request)


def _tidy_levels(
    levels: list[Any], codes: Codes, missing: Collection[str]
) -> list[Any]:
    tidied = (tidy(level) if isinstance(level, str) else level for level in levels)
    return [
        np.nan if level in missing or codes.match_text(str(level)) else level
        for level in tidied
    ]


def _labelled(
    numbers: Any, labels: Mapping[Any, str], codes: Codes, request: Request
) -> Any:
    """Make a factor of numbers that all have a label, and so are only codes."""
    texts = {float(k): tidy(v) for k, v in labels.items() if not isinstance(k, str)}
    declared = [code for code, text in texts.items() if text in codes.words]
    numbers = Codes.of(declared).blank(numbers)
    if not (texts and request.labels):
        return numbers
    positions, distinct = pd.factorize(numbers, sort=True)
    seen = {float(code): texts.get(float(code), "") for code in distinct}
    if len(seen) < 2 or not all(seen.values()) or _are_amounts(seen):
        return numbers
    uses = Counter(seen.values())
    levels = list(seen.values())
    if len(uses) < len(levels):  # two codes with one label are still two levels
        levels = [f"{text} ({cell_text(code)})" for code, text in seen.items()]
    return pd.Categorical.from_codes(positions, pd.Index(levels))


def _are_amounts(labels: Mapping[float, str]) -> bool:
    """Say whether most labels just repeat their number, as "18 years" does."""
    units = Counter(
        found[1]
        for code, text in labels.items()
        if (found := re.fullmatch(rf"{re.escape(cell_text(code))}(\D*)", text))
    )
    most = max(units.values(), default=0)
    return most > 1 and 2 * most > len(labels)
