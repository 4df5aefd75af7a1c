"""``lag(x)`` and ``lag(x, 2)``: a column's value at an earlier visit."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from mnartest._base.wording import no_such_column
from mnartest._design.formula.terms import Atom, Side
from mnartest._design.formula.tokens import Token, error_under

_FORM = (
    "lag takes a column and a whole number of visits, as in lag(y) or lag(y, 2). Put "
    "any function outside it, as in log(lag(y))."
)


@dataclass(frozen=True)
class Lag:
    """The ``column`` as it was ``steps`` visits before."""

    column: str
    steps: int

    @property
    def name(self) -> str:
        steps = f", {self.steps}" if self.steps > 1 else ""
        return f"lag({self.column}{steps})"


def extract_lags(
    atom: Atom, columns: Collection[str], has_visits: bool
) -> tuple[Atom, list[Lag]]:
    """Replace each call of lag by the quoted name of a column, and list those."""
    tokens, lags = list(atom.tokens), []
    at = 0
    while at < len(tokens) - 1:
        first = tokens[at]
        if first.text == "lag" and tokens[at + 1].text == "(":
            end = next(
                i for i in range(at + 2, len(tokens)) if tokens[i].depth == first.depth
            )
            call = tokens[at : end + 1]
            if not has_visits:
                message = "lag() needs subject= and time= (--subject, --time)."
                raise error_under(atom.formula, call, message)
            lags.append(_read_call(atom.formula, call, columns))
            quoted = f"`{lags[-1].name}`"
            tokens[at : end + 1] = [
                replace(first, kind="quoted", text=quoted, end=call[-1].end)
            ]
        at += 1
    return replace(atom, tokens=tuple(tokens)), lags


def _read_call(formula: str, call: list[Token], columns: Collection[str]) -> Lag:
    inner = call[2:-1]
    rest = [token.text for token in inner[1:]] or [",", "1"]
    counted = rest[:-1] in ([","], [",", "n", "="], [",", "k", "="])
    if not (inner and counted and rest[-1].isdecimal() and int(rest[-1])):
        raise error_under(formula, call, _FORM)
    name = inner[0].text[1:-1] if inner[0].kind == "quoted" else inner[0].text
    if name not in columns:
        raise error_under(formula, inner[:1], no_such_column(name, columns))
    return Lag(name, int(rest[-1]))


def without_atoms(side: Side, unwanted: Callable[[Atom], bool]) -> Side:
    """Take atoms out of every term, so that ``arm * week`` becomes ``arm``."""
    terms = [tuple(atom for atom in term if not unwanted(atom)) for term in side.terms]
    distinct = {frozenset(term): term for term in terms if term}
    shortened = {
        frozenset(new) for new, old in zip(terms, side.terms, strict=True) if new != old
    }
    return Side(
        tuple(distinct.values()),
        side.intercept or not distinct,
        tuple(atom for atom in side.atoms if not unwanted(atom)),
        side.implied | shortened,
    )
