"""Spell R's operators in Python, so that they bind and act as they do in R."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType

from mnartest._base.errors import MNARTestError
from mnartest._design.formula.tokens import CLOSING, OPENING

WORD_OPERATORS = {"and", "or", "not", "in", "is", "if", "else"}

# "and" and "or" bind as loosely as R's & and |, so x > 0 & y > 0 needs no brackets.
_SPELLING = {"^": "**", "&": "and", "|": "or", "!": "not"}
# R binds these more tightly than * and +. A formula cannot hold Python's @, which is
# therefore free to stand for the range 1:3.
_TIGHT = {"%in%": "in", "%%": "%", "%/%": "//", ":": "@"}
_LOOSE = {*"*/%&|!,=<>", "//", "<=", ">=", "==", "!=", *WORD_OPERATORS}
_ARITHMETIC = {ast.Pow: "_power", ast.MatMult: "_range", ast.Mult: "_times"}
_COMPARISONS: dict[type, str] = {ast.Eq: "eq", ast.NotEq: "ne"}
_COMPARISONS |= {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}


def as_python(words: list[str]) -> str:
    """Join the words of an expression, whose brackets match."""
    return _inside(iter(words), "(")


def _inside(words: Iterator[str], bracket: str) -> str:
    """Translate up to the end of ``bracket``, with brackets round each tight run."""
    done: list[str] = []
    run: list[str] = []  # the words since the last loose operator
    for word in words:
        if word in CLOSING:
            break
        follows_operand = bool(run) and run[-1] not in (*_TIGHT, "^", "**", "+", "-")
        is_slice = word == ":" and bracket != "("
        if word in _LOOSE or is_slice or (word in ("+", "-") and follows_operand):
            done += [_joined(run), _SPELLING.get(word, word)]
            run = []
        elif word in OPENING:
            run.append(f"{word} {_inside(words, word)} {CLOSING[OPENING.index(word)]}")
        else:
            run.append(word)
    return " ".join(filter(None, [*done, _joined(run)]))


def _joined(run: list[str]) -> str:
    """Bracket the operators of a run from the left. Only a range binds more tightly."""
    text, is_open = "", False
    for word in run:
        if is_open and word in _TIGHT and word != ":":
            text = f"( {text} )"
        is_open |= word in _TIGHT
        text = f"{text} {(_SPELLING | _TIGHT).get(word, word)}".lstrip()
    return f"( {text} )" if is_open else text


def _helper(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


class _Vectorise(ast.NodeTransformer):
    """Rewrite operators to act on whole columns as they do in R."""

    def __init__(self) -> None:
        self.calls = 0

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        self.calls += 1
        match node:
            case ast.Call(ast.Attribute(values, "isin"), [choices], []):
                return _helper("_among", values, choices)
        call = _helper("_call", ast.Constant(self.calls), node.func, *node.args)
        call.keywords = node.keywords
        return call

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _helper("_all" if isinstance(node.op, ast.And) else "_any", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _helper("_not", node.operand)
        return ast.UnaryOp(node.op, _helper("_number", node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        left, right = _helper("_number", node.left), _helper("_number", node.right)
        if name := _ARITHMETIC.get(type(node.op)):
            return _helper(name, left, right)
        return ast.BinOp(left, node.op, right)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        parts: list[ast.expr] = []
        sides = [node.left, *node.comparators]
        for left, op, right in zip(sides, node.ops, sides[1:], strict=False):
            if isinstance(op, ast.In | ast.NotIn):
                found = _helper("_among", left, right)
                parts.append(
                    found if isinstance(op, ast.In) else _helper("_not", found)
                )
            elif type(op) in _COMPARISONS:
                name = ast.Constant(_COMPARISONS[type(op)])
                parts.append(_helper("_compare", name, left, right))
            else:
                raise MNARTestError("To compare two values, write '==' and not 'is'.")
        return parts[0] if len(parts) == 1 else _helper("_all", *parts)


@lru_cache(maxsize=1024)
def compiled(source: str) -> CodeType:
    """Compile an expression, with its operators and calls passed to helpers."""
    try:
        tree = _Vectorise().visit(ast.parse(source, mode="eval"))
        return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    except MNARTestError:
        raise
    except (SyntaxError, ValueError):
        raise MNARTestError(
            "This is not a valid expression. Join terms with '+', and put a name "
            "that has spaces or symbols in backticks: `like this`."
        ) from None
    except (RecursionError, MemoryError):
        raise MNARTestError(
            "This expression is too long. Compute it as a column of the data."
        ) from None
