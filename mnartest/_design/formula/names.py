"""Decide what each name in a formula stands for, and turn an atom into Python.

A column enters the code as a numbered placeholder, so its name is never run.
"""

from __future__ import annotations

import builtins
import copy
import inspect
import keyword
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import nearest, no_such_column
from mnartest._design.formula import functions
from mnartest._design.formula.operators import WORD_OPERATORS, as_python
from mnartest._design.formula.parts import Formula, parse_formula, terms_of
from mnartest._design.formula.terms import Atom
from mnartest._design.formula.tokens import CLOSING, OPENING, Token, error_under

_COMPARISONS = {"==", "!=", "%in%", "in"}


@dataclass(frozen=True)
class Code:
    """An atom as Python, in which ``_0``, ``_1``, ... stand for ``columns``."""

    name: str
    source: str
    columns: tuple[str, ...]
    borrowed: dict[str, Any]  # the caller's functions and settings, by placeholder
    as_factor: frozenset[str]  # columns that are only ever wrapped in C()
    as_label: frozenset[str]  # those, and columns that are only compared or converted

    @property
    def is_column(self) -> bool:
        return self.source == "_0"


def formula_columns(formula: str | Formula, columns: Iterable[Any]) -> list[str]:
    """Return those of ``columns`` that ``formula`` names, in the order of use."""
    return columns_in(parse_formula(formula, needs_instrument=False).atoms, columns)


def term_columns(terms: Any, columns: Iterable[Any], role: str = "basis") -> list[str]:
    """Return those of ``columns`` that an option which takes terms refers to."""
    names = list(map(str, columns))
    return columns_in(terms_of(terms, role, names).atoms, names)


def columns_in(atoms: Iterable[Atom], columns: Iterable[Any]) -> list[str]:
    names = dict.fromkeys(map(str, columns))
    used = (name for atom in atoms for name in bind(atom, names, None, 0).columns)
    return list(dict.fromkeys(used))


def bind(
    atom: Atom,
    columns: Collection[str],
    namespace: Mapping[str, Any] | None,
    n_rows: int,
) -> Code:
    """Resolve the names. With no ``namespace``, only the columns are checked."""
    return _Binder(atom, columns, namespace, n_rows).code()


@dataclass
class _Bracket:
    function: str | None
    argument: int = 0
    keyword: bool = False


