"""Expand one side of a formula into terms, with patsy's parser and its algebra.

patsy reads a skeleton in which each name or expression is a placeholder, since it
cannot read R's names. Its tree is evaluated a node at a time, so that a product of
absurd size is refused before it is built.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from patsy import PatsyError
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula

from mnartest._base.errors import MNARTestError
from mnartest._design.formula.tokens import Token, error_under
from mnartest._design.size import MAX_COLUMNS

MAX_ORDER = 8  # factors in one interaction
OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "%in%"}

_PATSY_SPELLING = {"^": "**", "%in%": ":"}
_CROSSING = ("*", "/", ":")
_NUMBER = (
    "A number is not a term, but for a 0 or 1 that sets the intercept. Wrap arithmetic "
    "in I(), as in I(2 * x), and put a column's name in backticks, as in `{}`."
)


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
    """A sum of terms. ``atoms`` has all that were written, subtracted ones too.

    ``text`` is only for showing: sides are joined as terms, and never as text.
    """

    terms: tuple[Term, ...]
    intercept: bool
    atoms: tuple[Atom, ...]
    implied: frozenset[frozenset[Atom]]  # terms that came from *, / or ^
    text: str = field(default="", compare=False)

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Side:
        """Return the sum of ``terms`` and an intercept."""
        text = " + ".join(":".join(atom.text for atom in term) for term in terms)
        return cls(tuple(terms), True, tuple(atoms_of(terms)), frozenset(), text or "1")

    def __add__(self, other: Side) -> Side:
        known = set(map(frozenset, self.terms))
        return Side(
            self.terms + tuple(t for t in other.terms if frozenset(t) not in known),
            self.intercept and other.intercept,
            tuple(dict.fromkeys(self.atoms + other.atoms)),
            self.implied | other.implied,
            f"{self.text} + {other.text}" if other.atoms else self.text,
        )


def atoms_of(terms: Iterable[Term]) -> list[Atom]:
    return list(dict.fromkeys(atom for term in terms for atom in term))


def column_atom(name: str) -> Atom:
    """Return the atom that stands for a column, without parsing its name."""
    shown = f"`{name}`" if name.isprintable() and "`" not in name else f"Q({name!r})"
    return atom_of(shown, [Token("quoted", f"`{name}`", 0, len(shown), 0)])


def atom_of(text: str, tokens: Sequence[Token]) -> Atom:
    bare = (t.text[1:-1] if t.text[1:-1].isidentifier() else t.text for t in tokens)
    words = [
        word if token.kind == "quoted" else token.text
        for word, token in zip(bare, tokens, strict=True)
    ]
    return Atom(" ".join(words), tuple(tokens), text)


def expand(text: str, tokens: Sequence[Token]) -> Side:
    """Return the terms of the side that ``tokens`` spell."""
    return _Expansion(text, tokens).side()


def _pieces(tokens: Sequence[Token]) -> Iterator[Sequence[Token]]:
    """Yield each operator, each grouping bracket, and the tokens of each operand."""
    start = 0
    while start < len(tokens):
        end, depth = start + 1, tokens[start].depth
        if tokens[start].text not in {*OPERATORS, "(", ")"}:
            while end < len(tokens) and (
                tokens[end].depth > depth
                or (tokens[end].depth == depth and tokens[end].text not in OPERATORS)
            ):
                end += 1
        yield tokens[start:end]
        start = end


class _Expansion(Evaluator):
    def __init__(self, text: str, tokens: Sequence[Token]) -> None:
        super().__init__()
        self._text, self._skeleton = text, "~"
        self._typed = text[tokens[0].start : tokens[-1].end]
        self._names: dict[Atom, str] = {}
        self._places: dict[int, Sequence[Token]] = {}  # by position in the skeleton
        self._values: dict[int, Any] = {}
        needs_term = True
        for piece in _pieces(tokens):
            word = self._word(piece)
            opens = word not in OPERATORS and word != ")"
            if needs_term and not opens and word not in ("+", "-"):
                raise error_under(text, piece, "A term is missing here.")
            if opens and not needs_term:
                raise error_under(
                    text, piece, "An operator such as '+' is missing here."
                )
            needs_term = word in OPERATORS or word == "("
            self._places[len(self._skeleton)] = piece
            self._skeleton += word + " "
        if needs_term:
            raise error_under(text, tokens[-1:], "A term is missing here.")

    def _word(self, piece: Sequence[Token]) -> str:
        first = piece[0]
        if len(piece) == 1 and (
            first.kind == "number" or first.text in {*OPERATORS, *"()"}
        ):
            return _PATSY_SPELLING.get(first.text, first.text)
        atom = atom_of(self._text, piece)
        if atom.key == ".":
            raise atom.error(
                "'.' for all other columns is not supported, as each variable must "
                "be put on one side of the bar. List them, as in 'y ~ a + b | z'."
            )
        return self._names.setdefault(atom, f"x{len(self._names)}")

    def _tokens(self, origin: Any) -> list[Token]:
        """Return what the user typed for a stretch of the skeleton."""
        spans = [p for at, p in self._places.items() if origin.start <= at < origin.end]
        return [token for piece in spans or self._places.values() for token in piece]

    def _error(self, node: Any, message: str) -> MNARTestError:
        return error_under(self._text, self._tokens(node.origin), message)

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        """Give patsy's operators their operands, which are already evaluated."""
        return self._values[id(tree)]

    def side(self) -> Side:
        atoms = {name: atom for atom, name in self._names.items()}

        def terms(value: Any) -> list[Term]:
            return [tuple(atoms[f.code] for f in term.factors) for term in value.terms]

        implied: set[frozenset[Atom]] = set()
        try:
            (root,) = parse_formula(self._skeleton).args
            for node in _operands_first(root):
                value = self._values[id(node)] = self._evaluate(node)
                if node.type in ("*", "/", "**"):
                    implied.update(map(frozenset, terms(value)))
        except PatsyError as error:
            message = f"This is not a valid formula: {error.message}."
            raise self._error(error, message) from None
        intercept = value.intercept or not value.intercept_removed
        return Side(
            tuple(terms(value)),
            intercept,
            tuple(self._names),
            frozenset(implied),
            self._typed,
        )

    def _evaluate(self, node: Any) -> Any:
        if node.type == "NUMBER":
            raise self._error(node, _NUMBER.format(node.token.extra))
        if node.type == "**":
            self._check_power(node)
        elif node.type in _CROSSING:
            self._check_product(node)
        value = super().eval(node)
        self._check_count(node, len(value.terms))
        if node.type != "+" and any(len(t.factors) > MAX_ORDER for t in value.terms):
            raise self._error(
                node,
                f"This interaction has more than {MAX_ORDER} variables, which is the "
                "limit. Use a lower order.",
            )
        return value

    def _check_product(self, node: Any) -> None:
        for operand in node.args:
            if operand.type in ("ZERO", "ONE"):
                raise self._error(operand, _NUMBER.format(operand.token.extra))
        left, right = (self.eval(operand).terms for operand in node.args)
        if len(left) == 1 and left == right:
            raise self._error(
                node, "A term crossed with itself is itself. For a square, use I(x^2)."
            )
        # Up to half of the products can be repeats, as in (a + b):(a + b).
        self._check_count(node, len(left) * len(right) // 2)

    def _check_power(self, node: Any) -> None:
        base, exponent = node.args
        count, tokens = len(self.eval(base).terms), self._tokens(node.origin)
        digits = exponent.token.extra if exponent.type in ("ONE", "NUMBER") else ""
        if count == 1:
            typed = self._text[tokens[0].start : tokens[-1].end]
            power = typed if typed.count("(") == typed.count(")") else "x^2"
            raise self._error(
                node,
                "In a formula, a power crosses terms and leaves a single one as it "
                f"is. For arithmetic, write I({power}).",
            )
        if not digits.isdecimal() or not 0 < float(digits) < 1e6:
            raise self._error(
                node,
                "Terms can be crossed only to a whole power, as in (a + b + c)^2. "
                "For arithmetic, wrap the expression in I().",
            )
        orders = range(1, min(int(float(digits)), count) + 1)
        self._check_count(node, sum(math.comb(count, order) for order in orders))

    def _check_count(self, node: Any, count: int) -> None:
        if count > MAX_COLUMNS:
            raise self._error(
                node,
                f"This expands to more than {MAX_COLUMNS:,} terms, which is the "
                "limit. Use fewer variables, or interactions of a lower order.",
            )


def _operands_first(root: Any) -> list[Any]:
    """List the tree without recursion, as a long sum is a very deep tree."""
    nodes, waiting = [], [root]
    while waiting:
        nodes.append(node := waiting.pop())
        waiting += node.args[:1] if node.type == "**" else node.args
    return nodes[::-1]
