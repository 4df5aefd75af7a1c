"""Read a formula's columns from a table, and hand both to the assembler."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mnartest._base.errors import MNARTestError, Note, explained_by
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.assemble import assemble
from mnartest._design.columns import Column, Mask, check_finite, check_text, read_column
from mnartest._design.design import Design
from mnartest._design.formula.expressions import BLANK_TESTS, evaluate, evaluate_outcome
from mnartest._design.formula.lags import Lag, extract_lags, without_atoms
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
from mnartest._design.schedule import Schedule
from mnartest._design.source import Source, Subset
from mnartest._design.subset import blanks_as_text, subpopulation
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
    source = Source(table.n_rows, table.index, table)
    reader = _Reader(source, table, options, {} if namespace is None else namespace)
    codes = {
        a: reader.bind(a) for a in (*parsed.atoms, *(basis.atoms if basis else ()))
    }
    outcome, lags = codes[parsed.outcome], dict(reader.lags)
    if not lags.keys().isdisjoint(outcome.columns):
        raise parsed.outcome.error(
            "The outcome cannot use lag(). Make the measurement itself the outcome, "
            "with its lag as a covariate: that models the change too."
        )
    subset = reader.choose_rows(outcome.columns, look_back=not last_visit)
    schedule, notes = reader.source.schedule, []
    if schedule is not None:
        named = [n for c in codes.values() for n in c.columns if n not in lags]
        named = [n for n in dict.fromkeys([*named, *beside]) if n not in reader.outcome]
        times = [name for name in named if schedule.follows_visit(table[name])]
        notes = [note for n in named for note in schedule.slip_notes(n, table[n])]
        if last_visit:
            parsed, basis, left_out = _at_one_visit(
                parsed, basis, codes, {*lags, *times}
            )
            notes += left_out
    roles = assign_roles(parsed, basis, codes)
    used = (parsed.outcome, *atoms_of(parsed.left.terms + roles.instrument_terms))
    raw = {name: c for a in used for name, c in reader.read(a, codes[a]).items()}
    longest = max((lag.steps for name, lag in lags.items() if name in raw), default=0)
    model = FormulaModel(str(formula), parsed, basis, codes, roles, raw, longest)
    others = {name: reader.column(name) for name in beside}
    scope = Scope(subset, others, within, last_visit)
    with explained_by(schedule.notes if schedule else ()):
        design = assemble(model, reader.source, options, scope, data)
    if design.visits is None:
        return design
    visits = replace(
        design.visits,
        time_columns=tuple(times),
        lags={
            name: None if lag.column in outcome.columns else reader.column(name)
            for name, lag in lags.items()
        },
    )
    return replace(design, visits=visits, notes=(*design.notes, *notes))


def chosen_rows(
    table: DataTable, options: DesignOptions
) -> tuple[Schedule | None, Mask]:
    """With no formula, lay out any visits, and mark the rows or subjects to use."""
    reader = _Reader(Source(table.n_rows, table.index, table), table, options, {})
    subset = reader.choose_rows((), look_back=False)
    if schedule := reader.source.schedule:
        if subset is not None:
            raise MNARTestError("Here the subset cannot use lag().")
        return schedule, schedule.included
    everything = np.ones(table.n_rows, dtype=bool)
    return None, everything if subset is None else subpopulation(subset)[0]


def condition_columns(condition: str, columns: list[str]) -> list[str]:
    """Return those of ``columns`` that a subset's condition names."""
    if condition in columns:
        return [condition]
    return list(bind(parse_condition(condition), columns, None, 0).columns)


def function_of_y(text: str) -> Callable[[Floats], Floats]:
    """Return the function that an expression in ``y`` stands for."""
    atom = parse_condition(text)

    def function(y: Floats) -> Floats:
        code, columns = bind(atom, ["y"], {}, len(y)), {"y": Column("y", y)}
        return evaluate(code, columns, {}, learn=True).column.values.ravel()

    return function


