"""Join the steps from a formula and a table to a checked design."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._core.numerics.blocks import Floats
from mnartest._design import outcome
from mnartest._design.columns import Column, Mask, check_finite, check_text, read_column
from mnartest._design.design import Design, Variable
from mnartest._design.formula.coding import Block, Coder, column_names, fill, width_of
from mnartest._design.formula.encoder import FormulaEncoder, Recipe
from mnartest._design.formula.expressions import Memory, Value, evaluate
from mnartest._design.formula.names import Code, bind
from mnartest._design.formula.parts import parse_formula, parse_terms
from mnartest._design.formula.roles import Roles, assign_roles, atoms_of
from mnartest._design.formula.terms import Atom, Side
from mnartest._design.instruments import check_cells, check_linear
from mnartest._design.limits import check_levels
from mnartest._design.missing_codes import missing_code_notes
from mnartest._design.options import DesignOptions
from mnartest._design.rank import check_rank
from mnartest._design.rows import Rows, Source, select_rows
from mnartest._design.table import Table


def build_design(
    formula: str,
    data: Any,
    options: DesignOptions,
    namespace: Mapping[str, Any] | None = None,
    *,
    needs_instrument: bool = True,
    beside: Iterable[str] = (),
) -> Design:
    """Evaluate ``outcome ~ covariates | instruments`` on the rows in use.

    ``namespace`` holds the caller's variables. It supplies functions and their
    settings, and never a column. The columns named in ``beside`` must be complete too,
    which lets two designs share their rows.
    """
    parsed = parse_formula(formula, needs_instrument)
    extra = parse_terms(options.basis) if isinstance(options.basis, str) else None
    table = Table(data)
    known = dict.fromkeys(table.names)
    codes = {
        atom: bind(atom, known, {} if namespace is None else namespace, table.n_rows)
        for atom in (*parsed.atoms, *(extra.atoms if extra else ()))
    }
    roles = assign_roles(parsed, extra, codes)
    atoms = atoms_of(parsed.left.terms + roles.instrument_terms)
    raw = _read_columns(table, [parsed.outcome, *atoms], codes)
    predictors = (*roles.covariates, *roles.instruments)
    rows = select_rows(
        Source(table.n_rows, table.index, table),
        {name: read_column(table[name], name).values for name in beside}
        | {name: raw[name].values for name in predictors},
        replace(options, basis=None) if extra else options,
    )
    endog, levels, notes = _outcome(parsed.outcome, codes[parsed.outcome], raw, rows)
    observed, n = ~np.isnan(endog), len(endog)
    columns = {name: raw.pop(name).take(rows.selection) for name in predictors}
    values, recipes = _evaluate(atoms, codes, columns)

    coder = Coder(values, n)
    left = coder.blocks(parsed.left.terms, intercept=parsed.left.intercept)
    n_covariate_columns = coder.width
    right = coder.blocks(roles.instrument_terms, intercept=False)
    _check_instrument_blocks(right, roles)
    notes += outcome.check_respondents(int(observed.sum()), coder.width, coder.cause())
    for atom, value in values.items():
        if value.column.is_factor:
            with _pointing_at(atom):
                outcome.check_levels_respond(value.column, observed)

    blocks = (*left, *right)
    exog, names = fill(blocks, values, n), column_names(blocks)
    check_rank(exog, observed, names, n_covariate_columns)
    variables = _variables(columns, {atom: codes[atom] for atom in atoms}, blocks, exog)
    covariates = tuple(variables[name] for name in roles.covariates)
    instruments = tuple(variables[name] for name in roles.instruments)
    check_cells(covariates, instruments)
    check_linear(covariates, instruments)
    for name, column in columns.items():
        role = "covariate" if name in roles.covariates else "instrument"
        notes += missing_code_notes(column, role)

    instrument_part, multiplier = exog[:, n_covariate_columns:], None
    crossing = frozenset(atoms_of(roles.instrument_terms)) - roles.instrument_atoms
    if crossing:
        instrument_part = fill(right, values, n, only=roles.instrument_atoms)
        multiplier = fill(right, values, n, only=crossing)
    numeric = {name: not column.is_factor for name, column in columns.items()}
    return Design(
        endog=endog,
        exog=exog,
        n_covariate_columns=n_covariate_columns,
        instrument_part=instrument_part,
        multiplier=multiplier,
        covariates=covariates,
        instruments=instruments,
        endog_name=codes[parsed.outcome].name,
        exog_names=names,
        index=rows.index,
        kept=rows.kept,
        encoder=FormulaEncoder(blocks, recipes, numeric),
        formula=formula,
        outcome_levels=levels,
        offset=rows.offset,
        weights=rows.weights,
        variance=rows.variance,
        sources=options.sources(),
        basis=_basis(extra, codes, columns, n) if extra else rows.basis,
        notes=(*rows.notes, *notes),
    )


@contextmanager
def _pointing_at(atom: Atom) -> Iterator[None]:
    """Add the place in the formula to an error about the data."""
    try:
        yield
    except MNARTestError as error:
        raise atom.error(str(error)) from error.__cause__


def _read_columns(
    table: Table, atoms: Iterable[Atom], codes: Mapping[Atom, Code]
) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for atom in atoms:
        with _pointing_at(atom):
            for name in codes[atom].columns:
                if name not in columns:
                    columns[name] = read_column(table[name], name)
                    check_finite(columns[name].values, name)
                if name not in codes[atom].as_label:
                    check_text(columns[name])
    return columns


def _outcome(
    atom: Atom, code: Code, raw: Mapping[str, Column], rows: Rows
) -> tuple[Floats, tuple[str, str] | None, list[Note]]:
    """Evaluate the outcome on the rows where its raw columns are all observed."""
    present: Mask = rows.kept.copy()
    for name in code.columns:
        present &= ~np.isnan(raw[name].values)
    observed, dropped = present[rows.kept], len(present) - len(rows.index)
    outcome.check_response(code.name, observed, dropped)
    columns = {name: raw[name].take(present) for name in code.columns}
    notes = [n for c in columns.values() for n in missing_code_notes(c, "outcome")]
    with _pointing_at(atom):
        value = evaluate(code, columns, {}, learn=True)
        if value.matrix.shape[1] > 1:
            raise MNARTestError("The outcome must be one column, and this is several.")
        column = value.column
        if column.values.ndim == 2:
            column = Column(column.name, column.values[:, 0])
        endog, levels = outcome.code_outcome(column, observed)
    notes += outcome.check_nonresponse(code.name, observed, dropped, notes)
    return endog, levels, notes


def _evaluate(
    atoms: Iterable[Atom],
    codes: Mapping[Atom, Code],
    columns: Mapping[str, Column],
    *,
    must_vary: bool = True,
) -> tuple[dict[Atom, Value], dict[Atom, Recipe]]:
    values, recipes = {}, {}
    for atom in atoms:
        code = codes[atom]
        memory: Memory = {}
        with _pointing_at(atom):
            for name in code.columns:
                check_levels(name, len(columns[name].levels))
            value = evaluate(code, columns, memory, learn=True)
            levels = value.column.levels
            check_levels(code.name, len(levels))
        if len(levels) == 1:
            if must_vary:
                raise atom.error(
                    f"{code.name!r} is constant: it is {levels[0]!r} in every row in "
                    "use. Remove the term."
                )
            value = Value(Column(code.name, value.column.values + 1))
        values[atom] = value
        recipes[atom] = Recipe(code, memory, levels, value.matrix.shape[1])
    return values, recipes


def _check_instrument_blocks(blocks: Iterable[Block], roles: Roles) -> None:
    """Refuse ``g:z`` where coding it in full would bring in ``g`` by itself."""
    for block in blocks:
        if not any(part.atom in roles.instrument_atoms for part in block):
            name = ":".join(part.atom.text for part in block) or "1"
            atom = block[0].atom if block else roles.instrument_terms[0][0]
            raise atom.error(
                f"An interaction right of the bar implies the term {name!r}, which "
                "has no instrument in it. Add that term left of the bar."
            )


def _variables(
    columns: Mapping[str, Column],
    codes: Mapping[Atom, Code],
    blocks: Iterable[Block],
    exog: Floats,
) -> dict[str, Variable]:
    """Return the raw variables, in memory that the user's data do not share."""
    in_exog, start = {}, 0
    for block in blocks:
        if len(block) == 1 and codes[block[0].atom].is_column:
            in_exog[codes[block[0].atom].columns[0]] = exog[:, start]
        start += width_of(block)
    as_number = {n for c in codes.values() for n in c.columns if n not in c.as_factor}
    variables = {}
    for name, column in columns.items():
        if column.is_factor or name not in as_number:
            factor = column.as_factor()
            variables[name] = Variable(name, factor.values, factor.labels)
        elif name in in_exog:
            variables[name] = Variable(name, in_exog[name])
        else:
            variables[name] = Variable(name, column.values.copy())
    return variables


def _basis(
    side: Side, codes: Mapping[Atom, Code], columns: Mapping[str, Column], n_rows: int
) -> Floats | None:
    """Code the terms beside a constant, which the smoothers have already."""
    values, _ = _evaluate(atoms_of(side.terms), codes, columns, must_vary=False)
    blocks = Coder(values, n_rows).blocks(side.terms, intercept=True)[1:]
    return fill(blocks, values, n_rows) if blocks else None
