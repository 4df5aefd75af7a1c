"""Comparisons and logic on whole columns, as in R, where NA is neither true nor false.

A factor is compared by the spelling of its levels, so 1 and "1" are the same. Where R
would find a comparison false in every row because no level is so spelt, it is an error.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._design.columns import FLOAT, Column, read_column
from mnartest._design.formula.factors import Factor, plain, spelling
from mnartest._files.spelling import as_number

_COMPARING = {"eq", "ne", "equal", "not_equal", "isin", "in1d", "__eq__", "__ne__"}
_LABELS_ADVICE = (
    "If they are the value labels of a Stata, SPSS or R file, labels=False "
    "(--no-labels) keeps the numeric codes"
)


@dataclass(frozen=True)
class Scale:
    """What a comparison needs to know of a factor.

    Attributes
    ----------
    name : the factor as messages call it.
    levels : the spelling of each level, in use or not.
    ordered : whether the levels are ranked in that order.
    is_text : whether the factor is text, which compares alphabetically.
    """

    name: str
    levels: tuple[str, ...]
    ordered: bool
    is_text: bool

    @classmethod
    def of(cls, column: Column) -> Scale | None:
        if column.kind not in ("text", "category"):
            return None
        levels = tuple(map(spelling, column.known or column.levels))
        name = repr(column.name) if column.name else "the factor"
        return cls(name, levels, column.ordered, column.kind == "text")

    def error(self, fault: str, remedy: str) -> MNARTestError:
        advice = "" if self.is_text else f". {_LABELS_ADVICE}"
        return MNARTestError(
            f"{self.name} {fault}. Its levels are {listing(self.levels, 12)}. "
            f"{remedy}{advice}"
        )


class Comparer:
    """Makes the comparisons of one expression.

    ``scales`` describes the data's own factors, by the ``id`` of each one's Series.
    Without ``strict`` a level may be absent, as it often is from new rows.
    """

    def __init__(self, scales: dict[int, Scale | None], *, strict: bool) -> None:
        self.scales, self.strict = scales, strict

    def compare(self, name: str, left: Any, right: Any) -> Any:
        """Apply the function of this ``name`` in ``operator``, such as "ge"."""
        left, right, ranks = _operand(left), _operand(right), name not in ("eq", "ne")
        if scale := self._scale(left):
            left, right = self._positions(scale, left, right, ranks)
        elif scale := self._scale(right):
            right, left = self._positions(scale, right, left, ranks)
        else:
            left, right = _like(left, right, ranks), _like(right, left, ranks)
        holds = getattr(operator, name)(left, right)
        return _condition(holds, pd.isna(left) | pd.isna(right))

    def among(self, values: Any, choices: Any) -> pd.Series:
        """R's ``%in%``, but unknown for a missing value, which must stay missing."""
        values, choices = _operand(values), plain(choices)
        is_column = isinstance(choices, pd.Series)  # whose values are no misspellings
        listed = pd.api.types.is_list_like(choices)
        choices = set(choices) if listed else {choices}
        if scale := self._scale(values):
            for choice in [] if is_column else choices:
                self._check_level(scale, choice)
            found = _each(values, spelling).isin(list(map(spelling, choices)))
        else:
            if not is_column:
                choices = {_like(choice, values, False) for choice in choices}
            found = pd.Series(values).isin(choices)
        return _condition(found, pd.isna(values))

    def check_call(self, function: Any, arguments: list[Any], result: Any) -> None:
        """Refuse what ``==`` would, when NumPy or pandas compares, as in g.eq(2).

        Any other function is held to that only if it is true in no row, or in all.
        """
        owner = getattr(function, "__self__", None)
        is_condition = _is_column(result, result) and _kind(result) == "b"
        on_text = type(owner).__name__ == "StringMethods"  # as in g.str.contains("2")
        if is_condition and on_text and not result.any():
            owner = getattr(owner, "_data", None)
        operands = [x for x in (owner, *map(plain, arguments)) if x is not None]
        columns = [x for x in operands if _is_column(x, result)]
        mappings = [x for x in operands if isinstance(x, dict)]
        if len(columns) != 1 or not (is_condition or (mappings and owner is not None)):
            return
        column, scale = columns[0], self._scale(columns[0])
        if not is_condition:  # as in g.map({2: 1}), where spare keys are fine
            keys = list(mappings[0])
            if scale and keys and not any(spelling(k) in scale.levels for k in keys):
                self._check_level(scale, keys[0])
            return
        is_constant = len(pd.unique(result)) < 2
        if not (is_constant or getattr(function, "__name__", "") in _COMPARING):
            return
        for value in (v for x in operands if x is not column for v in _constants(x)):
            if scale is None:
                _like(value, column, True)
                continue
            self._check_level(scale, value)
            for level in pd.unique(column):
                if spelling(level) == spelling(value) and level != value:
                    raise scale.error(f"is never {value!r}", f"Write {level!r}")

    def _scale(self, values: Any) -> Scale | None:
        if id(values) in self.scales:
            return self.scales[id(values)]
        if hasattr(values, "dtype") and values.ndim == 1 and _kind(values) in "OUS":
            return Scale.of(read_column(values, ""))
        return None

    def _positions(self, scale: Scale, factor: Any, other: Any, ranks: bool) -> Any:
        """Give both sides as numbers that compare as their levels do."""
        sides = [_each(factor, spelling), _each(other, spelling)]
        ours, theirs = ({*side.dropna().unique()} for side in sides)
        alphabetical = scale.is_text and _kind(other) in "OUS"
        if ranks and not (scale.ordered or alphabetical):
            raise scale.error(
                "has levels with no order",
                "Name them with %in%, or rank them with ordered(x, levels=c(...))",
            )
        names_levels = scale.ordered if ranks else np.ndim(other) == 0
        if names_levels:
            for level in sorted(theirs):
                self._check_level(scale, level)
        elif self.strict and not ranks and theirs.isdisjoint(scale.levels):
            raise scale.error(
                "shares no value with what it is compared with", "Code both alike"
            )
        order = scale.levels if ranks and scale.ordered else sorted(ours | theirs)
        position = {level: float(i) for i, level in enumerate(order)}
        first, second = (side.map(position).astype(FLOAT) for side in sides)
        return first, second if np.ndim(other) else second.iloc[0]

    def _check_level(self, scale: Scale, value: Any) -> None:
        if self.strict and not pd.isna(value) and spelling(value) not in scale.levels:
            raise scale.error(f"is never {spelling(value)!r}", "Name one in quotes")


