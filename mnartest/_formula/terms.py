"""The grammar of ``outcome ~ covariates | instruments``, expanded into terms.

patsy's parser is not used: it cannot read R's names or the bar, and it expands a
product of any size before its caller can refuse it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

from mnartest._errors import MNARTestError
from mnartest._formula.tokens import Token, error_at, error_under, tokenize
from mnartest._inputs.limits import MAX_COLUMNS

MAX_ORDER = 8  # factors in one interaction

FORM = "Write 'outcome ~ covariates | instruments', as in 'y ~ age + sex | z'."
_OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "%in%"}


@dataclass(frozen=True)
class Atom:
    """A name or an expression between formula operators: patsy's "factor"."""

    key: str  # equal for two spellings of the same thing
    tokens: tuple[Token, ...] = field(compare=False)
    formula: str = field(compare=False)

    @property
    def text(self) -> str:
        return self.formula[self.tokens[0].start : self.tokens[-1].end]

    def error(self, message: str) -> MNARTestError:
        return error_under(self.formula, self.tokens, message)


Term = tuple[Atom, ...]


@dataclass(frozen=True)
class Side:
    """A sum of terms. ``atoms`` has all that were written, subtracted ones too."""

    terms: tuple[Term, ...]
    intercept: bool
    atoms: tuple[Atom, ...]
    implied: frozenset[frozenset[Atom]]  # terms that came from *, / or ^


@dataclass(frozen=True)
class Formula:
    outcome: Atom
    left: Side
    right: Side

    @property
    def atoms(self) -> tuple[Atom, ...]:
        return (self.outcome, *self.left.atoms, *self.right.atoms)


def parse_formula(text: str) -> Formula:
    if not isinstance(text, str):
        raise MNARTestError(
            f"The formula must be a string, not {type(text).__name__}. {FORM}"
        )
    return _parse_formula(text)


@lru_cache(maxsize=256)
def _parse_formula(text: str) -> Formula:
    tokens = tokenize(text)
    tilde = _only(text, tokens, "~", "The formula has no '~'.")
    _refuse_grouped_bar(text, tokens)
    bar = _only(text, tokens, "|", "The formula has no '|' before an instrument.")
    if bar < tilde:
        raise error_under(text, [tokens[bar]], f"The '|' comes before the '~'. {FORM}")
    for empty, place, message in (
        (tilde == 0, tilde, f"The formula has no outcome. {FORM}"),
        (bar == tilde + 1, bar, "For no covariates, write 1, as in 'y ~ 1 | z'."),
    ):
        if empty:
            raise error_under(text, [tokens[place]], message)
    for token in tokens[:tilde]:
        if token.text == "+" and not token.depth:
            message = "The test takes one outcome. For a sum, write I(a + b)."
            raise error_under(text, [token], message)
    left = _Parser(text, tokens[tilde + 1 : bar]).side()
    right = _Parser(text, tokens[bar + 1 :]).side() if tokens[bar + 1 :] else None
    if right is None or not right.terms:
        message = f"No instrument stands right of the bar. {FORM}"
        raise error_under(text, tokens[bar:], message)
    if not right.intercept:
        message = "To remove the intercept, put the '0' or '- 1' left of the bar."
        raise error_under(text, tokens[bar + 1 :], message)
    return Formula(_atom(text, tokens[:tilde]), left, right)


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
    return _Parser(text, tokens).side()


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
            grouping = before.text in _OPERATORS or before.text in ("~", "|")
        elif token.text == "|" and token.depth == 1 and grouping:
            raise error_under(
                text,
                [token],
                f"The bar cannot stand in brackets. {FORM} There are no random "
                "effects: pass clusters as groups=. For 'or', write I(a | b).",
            )
        elif not token.depth:
            grouping = False


def _atom(text: str, tokens: Sequence[Token]) -> Atom:
    bare = (t.text[1:-1] if t.text[1:-1].isidentifier() else t.text for t in tokens)
    words = [
        word if token.kind == "quoted" else token.text
        for word, token in zip(bare, tokens, strict=True)
    ]
    return Atom(" ".join(words), tuple(tokens), text)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    first: dict[frozenset[Atom], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())


