"""The array interface: a design from ``endog``, ``exog`` and ``instruments``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.assemble import assemble
from mnartest._design.columns import (
    Column,
    Mask,
    check_finite,
    check_text,
    read_numbers,
)
from mnartest._design.design import Design, Variable
from mnartest._design.gaps import as_variable
from mnartest._design.options import DesignOptions
from mnartest._design.outcome import read_outcome
from mnartest._design.row_filter import Scope
from mnartest._design.size import Footprint, check_memory, check_width
from mnartest._design.source import Source, name_of
from mnartest._design.table import DataTable, as_array, as_vector, first_index
from mnartest._design.terms import Draft, Terms

_FEWER = "Pass fewer columns."
_FACTOR_ADVICE = "Use a formula, or code it with pd.get_dummies(..., drop_first=True)."


@dataclass(frozen=True)
class ArrayEncoder:
    """Takes the columns of ``exog`` and then the instruments, or a frame of them.

    Attributes
    ----------
    names : those of the columns, in order.
    constants : the value of each constant column, which a frame may leave out.
    """

    names: tuple[str, ...]
    constants: dict[str, float]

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
        table = DataTable(data)
        if not isinstance(data, dict) and not any(n in table for n in self.names):
            return None
        return [
            np.full(table.n_rows, self.constants[name])
            if name in self.constants and name not in table
            else table[name]
            for name in self.names
        ]


@dataclass(frozen=True)
class ArrayModel:
    """The ``Specification`` of arrays, each column of which is a term.

    Attributes
    ----------
    endog : the outcome.
    covariates, instruments : the columns of each, by name.
    """

    endog: Column
    covariates: dict[str, Column]
    instruments: dict[str, Column]
    formula = None
    longest_lag = 0

    @property
    def recorded(self) -> Mask:
        return ~np.isnan(self.endog.values)

    def outcome(self, rows: Mask) -> tuple[Column, list[Column]]:
        column = replace(self.endog, values=self.endog.values[rows])
        return column, [self.endog.take(rows & self.recorded)]

    def draft(self, columns: Mapping[str, Column]) -> Draft:
        return Draft([], [], lambda n_rows: self._terms(columns, n_rows))

    def _terms(self, columns: Mapping[str, Column], n_rows: int) -> Terms:
        names, split = tuple(columns), len(self.covariates)
        check_memory(Footprint(n_rows, len(names)), _FEWER)
        exog = np.empty((n_rows, len(names)), order="F")
        constants, variables = {}, {}
        for name, values in zip(names, exog.T, strict=True):
            values[:] = as_variable(columns[name]).values
            if not _is_constant(values):
                variables[name] = Variable(name, values)
            elif name in self.covariates:
                constants[name] = float(values[0])
            else:
                raise MNARTestError(
                    f"The instrument {name!r} is constant. The constant belongs in "
                    "exog."
                )
        return Terms(
            exog=exog,
            names=names,
            n_covariate_columns=split,
            instrument_part=exog[:, split:],
            multiplier=None,
            covariates=tuple(variables[n] for n in self.covariates if n in variables),
            instruments=tuple(variables[n] for n in self.instruments),
            encoder=ArrayEncoder(names, constants),
        )


def design_from_arrays(
    endog: Any, exog: Any, instruments: Any, options: DesignOptions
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
    subset = None if options.subset is None else source.mask(options.subset)
    source = source.with_visits(options, {name: endog}, subset)
    given = source.columns(exog, "exog")
    split = len(given)
    given += source.columns(instruments, "instruments")
    if len(given) == split:
        raise MNARTestError("instruments has no columns. The test needs at least one.")
    check_width(len(given), _FEWER)
    columns = [(n, Column(n, v)) for n, v in _read_columns(given, split).items()]
    outcome = read_outcome(source.vector(endog, "endog", carry=False), name)
    check_text(outcome)
    check_finite(outcome.values, name)
    model = ArrayModel(outcome, dict(columns[:split]), dict(columns[split:]))
    scope = Scope(subset.on(source) if subset and not source.schedule else None)
    return assemble(model, source, options, scope, exog)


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
