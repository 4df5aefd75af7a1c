"""Run an atom's code on complete rows, with R's arithmetic and logic."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import count_of, listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, check_text, read_column
from mnartest._design.formula import functions
from mnartest._design.formula.names import Code
from mnartest._design.formula.transforms import Transform, learn_with_patsy
from mnartest._design.limits import check_levels
from mnartest._design.table import align, as_array

Memory = dict[int, Any]  # what each call learnt from the training rows, by its place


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
    program = _compile(code.source)
    scope = {f"_{i}": column.to_series() for i, column in enumerate(inputs)}
    calls = {"_call": _Calls(memory, learn, len(inputs[0].values))}
    try:
        with np.errstate(all="ignore"):
            result = eval(program, {**_GLOBALS, **code.borrowed, **scope, **calls})
    except Exception as error:
        factors = [c.name for c in inputs if c.kind in ("text", "category")]
        hint = ""
        if set(factors) - code.as_label:
            hint = f" Note that {listing(factors)} holds categories, not numbers."
        reason = str(getattr(error, "message", error)).rstrip(".") or repr(error)
        message = f"{code.name!r} cannot be evaluated: {reason}.{hint}"
        raise MNARTestError(message) from error
    return _as_value(result, code.name, inputs, learn)


def _as_value(result: Any, name: str, inputs: list[Column], learn: bool) -> Value:
    marked = result if isinstance(result, functions.Factor) else None
    values = as_array(result if marked is None else marked.values, name)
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
        column = read_column(values, name)
    else:
        try:
            column = Column(name, np.asarray(values).astype(float, casting="same_kind"))
        except TypeError:
            raise MNARTestError(f"The columns of {name!r} must be numbers.") from None
        if marked is not None:
            raise MNARTestError(f"{name!r} must make a factor of a single column.")
    _check_defined(column, inputs)
    if marked is None:
        check_text(column)
        return Value(column.take(None))
    column = column.take(None).as_factor()
    check_levels(name, len(column.levels))
    return Value(_order_levels(column, marked) if learn else column, marked.contrast)


def _check_defined(column: Column, inputs: list[Column]) -> None:
    finite = np.isfinite(column.values)
    if finite.all():
        return
    wrong = ~finite.reshape(len(finite), -1).all(axis=1)
    row = int(wrong.argmax())
    example = ", ".join(
        f"{c.name} = {c.labels[int(c.values[row])] if c.is_factor else c.values[row]}"
        for c in inputs
    )
    raise MNARTestError(
        f"{column.name!r} is undefined or infinite in "
        f"{count_of(int(wrong.sum()), 'row')}, as where {example}. Dropping such "
        "rows would change the missingness under test: use a transform that is "
        "defined for every value, or correct the data."
    )


def _order_levels(column: Column, marked: functions.Factor) -> Column:
    try:
        levels = list(dict.fromkeys(marked.levels or column.levels))
        first = [] if marked.reference is None else [marked.reference]
        known = set(first) <= set(column.levels)
    except TypeError:
        raise MNARTestError("Each level must be a single number or string.") from None
    if not known:
        raise MNARTestError(
            f"The reference {marked.reference!r} is not a level of {column.name!r}, "
            f"whose levels are {listing(column.levels)}."
        )
    own = {level: level for level in column.levels}  # 2 and not the user's 2.0
    levels = [own.get(level, level) for level in dict.fromkeys(first + levels)]
    ordered = column.recode(levels, "that you gave").take(None)
    return replace(ordered, kind="category")


class _Calls:
    """Makes every call, and replays for new rows what depended on the training rows.

    That covers a transform such as ``poly``, and a summary such as ``x.mean()``.
    """

    def __init__(self, memory: Memory, learn: bool, n_rows: int) -> None:
        self.memory, self.learn, self.n_rows = memory, learn, n_rows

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
        is_array = isinstance(result, np.ndarray | pd.Series)
        summary = np.isscalar(result) or (
            is_array
            and result.shape[:1] != (self.n_rows,)
            and result.size < self.n_rows
        )
        if self.learn and summary:
            self.memory[place] = result
        return result


def _number(value: Any) -> Any:
    """Count True as 1: NumPy alone takes the sum of two conditions to be their 'or'."""
    if getattr(getattr(value, "dtype", None), "kind", "") == "b":
        return value.astype(np.float64)
    return value


def _power(base: Any, exponent: Any) -> Any:
    # In floating point, so that a huge power overflows and does not run for ever.
    return (base * np.float64(1)) ** exponent


def _truth(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError("'&', '|' and '!' need conditions or numbers")
    return array != 0


_GLOBALS: dict[str, Any] = {
    "__builtins__": {"__import__": __import__},  # NumPy's methods import lazily
    **functions.MODULES,
    **functions.CONSTANTS,
    **{functions.python_name(name): f for name, f in functions.FUNCTIONS.items()},
    "_number": _number,
    "_power": _power,
    "_all": lambda *values: reduce(np.logical_and, map(_truth, values)),
    "_any": lambda *values: reduce(np.logical_or, map(_truth, values)),
    "_not": lambda value: ~_truth(value),
    "_in": lambda x, among: pd.Series(x).isin([among] if np.isscalar(among) else among),
}


def _helper(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


class _Vectorise(ast.NodeTransformer):
    """Rewrite operators to act on whole columns as they do in R."""

    def __init__(self) -> None:
        self.calls = 0

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        self.calls += 1
        call = _helper("_call", ast.Constant(self.calls), node.func, *node.args)
        call.keywords = node.keywords
        return call

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _helper("_all" if isinstance(node.op, ast.And) else "_any", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _helper("_not", node.operand)
        return ast.UnaryOp(node.op, _helper("_number", node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        left, right = _helper("_number", node.left), _helper("_number", node.right)
        if isinstance(node.op, ast.Pow):
            return _helper("_power", left, right)
        return ast.BinOp(left, node.op, right)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        parts: list[ast.expr] = []
        sides = [node.left, *node.comparators]
        for left, op, right in zip(sides, node.ops, sides[1:], strict=False):
            if isinstance(op, ast.In | ast.NotIn):
                found = _helper("_in", left, right)
                parts.append(
                    found if isinstance(op, ast.In) else _helper("_not", found)
                )
            else:
                parts.append(ast.Compare(left, [op], [right]))
        return parts[0] if len(parts) == 1 else _helper("_all", *parts)


@lru_cache(maxsize=1024)
def _compile(source: str) -> CodeType:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = _Vectorise().visit(ast.parse(source, mode="eval"))
            return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    except (SyntaxError, ValueError):
        raise MNARTestError(
            "This is not a valid expression. Join terms with '+', and put a name "
            "that has spaces or symbols in backticks: `like this`."
        ) from None
    except (RecursionError, MemoryError):
        raise MNARTestError(
            "This expression is too long. Compute it as a column of the data."
        ) from None