class _Parser:
    """Recursive descent, from the loosest operator to the tightest, as in R."""

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text, self.tokens, self.at = text, tokens, 0
        self.intercept = True
        self.atoms: list[Atom] = []
        self.implied: set[frozenset[Atom]] = set()

    def side(self) -> Side:
        terms = tuple(self._sum(outermost=True))
        atoms = tuple(dict.fromkeys(self.atoms))
        return Side(terms, self.intercept, atoms, frozenset(self.implied))

    def _peek(self, ahead: int = 0) -> str:
        place = self.at + ahead
        return self.tokens[place].text if place < len(self.tokens) else ""

    def _accept(self, *symbols: str) -> str:
        symbol = self._peek()
        if symbol not in symbols:
            return ""
        self.at += 1
        return symbol

    def _error(self, start: int, message: str) -> MNARTestError:
        """Point at the tokens from ``start`` to here, or else at the nearest one."""
        start = min(start, len(self.tokens) - 1)
        tokens = self.tokens[start : max(self.at, start + 1)]
        return error_under(self.text, tokens, message)

    def _typed(self, start: int) -> str:
        return self.text[self.tokens[start].start : self.tokens[self.at - 1].end]

    def _sum(self, outermost: bool) -> list[Term]:
        start = self.at
        terms: dict[frozenset[Atom], Term] = {}
        while True:
            self._accept("+")
            subtract = bool(self._accept("-"))
            alone = self._peek(1) in ("", "+", "-")
            if outermost and alone and (digit := self._accept("0", "1")):
                self.intercept = (digit == "1") != subtract
            else:
                for term in self._product():
                    if subtract:
                        terms.pop(frozenset(term), None)
                    else:
                        terms.setdefault(frozenset(term), term)
                self._check_count(len(terms), start)
            if self._peek() not in ("+", "-"):
                break
        if self._peek() != ("" if outermost else ")"):
            raise self._error(self.at, "An operator such as '+' is missing here.")
        return list(terms.values())

    def _product(self) -> list[Term]:
        start, terms = self.at, self._interaction()
        while symbol := self._accept("*", "/"):
            other = self._interaction()
            if symbol == "*":
                terms = _distinct(terms + other + self._cross(terms, other, start))
            else:
                whole = tuple(dict.fromkeys(atom for term in terms for atom in term))
                terms = _distinct(terms + self._cross([whole], other, start))
            self._check_count(len(terms), start)
            self.implied.update(map(frozenset, terms))
        return terms

    def _interaction(self) -> list[Term]:
        start, terms = self.at, self._power()
        while self._accept(":", "%in%"):
            terms = self._cross(terms, self._power(), start)
        return terms

    def _power(self) -> list[Term]:
        start, base = self.at, self._operand()
        if not self._accept("^", "**"):
            return base
        self._accept("-")
        negative, exponent = self._peek(-1) == "-", self._peek()
        if not exponent:
            raise self._error(self.at, "A number is missing after this.")
        self.at += 1
        if len(base) == 1:
            power = f"I({self._typed(start)})" if exponent != "(" else "I(x^2)"
            raise self._error(
                start,
                "In a formula, a power crosses terms and leaves a single one as it "
                f"is. For arithmetic, write {power}.",
            )
        if negative or not exponent.isdecimal() or not 0 < float(exponent) < 1e6:
            raise self._error(
                start,
                "Terms can be crossed only to a whole power, as in (a + b + c)^2. "
                "For arithmetic, wrap the expression in I().",
            )
        terms = newest = base
        for _ in range(min(int(float(exponent)), len(base)) - 1):
            known = set(map(frozenset, terms))
            crossed = self._cross(newest, base, start)
            newest = [term for term in crossed if frozenset(term) not in known]
            terms = terms + newest
            self._check_count(len(terms), start)
        self.implied.update(map(frozenset, terms))
        return terms

    def _operand(self) -> list[Term]:
        start = self.at
        if self._accept("("):
            terms = self._sum(outermost=False)
            self.at += 1
            return terms
        if self._peek() in ("", ")") or self._peek() in _OPERATORS:
            raise self._error(start, "A term is missing here.")
        depth = self.tokens[start].depth
        for token in self.tokens[start:]:
            if token.depth < depth or (
                token.depth == depth and token.text in _OPERATORS
            ):
                break
            self.at += 1
        atom = _atom(self.text, self.tokens[start : self.at])
        if atom.key == ".":
            raise atom.error(
                "'.' for all other columns is not supported, as each variable must "
                "be put on one side of the bar. List them, as in 'y ~ a + b | z'."
            )
        if len(atom.tokens) == 1 and atom.tokens[0].kind == "number":
            raise atom.error(
                "A number is not a term, but for a 0 or 1 that sets the intercept. "
                "Wrap arithmetic in I(), as in I(2 * x), and put a column's name in "
                f"backticks, as in `{atom.text}`."
            )
        self.atoms.append(atom)
        return [(atom,)]

    def _cross(self, left: list[Term], right: list[Term], start: int) -> list[Term]:
        if len(left) == 1 and left == right and self._peek(-1) != ")":
            raise self._error(
                start, "A term crossed with itself is itself. For a square, use I(x^2)."
            )
        terms: dict[frozenset[Atom], Term] = {}
        for first in left:
            for second in right:
                term = tuple(dict.fromkeys(first + second))
                if len(term) > MAX_ORDER:
                    raise self._error(
                        start,
                        f"This interaction has more than {MAX_ORDER} variables, "
                        "which is the limit. Use a lower order.",
                    )
                terms.setdefault(frozenset(term), term)
            self._check_count(len(terms), start)
        return list(terms.values())

    def _check_count(self, count: int, start: int) -> None:
        if count > MAX_COLUMNS:
            raise self._error(
                start,
                f"This expands to more than {MAX_COLUMNS:,} terms, which is the "
                "limit. Use fewer variables, or interactions of a lower order.",
            )
