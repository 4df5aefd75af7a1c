"""Columns from formats that store a type: apply missing codes and value labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mnartest._files.cells import missing_words, warn_of_numbers_as_levels
from mnartest._files.missing import Codes
from mnartest._files.nonanswers import nonanswer_codes
from mnartest._files.request import ReadOptions
from mnartest._files.spelling import are_long, cell_text, tidy
from mnartest._files.units import MOST_LEVELS, read_amounts

_NUMBERS = ("decimal", "integer", "floating", "mixed-integer-float")


def read_typed(
    column: pd.Series,
    name: str,
    request: ReadOptions,
    labels: Mapping[Any, str] | None = None,
    missing: Collection[str] = ("",),
) -> Any:
    """Return a column's values. Text that is in ``missing`` becomes NaN."""
    codes = request.codes(name)
    labels = {code: tidy(text) for code, text in (labels or {}).items()}
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _tidy_levels(column.cat.categories.tolist(), name, request, missing)
        kept = pd.Series(levels).dropna().unique()
        if len(kept) > MOST_LEVELS:  # fewer were made a factor on purpose
            warn_of_numbers_as_levels(list(map(str, kept)), name, request)
        values = np.array([*levels, np.nan], dtype=object)[column.cat.codes]
        return pd.Categorical(values, kept, ordered=column.cat.ordered)
    held = pd.api.types.infer_dtype(column, skipna=True)
    if held == "string":
        positions, distinct = pd.factorize(column)
        levels = _tidy_levels(distinct.tolist(), name, request, missing)
        spelt = [level for level in levels if isinstance(level, str)]
        if not labels:
            if amounts := read_amounts(spelt):
                found = [amounts.get(level, np.nan) for level in levels]
                return codes.blank(np.array([*found, np.nan])[positions])
            warn_of_numbers_as_levels(spelt, name, request)
        labels = {tidy(k): text for k, text in labels.items() if isinstance(k, str)}
        texts = pd.Series([*levels, np.nan]).array.take(positions)
        return _labelled(texts, labels, name, request)
    if held == "boolean":
        return column.astype("boolean" if column.hasnans else bool).array
    if held in ("date", "datetime") and column.dtype == object:
        return _times(column)
    numbers = _numbers(column, held, codes)
    if numbers is None:
        return column.array
    labels = {float(k): text for k, text in labels.items() if not isinstance(k, str)}
    return _labelled(numbers, labels, name, request)


def _numbers(column: pd.Series, held: str, codes: Codes) -> Any:
    """Return numbers less the missing codes, with long identifiers exact, or None."""
    absent = column.isna().to_numpy()
    is_untyped = column.dtype == object and absent.all()
    if held not in _NUMBERS and not is_untyped:
        return None
    if held == "integer":
        whole = np.array(column.mask(absent, 0).tolist() if absent.any() else column)
        if whole.dtype.kind in "iu":
            return codes.blank(whole, absent)
    numbers = codes.blank(column.astype(float).to_numpy(copy=True))
    if held != "floating" and are_long(numbers):
        texts = column.map(str).mask(np.isnan(numbers))
        if texts.nunique() > pd.Series(numbers).nunique():
            return texts.array
    return numbers


def _times(column: pd.Series) -> Any:
    """Hold dates in microseconds, as nanoseconds do not reach 9999-12-31."""
    return np.array(column.where(column.notna(), None).tolist(), dtype="datetime64[us]")


def _tidy_levels(
    levels: list[Any], name: str, request: ReadOptions, missing: Collection[str]
) -> list[Any]:
    tidied = [tidy(level) if isinstance(level, str) else level for level in levels]
    absent = missing_words(list(map(str, tidied)), missing, name, request)
    return [np.nan if str(level) in absent else level for level in tidied]


def _labelled(
    values: Any, labels: Mapping[Any, str], name: str, request: ReadOptions
) -> Any:
    """Blank the codes with a declared label. Make a factor if the rest have labels."""
    if not labels:
        return values
    codes, column = request.codes(name), pd.Series(values)
    doubted = nonanswer_codes(labels, column.dropna().unique().tolist())
    declared = [
        code
        for code, text in labels.items()
        if codes.match_word(text) or (request.na_labels and code in doubted)
    ]
    request.words_seen.update(labels.values())
    column = column.mask(column.isin(declared))
    positions, distinct = pd.factorize(column, sort=True)
    seen = {code: labels.get(code, "") for code in distinct.tolist()}
    if left := tuple((code, text) for code, text in seen.items() if code in doubted):
        request.nonanswers[name] = left
    is_factor = len(seen) > 1 and all(seen.values()) and not _are_amounts(seen)
    if not (request.labels and is_factor):
        return column.array if column.dtype.kind == "O" else column.to_numpy(copy=True)
    levels = list(seen.values())
    if len(set(levels)) < len(levels):  # two codes with one label are still two levels
        levels = [f"{text} ({cell_text(code)})" for code, text in seen.items()]
    request.value_labels[name] = dict(zip(seen, levels, strict=True))
    return pd.Categorical.from_codes(positions, pd.Index(levels))


def _are_amounts(labels: Mapping[Any, str]) -> bool:
    """Say whether most labels just repeat their number, as "18 years" does."""
    units = Counter(
        found[1]
        for code, text in labels.items()
        if (found := re.fullmatch(rf"{re.escape(cell_text(code))}(\D*)", text))
    )
    most = max(units.values(), default=0)
    return most > 1 and 2 * most > len(labels)
