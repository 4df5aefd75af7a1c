"""Tell the covariates from the instruments, and check that each term is in place."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from mnartest._base.wording import listing
from mnartest._design.formula.names import Code, columns_in
from mnartest._design.formula.parts import Formula
from mnartest._design.formula.terms import Atom, Side, Term, atoms_of


@dataclass(frozen=True)
class Roles:
    """The raw columns by role.

    Attributes
    ----------
    covariates : the columns that stand left of the bar.
    instruments : those that stand only right of it.
    instrument_terms : the terms right of the bar, less those that the left has.
    instrument_atoms : the atoms that use an instrument.
    """

    covariates: tuple[str, ...]
    instruments: tuple[str, ...]
    instrument_terms: tuple[Term, ...]
    instrument_atoms: frozenset[Atom]


def freeing_instruments(formula: Formula, columns: list[str]) -> Formula:
    """Drop the terms that use the instruments, if these all stand on the left too.

    A baseline can be both a term of the user's regression and the instrument.
    """
    own = set(columns_in(formula.right.atoms, columns))
    if not own or not own <= set(columns_in(formula.left.atoms, columns)):
        return formula
    kept = [t for t in formula.left.terms if own.isdisjoint(columns_in(t, columns))]
    return replace(formula, left=Side.of(kept))


def assign_roles(
    formula: Formula, basis: Side | None, codes: Mapping[Atom, Code]
) -> Roles:
    def columns_of(terms: Iterable[Term]) -> tuple[str, ...]:
        names = (name for atom in atoms_of(terms) for name in codes[atom].columns)
        return tuple(dict.fromkeys(names))

    left, right = formula.left.terms, formula.right.terms
    covariates = columns_of(left)
    instruments = tuple(name for name in columns_of(right) if name not in covariates)
    outcome = set(codes[formula.outcome].columns)
    # An outcome such as I(after - before) may share a column with the right side.
    if outcome <= {*covariates, *instruments}:
        atom = next(a for a in atoms_of(left + right) if outcome & {*codes[a].columns})
        raise atom.error("The outcome cannot also be a covariate or an instrument.")
    atoms = frozenset(
        atom for atom in atoms_of(right) if set(instruments) & set(codes[atom].columns)
    )
    # In "u | u * z" the product brings u along, and the left side already has it.
    repeated = formula.right.implied & set(map(frozenset, left))
    terms = [term for term in right if not atoms or frozenset(term) not in repeated]
    for term in terms:
        if not atoms.intersection(term):
            name = ":".join(codes[atom].name for atom in term)
            raise term[0].error(
                f"The term {name!r} has no instrument in it: an instrument is a "
                "variable that stands only right of the bar. Move the term to the "
                "left of the bar, and give covariates on that side alone."
            )
    for atom in atoms_of(basis.terms if basis else ()):
        for name in codes[atom].columns:
            if name not in covariates:
                role = "an instrument" if name in instruments else "not in the formula"
                raise atom.error(
                    "basis may use only the covariates of the formula "
                    f"({listing(covariates) or 'there are none'}), and {name!r} is "
                    f"{'the outcome' if name in outcome else role}."
                )
    return Roles(covariates, instruments, tuple(terms), atoms)
