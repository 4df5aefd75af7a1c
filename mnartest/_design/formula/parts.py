"""Split ``outcome ~ covariates | instruments`` into its three parts."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._design.formula.terms import (
    OPERATORS,
    Atom,
    Side,
    atom_of,
    column_atom,
    expand,
)
from mnartest._design.formula.tokens import Token, error_at, error_under, tokenize

FORM = "Write 'outcome ~ covariates | instruments', as in 'y ~ age + sex | z'."
_TERMS = "takes terms alone, as in 'age:sex + log(income)', or a list of columns"
NO_TERMS = Side.of(())


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    outcome : what stands before the '~'.
    left, right : the terms on each side of the bar.
    """

    outcome: Atom
    left: Side
    right: Side = NO_TERMS

    def __str__(self) -> str:
        bar = f" | {self.right.text}" if self.right.terms else ""
        return f"{self.outcome.text} ~ {self.left.text}{bar}"

    @property
    def atoms(self) -> tuple[Atom, ...]:
        return (self.outcome, *self.left.atoms, *self.right.atoms)

    @property
    def without_instruments(self) -> Formula:
        return replace(self, right=NO_TERMS)

    @property
    def with_instruments_as_covariates(self) -> Formula:
        return Formula(self.outcome, self.left + self.right)

    def with_instruments(self, right: Side) -> Formula:
        if not (right.terms and right.intercept):
            raise MNARTestError(
                "An instrument is a column or a sum of terms, with no '0' or '- 1'; "
                f"got {right.text!r}."
            )
        return replace(self, right=right)


def parse_formula(text: str | Formula, needs_instrument: bool = True) -> Formula:
    if isinstance(text, Formula):
        return text
    if not isinstance(text, str):
        raise MNARTestError(
            f"The formula must be a string, not {type(text).__name__}. {FORM}"
        )
    return _parse_formula(text, needs_instrument)


@lru_cache(maxsize=256)
def _parse_formula(text: str, needs_instrument: bool) -> Formula:
    tokens = tokenize(text)
    tilde = _only(text, tokens, "~", "The formula has no '~'.")
    _refuse_grouped_bar(text, tokens)
    has_bar = needs_instrument or any(t.text == "|" and not t.depth for t in tokens)
    bar = len(tokens)
    if has_bar:
        bar = _only(text, tokens, "|", "The formula has no '|' before an instrument.")
    if bar < tilde:
        raise error_under(text, [tokens[bar]], f"The '|' comes before the '~'. {FORM}")
    if tilde == 0:
        raise error_under(text, tokens[:1], f"The formula has no outcome. {FORM}")
    if bar == tilde + 1:
        message = "For no covariates, write 1, as in 'y ~ 1 | z'."
        raise error_under(text, [tokens[min(bar, len(tokens) - 1)]], message)
    for token in tokens[:tilde]:
        if token.text == "+" and not token.depth:
            message = "The test takes one outcome. For a sum, write I(a + b)."
            raise error_under(text, [token], message)
    left = expand(text, tokens[tilde + 1 : bar])
    if not has_bar:
        return Formula(atom_of(text, tokens[:tilde]), left)
    right = expand(text, tokens[bar + 1 :]) if tokens[bar + 1 :] else None
    if right is None or not right.terms:
        message = f"No instrument stands right of the bar. {FORM}"
        raise error_under(text, tokens[bar:], message)
    if not right.intercept:
        message = "To remove the intercept, put the '0' or '- 1' left of the bar."
        raise error_under(text, tokens[bar + 1 :], message)
    return Formula(atom_of(text, tokens[:tilde]), left, right)


def terms_of(given: Any, role: str, columns: Collection[str]) -> Side:
    """Read the option ``role``: a column's name, a list of names, or formula terms.

    A name is never parsed, so no character in it has any meaning.
    """
    is_text = isinstance(given, str)
    if is_text and given not in columns:
        return _parse_terms(given, role)
    names = [given] if is_text else given
    is_list = isinstance(names, list | tuple | pd.Index) and len(names)
    if not (is_list and all(isinstance(name, str) for name in names)):
        raise MNARTestError(f"{role} {_TERMS}; got {given!r}.")
    return Side.of([(column_atom(str(name)),) for name in dict.fromkeys(names)])


@lru_cache(maxsize=256)
def _parse_terms(text: str, role: str) -> Side:
    """Parse a right-hand side alone, with or without its '~'."""
    tokens = tokenize(text)
    tokens = tokens[1:] if tokens and tokens[0].text == "~" else tokens
    if not tokens:
        raise MNARTestError(f"{role} is empty. It {_TERMS}.")
    for token in tokens:
        if token.text in ("~", "|") and not token.depth:
            raise error_under(text, [token], f"{role} {_TERMS}.")
    return expand(text, tokens)


def parse_condition(text: str) -> Atom:
    """Parse one expression, such as the ``age >= 20`` of a subset."""
    # In a formula, & and | bind as loosely as in R, and R users may double them.
    tokens = tokenize(text)
    doubled = {b for a, b in pairwise(tokens) if a.text == b.text and b.text in "&|"}
    tokens = [token for token in tokens if token not in doubled]
    # Only here has is.na a use, since a term is never evaluated where it is missing.
    tokens = [replace(t, text="pd.isna") if t.text == "is.na" else t for t in tokens]
    if not tokens:
        raise MNARTestError("subset is empty. Give a condition, such as 'age >= 20'.")
    return atom_of(text, tokens)


def _only(text: str, tokens: list[Token], symbol: str, absent: str) -> int:
    found = [i for i, t in enumerate(tokens) if t.text == symbol and not t.depth]
    if not found:
        raise error_at(text, len(text), len(text), f"{absent} {FORM}")
    if len(found) > 1:
        message = f"The formula has more than one {symbol!r}. {FORM}"
        raise error_under(text, [tokens[found[1]]], message)
    return found[0]


def _refuse_grouped_bar(text: str, tokens: list[Token]) -> None:
    """Catch lme4's ``(1 | clinic)``, as against the 'or' in ``I(a | b)``."""
    grouping = False
    for before, token in pairwise(tokens):
        if token.text == "(" and not token.depth:
            grouping = before.text in OPERATORS or before.text in ("~", "|")
        elif token.text == "|" and token.depth == 1 and grouping:
            raise error_under(
                text,
                [token],
                f"The bar cannot stand in brackets. {FORM} There are no random "
                "effects: pass clusters as groups=. For 'or', write I(a | b).",
            )
        elif not token.depth:
            grouping = False