class _Reader:
    """Resolves the names in atoms, and reads each column once, lagged ones too."""

    def __init__(
        self,
        source: Source,
        table: DataTable,
        options: DesignOptions,
        namespace: Mapping[str, Any],
    ) -> None:
        self.source, self.table = source, table
        self.options, self.namespace = options, namespace
        self.names = dict.fromkeys(table.names)
        self.lags: dict[str, Lag] = {}
        self.columns: dict[str, Column] = {}
        self.outcome: list[str] = []  # its columns, less any baseline
        self.is_plain = False  # whether the outcome uses one column alone

    def bind(self, atom: Atom) -> Code:
        has_visits = self.options.subject is not None or self.options.time is not None
        if has_visits or not callable(self.namespace.get("lag")):
            atom, lags = extract_lags(atom, self.names, has_visits)
            self.lags |= {lag.name: lag for lag in lags}
            self.names |= dict.fromkeys(self.lags)
        return bind(atom, self.names, self.namespace, self.source.n_given)

    def choose_rows(self, outcome: tuple[str, ...], look_back: bool) -> Column | None:
        """Lay out any visits, and return the subset if that has not applied it."""
        subset, is_lagged = self._subset(outcome)
        given = {name: self.table[name] for name in outcome}
        early = None if is_lagged else subset
        self.source = self.source.with_visits(self.options, given, early, look_back)
        schedule, self.is_plain = self.source.schedule, len(given) == 1
        self.outcome = schedule.changing(given) if schedule else list(given)
        is_pending = is_lagged or schedule is None
        return subset.on(self.source) if subset and is_pending else None

    def _subset(self, outcome: tuple[str, ...]) -> tuple[Subset | None, bool]:
        """Return the subset, and whether it uses a lag, which needs the visits."""
        given = self.options.subset
        if not isinstance(given, str) or given in self.names:
            return None if given is None else self.source.mask(given), False
        atom = parse_condition(given)
        code = self.bind(atom)
        if outcome and set(outcome) <= set(code.columns):
            raise atom.error(
                "The subset cannot depend on the outcome, which is unknown in the very "
                "rows that the analysis is about. Use a condition on other columns."
            )

        words = {token.text.rpartition(".")[2] for token in atom.tokens}
        names_blank = not words.isdisjoint(("''", '""'))

        def condition(source: Source) -> Column:
            reader = copy.copy(self)
            reader.source, reader.columns = source, {}
            columns = reader.read(atom, code)
            if names_blank:
                columns = {name: blanks_as_text(c) for name, c in columns.items()}
            with pointing_at(atom):
                rows = np.ones(source.n_rows, dtype=bool)
                return evaluate_outcome(code, columns, rows, is_subset=True)

        columns = [self.table[name] for name in code.columns if name not in self.lags]
        reads_blanks = names_blank or bool(words & BLANK_TESTS)
        return Subset(columns, condition, reads_blanks), len(columns) < len(
            code.columns
        )

    def column(self, name: str) -> Column:
        if name in self.columns:
            return self.columns[name]
        schedule = self.source.schedule
        if schedule is not None and name in self.lags:
            now = self.column(self.lags[name].column)
            values = schedule.lagged(now.values, self.lags[name].steps)
            column = replace(now, name=name, values=values)
        elif name in self.outcome:
            # A missed outcome stays missing, even if no subject's ever changes.
            read = read_outcome if self.is_plain else read_column
            column = read(self.source.vector(name, name, carry=False), name)
        else:
            column = read_column(self.source.vector(name, name), name)
        check_finite(column.values, name)
        self.columns[name] = column
        return column

    def read(self, atom: Atom, code: Code) -> dict[str, Column]:
        with pointing_at(atom):
            for name in code.columns:
                column = self.column(name)
                if name not in code.as_label:
                    check_text(column)
        return {name: self.columns[name] for name in code.columns}


def _at_one_visit(
    parsed: Formula, basis: Side | None, codes: Mapping[Atom, Code], changing: set[str]
) -> tuple[Formula, Side | None, list[Note]]:
    """Leave out the time, which is constant there, and lags, which dropouts lack."""

    def changes(atom: Atom) -> bool:
        return not changing.isdisjoint(codes[atom].columns)

    gone = dict.fromkeys(codes[atom].name for atom in parsed.atoms[1:] if changes(atom))
    left, right = (without_atoms(side, changes) for side in (parsed.left, parsed.right))
    note = Note(
        f"The regression at one visit leaves out {listing(gone)}. What was seen at "
        "earlier visits informs the missing outcomes.",
        warn=False,
    )
    basis = basis and without_atoms(basis, changes)
    return replace(parsed, left=left, right=right), basis, [note] if gone else []
