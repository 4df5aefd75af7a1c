"""The array interface: a design from ``endog``, ``exog`` and ``instruments``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design import outcome
from mnartest._design.columns import (
    Column,
    check_finite,
    check_text,
    read_column,
    read_numbers,
)
from mnartest._design.design import Design, Variable
from mnartest._design.instruments import check_cells
from mnartest._design.limits import check_size
from mnartest._design.missing_codes import missing_code_notes
from mnartest._design.options import DesignOptions
from mnartest._design.rank import check_rank
from mnartest._design.rows import Source, name_of, select_rows
from mnartest._design.table import Table, as_array, as_vector, first_index

_FACTOR_ADVICE = "Use a formula, or code it with pd.get_dummies(..., drop_first=True)."


@dataclass(frozen=True)
class ArrayEncoder:
    """Takes the columns of ``exog`` and then the instruments, or a frame of them."""

    names: tuple[str, ...]
    constants: dict[str, float]  # a frame may leave these out

    def exog(self, data: Any) -> Floats:
        columns = self._by_name(data)
        if columns is None:
            matrix = np.atleast_2d(np.asarray(as_array(data, "data")))
            if matrix.ndim != 2 or matrix.shape[1] != len(self.names):
                raise MNARTestError(
                    f"New data need the {len(self.names)} columns of exog and then "
                    f"the instruments ({listing(self.names, 12)}), but their shape "
                    f"is {matrix.shape}."
                )
            columns = list(matrix.T)
        pairs = zip(columns, self.names, strict=True)
        exog = np.array([read_numbers(column, name) for column, name in pairs]).T
        check_finite(np.abs(exog).max(axis=1), "data")
        exog[np.isnan(exog).any(axis=1)] = np.nan
        return exog

    def _by_name(self, data: Any) -> list[Any] | None:
        if not isinstance(data, dict) and not hasattr(data, "columns"):
            return None
        table = Table(data)
        if not isinstance(data, dict) and not any(n in table for n in self.names):
            return None
        return [
            np.full(table.n_rows, self.constants[name])
            if name in self.constants and name not in table
            else table[name]
            for name in self.names
        ]


def design_from_arrays(
    endog: Any,
    exog: Any,
    instruments: Any,
    options: DesignOptions,
) -> Design:
    """Check and name the arrays. ``exog`` includes the constant, if there is one."""
    if isinstance(endog, str) or isinstance(options.basis, str):
        raise MNARTestError(
            "endog and basis must be arrays here. For a formula, use "
            "MARTest.from_formula(formula, data)."
        )
    name, endog = name_of(endog), as_vector(endog, "endog")
    name = name or name_of(endog) or "y"
    source = Source(len(endog), first_index([endog, exog, instruments]))
    given = source.columns(exog, "exog")
    n_covariate_columns = len(given)
    given += source.columns(instruments, "instruments")
    if len(given) == n_covariate_columns:
        raise MNARTestError("instruments has no columns. The test needs at least one.")
    check_size(source.n_rows, len(given), "Pass fewer columns.")
    columns = _read_columns(given, n_covariate_columns)
    rows = select_rows(
        source,
        columns,
        options,
    )
    selection, dropped = rows.selection, source.n_rows - len(rows.index)

    raw = read_column(endog, name)
    check_text(raw)
    check_finite(raw.values, name)
    present = ~np.isnan(raw.values)
    observed = present[rows.kept]
    outcome.check_response(name, observed, dropped)
    raw = raw.take(present & rows.kept)
    values, levels = outcome.code_outcome(raw, observed)
    notes = missing_code_notes(raw, "outcome")
    notes += outcome.check_nonresponse(name, observed, dropped, notes)
    notes += outcome.check_respondents(len(raw.values), len(columns))

    names = tuple(columns)
    matrix = np.empty((len(observed), len(names)), order="F")
    for j, column in enumerate(columns.values()):
        matrix[:, j] = column if selection is None else column[selection]
    check_rank(matrix, observed, names, n_covariate_columns)
    constants: dict[str, float] = {}
    variables: dict[str, list[Variable]] = {"covariate": [], "instrument": []}
    for j, (label, column) in enumerate(zip(names, matrix.T, strict=True)):
        role = "covariate" if j < n_covariate_columns else "instrument"
        if not _is_constant(column):
            variables[role].append(Variable(label, column))
            notes += missing_code_notes(Column(label, column), role)
        elif role == "covariate":
            constants[label] = float(column[0])
        else:
            raise MNARTestError(
                f"The instrument {label!r} is constant. The constant belongs in exog."
            )
    check_cells(variables["covariate"], variables["instrument"])
    return Design(
        endog=values,
        exog=matrix,
        n_covariate_columns=n_covariate_columns,
        instrument_part=matrix[:, n_covariate_columns:],
        multiplier=None,
        covariates=tuple(variables["covariate"]),
        instruments=tuple(variables["instrument"]),
        endog_name=name,
        exog_names=names,
        index=rows.index,
        kept=rows.kept,
        encoder=ArrayEncoder(names, constants),
        outcome_levels=levels,
        offset=rows.offset,
        weights=rows.weights,
        variance=rows.variance,
        sources=options.sources(),
        basis=rows.basis,
        notes=(*rows.notes, *notes),
    )


def _read_columns(
    given: list[tuple[str | None, Any]], n_covariate_columns: int
) -> dict[str, Floats]:
    """Name the columns that have no name as statsmodels does: const, x1, x2, ..."""
    columns: dict[str, Floats] = {}
    for j, (name, column) in enumerate(given):
        if j < n_covariate_columns:
            default = f"x{j + 1 - ('const' in columns)}"
        else:
            default = f"z{j + 1 - n_covariate_columns}"
        values = read_numbers(column, name or default, _FACTOR_ADVICE)
        if j < n_covariate_columns and "const" not in columns and _is_constant(values):
            default = "const"
        name = name or default
        if name in columns:
            raise MNARTestError(
                f"Two columns of exog and instruments are called {name!r}. Give each "
                "variable once, and an instrument in instruments alone."
            )
        columns[name] = values
    return columns


def _is_constant(values: Floats) -> bool:
    if not len(values) or abs(values[0] - values[-1]) > 0:
        return False
    return bool(np.fmin.reduce(values) == np.fmax.reduce(values))
