"""Run an atom's code on the rows in use, with R's arithmetic and logic."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import count_of, listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import (
    Column,
    Mask,
    check_text,
    complete_rows,
    read_column,
)
from mnartest._design.formula import functions, logic
from mnartest._design.formula.factors import Factor, plain
from mnartest._design.formula.names import Code
from mnartest._design.formula.operators import compiled
from mnartest._design.formula.transforms import Transform, learn_with_patsy
from mnartest._design.size import check_levels
from mnartest._design.table import align, as_array

# What each call learnt from the training rows, by its place from 1; the "scales" of the
# columns; and whether levels such as "5%" were taken as "amounts".
Memory = dict[int | str, Any]
BLANK_TESTS = {"isna", "isnull", "isnan", "notna", "notnull", "fillna"}


@dataclass(frozen=True)
class Value:
    """An evaluated atom: one column, or for numbers perhaps a matrix of them."""

    column: Column
    contrast: Any = None

    @property
    def matrix(self) -> Floats:
        values = self.column.values
        return values if values.ndim == 2 else values[:, None]


def evaluate(
    code: Code, columns: Mapping[str, Column], memory: Memory, *, learn: bool
) -> Value:
    """Evaluate ``code``. With ``learn`` it fills ``memory``, and otherwise reads it."""
    inputs = [columns[name] for name in code.columns]
    if code.is_column:
        return Value(inputs[0])
    result, _ = run(code, inputs, memory, learn)
    column = _as_column(result, code.name, inputs)
    _check_defined(column, inputs)
    return _as_value(result, column, learn)


def evaluate_outcome(
    code: Code, raw: Mapping[str, Column], kept: Mask, *, is_subset: bool = False
) -> Column:
    """Return the outcome on the ``kept`` rows of ``raw``, with NaN where it is missing.

    It is missing where an ``ifelse`` gives NA, and where a column that it needs is
    missing. Only an ``ifelse`` can do without one, as ``ifelse(works, wage, 0)`` does.
    In a subset's condition so can "or", and a test for blanks.
    """
    complete = complete_rows(raw[name] for name in code.columns)
    rows = kept if _may_skip_a_column(code.source, is_subset) else kept & complete
    values = np.full(len(kept), np.nan)
    if not rows.any():
        return Column(code.name, values[kept])
    if code.is_column:
        return raw[code.name].take(kept)
    inputs = [raw[name].take(rows) for name in code.columns]
    result, blank = run(code, inputs, {}, True)
    column = _as_column(result, code.name, inputs)
    if column.values.size > len(column.values):
        raise MNARTestError("The outcome must be one column, and this is several.")
    column = replace(column, values=column.values.ravel())
    observed = ~(np.isnan(column.values) & (blank | ~complete[rows]))
    column = column.take(observed)
    _check_defined(column, [c.take(observed) for c in inputs])
    column = _as_value(result, column, True).column
    values[np.flatnonzero(rows)[observed]] = column.values
    return replace(column, values=values[kept])


def _may_skip_a_column(source: str, is_subset: bool) -> bool:
    """Say whether the code can do without a value, and has no call that NaN upsets."""
    names = set(compiled(source).co_names)
    called = {name for name in names if not re.fullmatch(r"_\d+|_[a-z]+", name)}
    safe = {*map(functions.python_name, functions.ROWWISE), *functions.CONSTANTS}
    if is_subset and names & {"_any", *BLANK_TESTS}:
        return called <= {*safe, *BLANK_TESTS, *functions.MODULES, "eq", "between"}
    return "ifelse" in called and called <= safe


def run(
    code: Code, inputs: list[Column], memory: Memory, learn: bool
) -> tuple[Any, Mask]:
    """Return what the code gives, and the rows in which an ifelse chose NA.

    Levels such as "$5" are numbers to code that cannot run on text, as in log(price).
    """
    if "amounts" not in memory:
        try:
            return _execute(code, inputs, memory, learn)
        except MNARTestError as error:
            if not learn or all(column.as_amounts() is column for column in inputs):
                raise
            memory.clear()
            memory["amounts"] = True
            with suppress(MNARTestError):
                return run(code, inputs, memory, learn)
            raise error
    return _execute(code, [column.as_amounts() for column in inputs], memory, learn)


def _execute(
    code: Code, inputs: list[Column], memory: Memory, learn: bool
) -> tuple[Any, Mask]:
    program = compiled(code.source)
    scope = {f"_{i}": column.to_series() for i, column in enumerate(inputs)}
    scales = [logic.Scale.of(column) for column in inputs]
    scales = memory.setdefault("scales", scales)
    by_id = dict(zip(map(id, scope.values()), scales, strict=True))
    comparer = logic.Comparer(by_id, strict=learn)
    calls = _Calls(memory, comparer, len(inputs[0].values))
    helpers = {"_call": calls, "_compare": comparer.compare, "_among": comparer.among}
    try:
        with np.errstate(all="ignore"):
            result = eval(program, {**_GLOBALS, **code.borrowed, **scope, **helpers})
    except Exception as error:
        factors = [c.name for c in inputs if c.kind in ("text", "category")]
        hint = ""
        if set(factors) - code.as_label and not isinstance(error, MNARTestError):
            hint = f" Note that {listing(factors)} holds categories, not numbers."
        reason = str(getattr(error, "message", error)).rstrip(".") or repr(error)
        message = f"{code.name!r} cannot be evaluated: {reason}.{hint}"
        raise MNARTestError(message) from error
    return result, calls.blank


def _as_column(result: Any, name: str, inputs: list[Column]) -> Column:
    values = as_array(plain(result), name)
    n_rows = len(inputs[0].values)
    if values.ndim not in (1, 2) or len(values) != n_rows or not values.size:
        raise MNARTestError(
            f"{name!r} must give a value for each of the {n_rows:,} rows, but its "
            f"shape is {values.shape}."
        )
    if isinstance(values, pd.Series | pd.DataFrame):
        # pandas code may reorder rows, and counts on the labels to put them back.
        values = align(values, pd.RangeIndex(n_rows), n_rows, name)
    if values.ndim == 1:
        return read_column(values, name)
    if isinstance(result, Factor):
        raise MNARTestError(f"{name!r} must make a factor of a single column.")
    try:
        return Column(name, np.asarray(values).astype(float, casting="same_kind"))
    except TypeError:
        raise MNARTestError(f"The columns of {name!r} must be numbers.") from None


def _as_value(result: Any, column: Column, learn: bool) -> Value:
    if not isinstance(result, Factor):
        check_text(column)
        return Value(column.take(None))
    column = column.take(None).as_factor()
    check_levels(column.name, len(column.levels))
    return Value(result.arranged(column) if learn else column, result.contrast)


def _check_defined(column: Column, inputs: list[Column]) -> None:
    finite = np.isfinite(column.values)
    if finite.all():
        return
    wrong = ~finite.reshape(len(finite), -1).all(axis=1)
    row = int(wrong.argmax())
    example = ", ".join(f"{c.name} = {c.to_series().iloc[row]}" for c in inputs)
    raise MNARTestError(
        f"{column.name!r} is undefined or infinite in "
        f"{count_of(int(wrong.sum()), 'row')}, as where {example}. Dropping such "
        "rows would change the missingness under test: use a transform that is "
        "defined for every value, or correct the data."
    )


class _Calls:
    """Makes every call, and replays for new rows what depended on the training rows.

    That covers a transform such as ``poly``, and a summary such as ``x.mean()``.
    """

    def __init__(self, memory: Memory, comparer: logic.Comparer, n_rows: int) -> None:
        self.memory, self.comparer, self.n_rows = memory, comparer, n_rows
        self.learn = comparer.strict
        self.blank = np.zeros(n_rows, dtype=bool)  # where an ifelse chose NA

    def __call__(self, place: int, function: Any, /, *args: Any, **options: Any) -> Any:
        if isinstance(function, Transform):
            if self.learn:
                self.memory[place] = function.learn(*args, **options)
            return self.memory[place](args[0] if args else options["x"])
        if kind := getattr(function, "__patsy_stateful_transform__", None):
            if self.learn:
                self.memory[place] = learn_with_patsy(kind, *args, **options)
            return self.memory[place](*args, **options)
        if not self.learn and place in self.memory:
            return self.memory[place]
        result = function(*args, **options)
        if function is logic.ifelse or function is np.where:
            self._note_blanks(*args, **options)
        elif self.learn:
            self.comparer.check_call(function, [*args, *options.values()], result)
        is_array = isinstance(result, np.ndarray | pd.Series)
        summary = np.isscalar(result) or (
            is_array
            and result.shape[:1] != (self.n_rows,)
            and result.size < self.n_rows
        )
        if self.learn and summary:
            self.memory[place] = result
        return result

    def _note_blanks(self, test: Any, yes: Any = 0, no: Any = 0) -> None:
        for side, chosen in ((yes, 1), (no, 0)):
            if np.ndim(side) == 0 and pd.isna(side) and np.ndim(test) == 1:
                self.blank |= logic.truth(test) == chosen


def _power(base: Any, exponent: Any) -> Any:
    # In floating point, so that a huge power overflows and does not run for ever.
    return (base * np.float64(1)) ** exponent


_GLOBALS: dict[str, Any] = {
    "__builtins__": {"__import__": __import__},  # NumPy's methods import lazily
    **functions.MODULES,
    **functions.CONSTANTS,
    **{functions.python_name(name): f for name, f in functions.FUNCTIONS.items()},
    "_number": logic.number,
    "_power": _power,
    "_times": logic.times,
    "_range": functions.sequence,
    "_all": logic.all_of,
    "_any": logic.any_of,
    "_not": logic.negation,
}
