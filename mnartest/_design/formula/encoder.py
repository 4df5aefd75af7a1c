"""Rebuild design rows for new data, with what was learnt from the training rows."""

from __future__ import annotations

import importlib
import inspect
import pickle
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import (
    Column,
    check_finite,
    check_text,
    complete_rows,
    read_column,
)
from mnartest._design.formula.coding import Block, fill, width_of
from mnartest._design.formula.expressions import Memory, Value, evaluate
from mnartest._design.formula.names import Code
from mnartest._design.formula.terms import Atom
from mnartest._design.table import DataTable


@dataclass(frozen=True)
class Recipe:
    """How to evaluate one atom again.

    Attributes
    ----------
    code : the atom as Python.
    memory : what its calls learnt from the training rows.
    levels : a factor's levels. It is empty for numbers.
    width : its number of columns before any coding.
    """

    code: Code
    memory: Memory
    levels: tuple[Any, ...]
    width: int

    def value(self, columns: dict[str, Column]) -> Value:
        value = evaluate(self.code, columns, self.memory, learn=False)
        if self.levels:
            factor = value.column.as_factor()
            return Value(factor.recode(self.levels, "that the model was fitted to"))
        if value.column.kind == "bool":
            return Value(_as_numbers(value.column))
        if value.column.is_factor or value.matrix.shape[1] != self.width:
            raise MNARTestError(
                f"{self.code.name!r} does not give the same columns for the new data "
                "as it gave when the model was fitted."
            )
        return value

    def __deepcopy__(self, memo: dict[int, Any]) -> Recipe:
        return self  # it never changes, and a copy must not lose what pickling would

    def __reduce__(self) -> tuple[Any, ...]:
        # The caller's functions may not pickle, or may be absent where the pickle is
        # loaded. Neither should cost more than predictions for new data.
        borrowed = self.code.borrowed
        modules = {k: v.__name__ for k, v in borrowed.items() if inspect.ismodule(v)}
        others = {k: v for k, v in borrowed.items() if k not in modules}
        try:
            packed = pickle.dumps((others, self.memory))
        except Exception:
            packed = None
        bare = replace(self.code, borrowed={})
        return _restore, (bare, self.levels, self.width, modules, packed)


class _LostRecipe(Recipe):
    def value(self, columns: dict[str, Column]) -> Value:
        raise MNARTestError(
            f"{self.code.name!r} uses a function of your own that did not survive "
            "pickling, so new data cannot be encoded. Define it with def at the top "
            "level of a module that can be imported, or fit the model again."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.code, self.levels, self.width, {}, None)


def _restore(
    code: Code,
    levels: tuple[Any, ...],
    width: int,
    modules: dict[str, str],
    packed: bytes | None,
) -> Recipe:
    try:
        borrowed, memory = pickle.loads(packed or b"")
        borrowed |= {k: importlib.import_module(v) for k, v in modules.items()}
    except Exception:
        return _LostRecipe(code, {}, levels, width)
    return Recipe(replace(code, borrowed=borrowed), memory, levels, width)


@dataclass(frozen=True)
class FormulaEncoder:
    """Needs the covariates and instruments of the formula, and not its outcome.

    Attributes
    ----------
    blocks : the columns to fill.
    recipes : how to evaluate each atom in them.
    numeric : for each raw column, whether it held numbers.
    outcome : how to evaluate the outcome, for imputations to undo it.
    """

    blocks: tuple[Block, ...]
    recipes: dict[Atom, Recipe]
    numeric: dict[str, bool]
    outcome: Recipe

    def exog(self, data: Any) -> Floats:
        table = DataTable(data)
        columns = {name: self._read(table, name) for name in self.numeric}
        complete = complete_rows(columns.values())
        width = sum(map(width_of, self.blocks))
        exog = np.full((table.n_rows, width), np.nan, order="F")
        if complete.any():
            columns = {name: column.take(complete) for name, column in columns.items()}
            values = {atom: r.value(columns) for atom, r in self.recipes.items()}
            exog[complete] = fill(self.blocks, values, int(complete.sum()))
        return exog

    def _read(self, table: DataTable, name: str) -> Column:
        column = read_column(table[name], name)
        check_finite(column.values, name)
        return _as_numbers(column) if self.numeric[name] else column


def _as_numbers(column: Column) -> Column:
    if not column.is_factor:
        return column
    if any(isinstance(level, str) for level in column.levels):
        check_text(column)
        raise MNARTestError(
            f"{column.name!r} held numbers when the model was fitted, but the new "
            f"data have {listing(column.levels)}."
        )
    return Column(column.name, column.mapped(column.levels))
