"""Split ``outcome ~ covariates | instruments`` into its three parts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from mnartest._base.errors import MNARTestError
from mnartest._design.formula.terms import OPERATORS, Atom, Side, atom_of, expand
from mnartest._design.formula.tokens import Token, error_at, error_under, tokenize

FORM = "Write 'outcome ~ covariates | instruments', as in 'y ~ age + sex | z'."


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
    right: Side

    @property
    def atoms(self) -> tuple[Atom, ...]:
        return (self.outcome, *self.left.atoms, *self.right.atoms)


def parse_formula(text: str, needs_instrument: bool = True) -> Formula:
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
    for empty, place, message in (
        (tilde == 0, tilde, f"The formula has no outcome. {FORM}"),
        (
            bar == tilde + 1,
            min(bar, len(tokens) - 1),
            "For no covariates, write 1, as in 'y ~ 1 | z'.",
        ),
    ):
        if empty:
            raise error_under(text, [tokens[place]], message)
    for token in tokens[:tilde]:
        if token.text == "+" and not token.depth:
            message = "The test takes one outcome. For a sum, write I(a + b)."
            raise error_under(text, [token], message)
    left = expand(text, tokens[tilde + 1 : bar])
    if not has_bar:
        nothing = replace(left, terms=(), atoms=())
        return Formula(atom_of(text, tokens[:tilde]), left, nothing)
    right = expand(text, tokens[bar + 1 :]) if tokens[bar + 1 :] else None
    if right is None or not right.terms:
        message = f"No instrument stands right of the bar. {FORM}"
        raise error_under(text, tokens[bar:], message)
    if not right.intercept:
        message = "To remove the intercept, put the '0' or '- 1' left of the bar."
        raise error_under(text, tokens[bar + 1 :], message)
    return Formula(atom_of(text, tokens[:tilde]), left, right)


@lru_cache(maxsize=256)
def parse_terms(text: str) -> Side:
    """Parse a right-hand side alone, with or without its '~'."""
    tokens = tokenize(text)
    tokens = tokens[1:] if tokens and tokens[0].text == "~" else tokens
    message = "basis takes terms alone, as in 'age:sex + I(age^2)'."
    for token in tokens:
        if token.text in ("~", "|") and not token.depth:
            raise error_under(text, [token], message)
    if not tokens:
        raise MNARTestError(f"basis is empty. {message}")
    return expand(text, tokens)


def parse_condition(text: str) -> Atom:
    """Parse one expression, such as the ``age >= 20`` of a subset."""
    # In a formula, & and | bind as loosely as in R, and R users may double them.
    tokens = tokenize(text)
    doubled = {b for a, b in pairwise(tokens) if a.text == b.text and b.text in "&|"}
    tokens = [token for token in tokens if token not in doubled]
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
