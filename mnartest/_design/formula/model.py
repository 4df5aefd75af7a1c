"""Evaluate a formula's outcome and terms on the rows that the assembler chooses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._core.numerics.blocks import Floats
from mnartest._design import gaps
from mnartest._design.columns import Column, Mask, complete_rows
from mnartest._design.design import Variable
from mnartest._design.formula.coding import Block, Coder, column_names, fill, width_of
from mnartest._design.formula.encoder import FormulaEncoder, Recipe
from mnartest._design.formula.expressions import (
    Memory,
    Value,
    evaluate,
    evaluate_outcome,
)
from mnartest._design.formula.names import Code
from mnartest._design.formula.parts import Formula
from mnartest._design.formula.roles import Roles
from mnartest._design.formula.terms import Atom, Side, atoms_of
from mnartest._design.size import Footprint, check_levels, check_memory
from mnartest._design.terms import Draft, Terms
from mnartest._files.units import MOST_LEVELS, numbers_as_levels

Columns = Mapping[str, Column]


@dataclass(frozen=True)
class FormulaModel:
    """The ``Specification`` of a formula.

    Attributes
    ----------
    formula : the text as typed.
    parsed : its three parts.
    basis : the user's terms for the smoothers.
    codes : each atom as Python.
    roles : which columns are covariates, and which instruments.
    raw : the columns that the atoms use, on all the rows.
    longest_lag : how many visits back the longest lag goes.
    """

    formula: str
    parsed: Formula
    basis: Side | None
    codes: Mapping[Atom, Code]
    roles: Roles
    raw: Columns
    longest_lag: int

    @property
    def covariates(self) -> Columns:
        return {name: self.raw[name] for name in self.roles.covariates}

    @property
    def instruments(self) -> Columns:
        return {name: self.raw[name] for name in self.roles.instruments}

    @property
    def recorded(self) -> Mask:
        code = self.codes[self.parsed.outcome]
        known = complete_rows(self.raw[name] for name in code.columns)
        if "ifelse" in code.source:
            # It may be undefined in rows that are not used, which is no fault.
            with suppress(MNARTestError):
                everywhere = evaluate_outcome(code, self.raw, np.ones_like(known))
                return ~np.isnan(everywhere.values)
        return known

    def outcome(self, rows: Mask) -> tuple[Column, list[Column]]:
        code = self.codes[self.parsed.outcome]
        with pointing_at(self.parsed.outcome):
            column = evaluate_outcome(code, self.raw, rows)
        observed = rows.copy()
        observed[rows] = ~np.isnan(column.values)
        raw = [self.raw[name] for name in code.columns]
        return column, [c.take(observed & ~np.isnan(c.values)) for c in raw]

    def draft(self, columns: Columns) -> Draft:
        atoms = atoms_of(self.parsed.left.terms + self.roles.instrument_terms)
        values, recipes = _evaluate(atoms, self.codes, columns)
        factors = {a: v.column for a, v in values.items() if v.column.is_factor}
        return Draft(
            [c for a, c in factors.items() if a not in self.roles.instrument_atoms],
            [c for a, c in factors.items() if a in self.roles.instrument_atoms],
            lambda n_rows: self._terms(columns, values, recipes, n_rows),
        )

    def _terms(
        self,
        columns: Columns,
        values: Mapping[Atom, Value],
        recipes: dict[Atom, Recipe],
        n: int,
    ) -> Terms:
        roles, coder = self.roles, Coder(values)
        left = coder.blocks(
            self.parsed.left.terms, intercept=self.parsed.left.intercept
        )
        split = coder.width
        right = coder.blocks(roles.instrument_terms, intercept=False)
        _check_instrument_blocks(right, roles)
        check_memory(Footprint(n, coder.width), coder.cause())
        blocks = (*left, *right)
        exog = fill(blocks, values, n)
        instrument_part, multiplier = exog[:, split:], None
        crossing = frozenset(atoms_of(roles.instrument_terms)) - roles.instrument_atoms
        if crossing:
            instrument_part = fill(right, values, n, only=roles.instrument_atoms)
            multiplier = fill(right, values, n, only=crossing)
        codes = {atom: self.codes[atom] for atom in values}
        variables = _variables(columns, codes, blocks, exog)
        covariates = tuple(variables[name] for name in roles.covariates)
        numeric = {name: not column.is_factor for name, column in columns.items()}
        factors = (
            tuple(values[atom].column for atom in term if values[atom].column.is_factor)
            for term in self.parsed.left.terms + roles.instrument_terms
        )
        notes = list(_coarsening_notes(covariates, codes, values) if right else ())
        for atom, value in values.items():
            column = value.column
            is_chosen = column.kind == "category" and len(column.levels) <= MOST_LEVELS
            if codes[atom].is_column and not is_chosen:
                notes += numbers_as_levels(column.name, column.labels)
        outcome = Recipe(self.codes[self.parsed.outcome], {}, (), 1)
        return Terms(
            exog=exog,
            names=column_names(blocks),
            n_covariate_columns=split,
            instrument_part=instrument_part,
            multiplier=multiplier,
            covariates=covariates,
            instruments=tuple(variables[name] for name in roles.instruments),
            encoder=FormulaEncoder(blocks, recipes, numeric, outcome),
            basis=_basis(self.basis, self.codes, columns, n) if self.basis else None,
            crossings=tuple(crossed for crossed in factors if len(crossed) > 1),
            cause=coder.cause(),
            notes=tuple(notes),
        )


@contextmanager
def pointing_at(atom: Atom) -> Iterator[None]:
    """Add the place in the formula to an error about the data."""
    try:
        yield
    except MNARTestError as error:
        raise atom.error(str(error)) from error.__cause__


def _evaluate(
    atoms: Iterable[Atom],
    codes: Mapping[Atom, Code],
    columns: Columns,
    *,
    must_vary: bool = True,
) -> tuple[dict[Atom, Value], dict[Atom, Recipe]]:
    values, recipes = {}, {}
    for atom in atoms:
        code = codes[atom]
        memory: Memory = {}
        with pointing_at(atom):
            for name in code.columns:
                check_levels(name, len(columns[name].levels))
            value = _evaluate_and_fill(code, columns, memory)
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


def _evaluate_and_fill(code: Code, columns: Columns, memory: Memory) -> Value:
    """Fill any kept gaps last, so that knots and the like rest on real values."""
    known = complete_rows(columns[name] for name in code.columns)
    if known.all():
        return evaluate(code, columns, memory, learn=True)
    if not known.any():
        raise MNARTestError("No row has all the variables of this term. Remove it.")
    complete = {name: columns[name].take(known) for name in code.columns}
    value = evaluate(code, complete, memory, learn=True)
    return replace(value, column=gaps.filled(value.column, known))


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
    columns: Columns, codes: Mapping[Atom, Code], blocks: Iterable[Block], exog: Floats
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
        factor = column.is_factor or name not in as_number
        if name in in_exog and not factor:
            variables[name] = Variable(name, in_exog[name])
        else:
            variables[name] = gaps.as_variable(column, factor=factor)
    return variables


def _coarsening_notes(
    covariates: Iterable[Variable],
    codes: Mapping[Atom, Code],
    values: Mapping[Atom, Value],
) -> Iterator[Note]:
    """Say that a covariate which the formula only cuts up is allowed for in full."""
    for variable in covariates:
        name = variable.name
        uses = {atom: code for atom, code in codes.items() if name in code.columns}
        coarse = all(
            not code.is_column
            and name not in code.as_factor
            and (name in code.as_label or values[atom].column.is_factor)
            for atom, code in uses.items()
        )
        kinds = max(2, *(len(values[atom].column.levels) for atom in uses))
        if coarse and len(np.unique(variable.values)) > kinds:
            term = next(iter(uses.values())).name
            yield Note(
                f"The regression uses {term}, but the test allows for all of "
                f"{name}: under MAR, whether the outcome is observed may depend on "
                f"any value of {name}. To allow for that term alone, make it a column "
                "of the data.",
                warn=False,
            )


def _basis(
    side: Side, codes: Mapping[Atom, Code], columns: Columns, n_rows: int
) -> Floats | None:
    """Code the terms beside a constant, which the smoothers have already."""
    values, _ = _evaluate(atoms_of(side.terms), codes, columns, must_vary=False)
    coder = Coder(values)
    blocks = coder.blocks(side.terms, intercept=True)[1:]
    check_memory(Footprint(n_rows, 1, own_terms=coder.width), coder.cause())
    return fill(blocks, values, n_rows) if blocks else None
