"""Read a formula's columns from a table, and hand both to the assembler."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mnartest._base.errors import Note
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.assemble import assemble
from mnartest._design.columns import Column, check_finite, check_text, read_column
from mnartest._design.design import Design
from mnartest._design.formula.expressions import evaluate, evaluate_outcome
from mnartest._design.formula.lags import Lag, lift_lags, without_atoms
from mnartest._design.formula.model import FormulaModel, pointing_at
from mnartest._design.formula.names import Code, bind
from mnartest._design.formula.parts import (
    Formula,
    parse_condition,
    parse_formula,
    terms_of,
)
from mnartest._design.formula.roles import assign_roles
from mnartest._design.formula.terms import Atom, Side, atoms_of
from mnartest._design.options import DesignOptions
from mnartest._design.outcome import read_outcome
from mnartest._design.row_filter import Scope
from mnartest._design.source import Source
from mnartest._design.table import DataTable


def build_design(
    formula: str | Formula,
    data: Any,
    options: DesignOptions,
    namespace: Mapping[str, Any] | None = None,
    *,
    needs_instrument: bool = True,
    beside: Iterable[str] = (),
    within: Design | None = None,
    last_visit: bool = False,
) -> Design:
    """Evaluate ``outcome ~ covariates | instruments`` on the rows in use.

    ``namespace`` holds the caller's variables. It supplies functions and their
    settings, and never a column. ``beside``, ``within`` and ``last_visit`` are those of
    ``Scope``; the first two let two designs share their rows.
    """
    parsed = parse_formula(formula, needs_instrument)
    table = DataTable(data)
    basis = None
    if isinstance(options.basis, str):
        basis = terms_of(options.basis, "basis", table.names)
    source = Source(table.n_rows, table.index, table).with_visits(options)
    reader = _Reader(source, table, {} if namespace is None else namespace)
    codes = {
        a: reader.bind(a) for a in (*parsed.atoms, *(basis.atoms if basis else ()))
    }
    outcome = codes[parsed.outcome]
    if not reader.lags.keys().isdisjoint(outcome.columns):
        raise parsed.outcome.error(
            "The outcome cannot use lag(). Make the measurement itself the outcome, "
            "with its lag as a covariate: that models the change too."
        )
    source = reader.source = source.measuring([table[name] for name in outcome.columns])
    reader.set_outcome(outcome)
    notes: list[Note] = []
    if last_visit and source.schedule is not None:
        changing = {*reader.lags, str(source.schedule.times.name)}
        parsed, basis, notes = _at_one_visit(parsed, basis, codes, changing)
    roles = assign_roles(parsed, basis, codes)
    for atom in (parsed.outcome, *atoms_of(parsed.left.terms + roles.instrument_terms)):
        reader.read(atom, codes[atom])
    lags = (lag.steps for name, lag in reader.lags.items() if name in reader.columns)
    raw = dict(reader.columns)
    model = FormulaModel(
        str(formula), parsed, basis, codes, roles, raw, max(lags, default=0)
    )
    subset = None if options.subset is None else reader.subset(options.subset, outcome)
    others = {name: reader.column(name) for name in beside}
    design = assemble(
        model, source, options, Scope(subset, others, within, last_visit), data
    )
    return replace(design, notes=(*design.notes, *notes))


def condition_columns(condition: str, columns: list[str]) -> list[str]:
    """Return those of ``columns`` that a subset's condition names."""
    if condition in columns:
        return [condition]
    return list(bind(parse_condition(condition), columns, None, 0).columns)


def function_of_y(text: str) -> Callable[[Floats], Floats]:
    """Return the function that an expression in ``y`` stands for."""
    atom = parse_condition(text)

    def function(y: Floats) -> Floats:
        code = bind(atom, ["y"], {}, len(y))
        return evaluate(
            code, {"y": Column("y", y)}, {}, learn=True
        ).column.values.ravel()

    return function


class _Reader:
    """Resolves the names in atoms, and reads each column once, lagged ones too."""

    def __init__(
        self, source: Source, table: DataTable, namespace: Mapping[str, Any]
    ) -> None:
        self.source, self.namespace = source, namespace
        self.names = dict.fromkeys(table.names)
        self.lags: dict[str, Lag] = {}
        self.columns: dict[str, Column] = {}
        self._outcome: str | None = None

    def bind(self, atom: Atom) -> Code:
        has_visits = self.source.schedule is not None
        if has_visits or not callable(self.namespace.get("lag")):
            atom, lags = lift_lags(atom, self.names, has_visits)
            self.lags |= {lag.name: lag for lag in lags}
            self.names |= dict.fromkeys(self.lags)
        return bind(atom, self.names, self.namespace, self.source.n_given)

    def set_outcome(self, outcome: Code) -> None:
        self._outcome = outcome.columns[0] if len(outcome.columns) == 1 else None

    def column(self, name: str) -> Column:
        if name in self.columns:
            return self.columns[name]
        schedule = self.source.schedule
        if schedule is not None and name in self.lags:
            now = self.column(self.lags[name].column)
            values = schedule.lagged(now.values, self.lags[name].steps)
            column = replace(now, name=name, values=values)
        elif name == self._outcome:
            # A missed outcome stays missing, even if no subject's ever changes.
            column = read_outcome(self.source.vector(name, name, carry=False), name)
        else:
            column = read_column(self.source.vector(name, name), name)
        check_finite(column.values, name)
        self.columns[name] = column
        return column

    def read(self, atom: Atom, code: Code) -> None:
        with pointing_at(atom):
            for name in code.columns:
                column = self.column(name)
                if name not in code.as_label:
                    check_text(column)

    def subset(self, given: Any, outcome: Code) -> Column:
        """Return the condition that marks a subpopulation, NaN where it is unknown."""
        if not isinstance(given, str):
            return read_column(self.source.vector(given, "subset"), "given as a mask")
        if given in self.names:
            return self.column(given)
        atom = parse_condition(given)
        code = self.bind(atom)
        if set(outcome.columns) <= set(code.columns):
            raise atom.error(
                "The subset cannot depend on the outcome, which is unknown in the very "
                "rows that the analysis is about. Use a condition on other columns."
            )
        self.read(atom, code)
        with pointing_at(atom):
            everywhere = np.ones(self.source.n_rows, dtype=bool)
            return evaluate_outcome(code, self.columns, everywhere)


def _at_one_visit(
    parsed: Formula, basis: Side | None, codes: Mapping[Atom, Code], changing: set[str]
) -> tuple[Formula, Side | None, list[Note]]:
    """Leave out the time, which is constant there, and lags, which dropouts lack."""

    def changes(atom: Atom) -> bool:
        return not changing.isdisjoint(codes[atom].columns)

    gone = dict.fromkeys(codes[atom].name for atom in parsed.atoms[1:] if changes(atom))
    left, right = (without_atoms(side, changes) for side in (parsed.left, parsed.right))
    note = Note(
        f"The analysis is of the last visit alone, so {listing(gone)} "
        f"{'is' if len(gone) == 1 else 'are'} left out of its model.",
        warn=False,
    )
    basis = basis and without_atoms(basis, changes)
    return replace(parsed, left=left, right=right), basis, [note] if gone else []
