"""The text on each side of a formula's '~' and '|', for building related formulas."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mnartest._base.errors import MNARTestError
from mnartest._design.formula.build import function_of_y  # noqa: F401
from mnartest._design.formula.names import term_columns
from mnartest._design.formula.parts import parse_formula
from mnartest._design.formula.tokens import tokenize


@dataclass(frozen=True)
class Sides:
    """``instruments`` is empty if the formula has no bar."""

    outcome: str
    covariates: str
    instruments: str

    @property
    def without_instruments(self) -> str:
        return f"{self.outcome} ~ {self.covariates}"

    def freeing_instruments(self, columns: list[str]) -> Sides:
        """Drop the terms that use the instruments, if these all stand on the left too.

        A baseline can be both a term of the user's regression and the instrument.
        """
        if not self.instruments:
            return self
        own = set(term_columns(self.instruments, columns))
        if not own <= set(term_columns(self.covariates, columns)):
            return self
        left = parse_formula(self.without_instruments, needs_instrument=False).left
        terms = (":".join(atom.text for atom in term) for term in left.terms)
        kept = [term for term in terms if own.isdisjoint(term_columns(term, columns))]
        return replace(self, covariates=" + ".join(kept) or "1")


def sides_of(formula: str) -> Sides:
    parse_formula(formula, needs_instrument=False)
    marks = {t.text: t.start for t in tokenize(formula) if not t.depth}
    tilde, bar = marks["~"], marks.get("|", len(formula))
    parts = formula[:tilde], formula[tilde + 1 : bar], formula[bar + 1 :]
    return Sides(*map(str.strip, parts))


def terms_text(given: object, role: str) -> str:
    """Return formula terms from their text, or from a list of columns' names."""
    if isinstance(given, list | tuple) and all(isinstance(n, str) for n in given):
        given = " + ".join(map(quoted, given))
    if isinstance(given, str):
        text = given.strip().removeprefix("~").strip()
        if text and not any(t.text in "~|" and not t.depth for t in tokenize(text)):
            return text
    raise MNARTestError(
        f"{role} takes terms, as in 'age + log(income)', or a list of columns; got "
        f"{given!r}."
    )


def quoted(name: str) -> str:
    return f"`{name}`"