def _is_column(values: Any, like: Any) -> bool:
    shape = getattr(values, "shape", ())
    return len(shape) == 1 and shape == getattr(like, "shape", ())


def _constants(value: Any) -> list[Any]:
    """Return the numbers and strings that an argument is, or lists."""
    is_list = isinstance(value, list | tuple | set | range | np.ndarray)
    items = value if is_list else [value]
    return [x for x in items if np.isscalar(x) and not isinstance(x, bool)]


def _operand(value: Any) -> Any:
    """Unwrap a factor, and keep one that was made of numbers a factor."""
    if isinstance(value, Factor) and _kind(value.values) in "iuf":
        return pd.Series(value.values, dtype="category")
    return plain(value)


def _kind(values: Any) -> str:
    return (values if hasattr(values, "dtype") else np.asarray(values)).dtype.kind


def _each(values: Any, function: Callable[[Any], Any]) -> pd.Series:
    """Apply ``function`` to each distinct value that is not missing."""
    series = pd.Series(values)
    codes, distinct = pd.factorize(series)
    results = np.array([*map(function, distinct.tolist()), None], dtype=object)
    return pd.Series(results[codes], series.index, dtype=object)


def _like(constant: Any, numbers: Any, ranks: bool) -> Any:
    """Give a constant in the form that the ``numbers`` beside it would hold it."""
    if np.ndim(constant) or not np.ndim(numbers) or _kind(numbers) not in "biuf":
        return constant
    if isinstance(constant, str):
        number = {"TRUE": 1.0, "FALSE": 0.0}.get(constant, as_number(constant, "."))
        if number is None or ranks:
            raise MNARTestError(
                f"numbers are compared with the text {constant!r}. Write a number, "
                "without quotes"
            )
        constant = number
    if isinstance(constant, float) and not np.any(numbers == constant, axis=None):
        single = float(np.float32(constant))  # as Stata stores 0.1 by default
        return single if np.any(numbers == single, axis=None) else constant
    return constant


def _condition(holds: Any, unknown: Any) -> Any:
    if np.ndim(holds) != 1 or not np.any(unknown):
        return holds
    return pd.Series(holds, dtype="boolean").mask(np.asarray(unknown))


def number(value: Any) -> Any:
    """Count True as 1: NumPy alone takes the sum of two conditions to be their 'or'."""
    value = plain(value)
    is_condition = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(FLOAT) if is_condition else value


def times(left: Any, right: Any) -> Any:
    if _kind(left) in "OUS" or _kind(right) in "OUS":  # which Python would repeat
        raise TypeError("text cannot be multiplied")
    return left * right


def truth(value: Any) -> Any:
    """Return 1 where ``value`` holds, 0 where it does not, and NaN where unknown."""
    array = np.asarray(number(value))
    if array.dtype.kind not in "biuf":
        raise TypeError("'&', '|', '!' and ifelse need conditions or numbers")
    return np.sign(np.abs(array.astype(np.float64)))


def negation(value: Any) -> Any:
    known = truth(value)
    return _condition(known == 0, np.isnan(known))


def any_of(*values: Any) -> Any:
    known = [truth(value) for value in values]
    holds = reduce(np.fmax, known) == 1
    return _condition(holds, np.isnan(sum(known)) & ~holds)


def all_of(*values: Any) -> Any:
    return negation(any_of(*map(negation, values)))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    known, yes, no = truth(test), plain(yes), plain(no)
    for side, other, wanted in ((yes, no, 1), (no, yes, 0)):
        is_na = np.ndim(other) == 0 and pd.isna(other)
        if is_na and isinstance(getattr(side, "dtype", None), pd.CategoricalDtype):
            return pd.Series(side).where(known == wanted)  # keeps the order of levels
    if _kind(yes) in "OUS" or _kind(no) in "OUS":  # or NaN would become the text "nan"
        yes, no = np.asarray(yes, dtype=object), np.asarray(no, dtype=object)
    elif np.any(pd.isna(yes)) or np.any(pd.isna(no)):
        yes, no = number(yes), number(no)
    chosen = np.where(known == 1, yes, no)
    unknown = np.isnan(known)
    return np.where(unknown, np.nan, chosen) if unknown.any() else chosen