class _Binder:
    def __init__(
        self,
        atom: Atom,
        columns: Collection[str],
        namespace: Mapping[str, Any] | None,
        n_rows: int,
    ) -> None:
        self.atom, self.tokens = atom, atom.tokens
        self.columns, self.namespace, self.n_rows = columns, namespace, n_rows
        self.at = 0
        self.brackets: list[_Bracket] = []
        self.uses: dict[str, set[str]] = {}
        self.borrowed: dict[str, Any] = {}

    def code(self) -> Code:
        words = []
        while self.at < len(self.tokens):
            words.append(self._translate(self.tokens[self.at]))
            self.at += 1
        if not self.uses:
            raise self.atom.error(f"{self.atom.text!r} uses no column of the data.")
        source, uses = as_python(words), self.uses
        return Code(
            name=next(iter(uses))
            if source == "_0"
            else " ".join(self.atom.text.split()),
            source=source,
            columns=tuple(uses),
            borrowed=self.borrowed,
            as_factor=frozenset(c for c in uses if uses[c] == {"factor"}),
            as_label=frozenset(c for c in uses if "value" not in uses[c]),
        )

    def _text(self, offset: int) -> str:
        place = self.at + offset
        return self.tokens[place].text if 0 <= place < len(self.tokens) else ""

    def _error(self, message: str) -> MNARTestError:
        token, formula = self.tokens[self.at], self.atom.formula
        for name in self.columns:
            start = formula.find(name, max(0, token.end - len(name)))
            if 0 <= start <= token.start and len(name) > len(token.text):
                message = f"Put the name of this column in backticks: `{name}`."
        return error_under(formula, [token], message)

    def _translate(self, token: Token) -> str:
        text = token.text
        if token.kind == "quoted":
            return self._column(text[1:-1])
        if token.kind == "name":
            return self._name(text)
        if text in OPENING:
            called = text == "(" and self.at and self.tokens[self.at - 1].kind == "name"
            self.brackets.append(_Bracket(self._text(-1) if called else None))
        elif text in CLOSING:
            self.brackets.pop()
        elif text == "," and self.brackets:
            self.brackets[-1].argument += 1
            self.brackets[-1].keyword = False
        return text

    def _name(self, name: str) -> str:
        called = self._text(1) == "("
        follows_value = self.at > 0 and (
            self._text(-1) in CLOSING or self.tokens[self.at - 1].kind != "operator"
        )
        if name.startswith(".") and follows_value:
            return name  # an attribute, as in (a - b).abs()
        if self._text(1) == "=" and self.brackets:
            self.brackets[-1].keyword = True
            return name.replace(".", "_").lower() if "." in name else name
        if name in WORD_OPERATORS and (follows_value or name not in self.columns):
            return name
        if not called and name in self.columns:
            return self._column(name)
        if name in ("T", "F") and self._text(-1) == "=":
            return str(name == "T")
        if self._is_ours(name, called):
            return functions.python_name(name)
        head, _, attributes = name.partition(".")
        if head in functions.MODULES and attributes:
            return name
        owner = name
        while "." in owner:
            owner = owner.rpartition(".")[0]
            attribute = name[len(owner) + 1 :].partition(".")[0]
            # Without a call, bdi.size is more likely a misspelt column than a property.
            method = called and hasattr(pd.Series, attribute)
            if owner in self.columns and method:
                use = "label" if attribute in ("str", "isin", "map") else "value"
                return self._column(owner, use) + name[len(owner) :]
        return self._outside(name, called)

    def _is_ours(self, name: str, called: bool) -> bool:
        if name in functions.CONSTANTS:
            return True
        if name not in functions.FUNCTIONS or not (called or self._in_setting()):
            return False
        # A function that the caller wrote beats ours; one they imported does not, or
        # "from math import log" would break log(x).
        namespace = self.namespace or {}
        theirs = namespace.get(name)
        if not called and name in namespace:
            return False
        return not (
            inspect.isfunction(theirs)
            and theirs.__module__ == namespace.get("__name__")
        )

    def _column(self, name: str, use: str = "value") -> str:
        if name not in self.columns:
            message = no_such_column(name, self.columns)
            raise error_under(self.atom.formula, [self.tokens[self.at]], message)
        before, after = self._text(-1), self._text(1)
        wrapped = before == "(" and after in (",", ")")
        converted = wrapped and self.brackets[-1].function in functions.CONVERTERS
        if wrapped and self.brackets[-1].function in functions.FACTOR_MAKERS:
            use = "factor"
        elif converted or before in _COMPARISONS or after in _COMPARISONS:
            use = "label"
        self.uses.setdefault(name, set()).add(use)
        return f"_{list(self.uses).index(name)}"

    def _in_setting(self) -> bool:
        """Is this a place for a setting, such as knots, and not for a column?"""
        return any(
            b.keyword or (b.argument and b.function in functions.TAKE_SETTINGS)
            for b in self.brackets
        )

    def _outside(self, name: str, called: bool) -> str:
        """Find a name among the caller's, where it cannot be a misspelt column."""
        head, dot, attributes = name.partition(".")
        setting = self._in_setting()
        if self.namespace is None and (called or setting):
            if name in functions.ADVICE or any(name + "(" in c for c in self.columns):
                raise self._unknown_function(name)
            return name
        scopes = (self.namespace or {}, vars(builtins) if called or setting else {})
        scope = next((scope for scope in scopes if head in scope), None)
        if scope is None or keyword.iskeyword(head):
            if called:
                raise self._unknown_function(name)
            raise self._error(no_such_column(name, self.columns))
        value = scope[head]
        if called and not dot and not callable(value):
            raise self._unknown_function(name)
        tool = inspect.ismodule(value) if dot else callable(value)
        if not (tool and (called or self.brackets)):
            if not (called or setting) or self._is_data(value, called):
                meant = head if called else name
                raise self._error(
                    f"{no_such_column(meant, self.columns)} Your own variable "
                    f"{head!r} is not used in its place: add it to the data, or "
                    "write a constant's value into the formula."
                )
            if isinstance(value, list | dict | set | np.ndarray | pd.Series):
                value = copy.copy(value)  # later edits must not reach predictions
        placeholder = f"_own{len(self.borrowed)}"
        self.borrowed[placeholder] = value
        return placeholder + dot + attributes

    def _is_data(self, value: Any, called: bool) -> bool:
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        if called and (is_array or np.isscalar(value)):
            return True
        shape = (len(value),) if isinstance(value, list | tuple) else ()
        return getattr(value, "shape", shape)[:1] == (self.n_rows,)

    def _unknown_function(self, name: str) -> MNARTestError:
        advice = functions.ADVICE.get(name)
        if advice is None:
            close = nearest(name, functions.FUNCTIONS)
            advice = f"There is no function {name!r}."
            advice += f" Did you mean {close!r}?" if close else ""
        return self._error(advice)
