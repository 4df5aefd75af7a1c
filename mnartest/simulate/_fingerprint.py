"""Describe a function by what it computes, so that an edit to it can be noticed."""

from __future__ import annotations

import functools
import hashlib
import sys
import sysconfig
from collections.abc import Mapping
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib"))
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)


def describe(value: Any, *, state: bool) -> Any:
    """Return JSON values for the code of ``value``, and for all that the code uses.

    Without ``state``, lists, dicts and other objects that can change are passed over.
    """
    seen: dict[int, Any] = {}  # holds each object, so that its id is not reused

    def visit(item: Any) -> Any:
        if isinstance(item, _PLAIN):
            return repr(item)
        if id(item) in seen:
            return "again"
        seen[id(item)] = item
        if isinstance(item, FunctionType | type) and _is_library(item):
            return item.__qualname__
        if isinstance(item, ModuleType):
            return item.__name__
        return [visit(part) for part in _parts(item, state)]

    return visit(value)


def _is_library(item: Any) -> bool:
    module = sys.modules.get(item.__module__)
    path = getattr(module, "__file__", None) or ""
    return item.__module__.startswith("mnartest.") or path.startswith(_LIBRARIES)


def _names(code: CodeType) -> list[str]:
    inner = (c for c in code.co_consts if isinstance(c, CodeType))
    return [*code.co_names, *(name for c in inner for name in _names(c))]


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that the enclosing function has not yet set
        return None


def _parts(item: Any, state: bool) -> list[Any]:
    if isinstance(item, FunctionType):
        used = [item.__globals__.get(name) for name in _names(item.__code__)]
        closed = list(map(_contents, item.__closure__ or ()))
        defaults = [item.__defaults__, *(item.__kwdefaults__ or {}).values()]
        return [item.__code__, *defaults, *closed, *used]
    if isinstance(item, CodeType):
        return [item.co_code, item.co_consts, item.co_names]
    if isinstance(item, functools.partial):
        return [item.func, item.args, *item.keywords.items()]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, type):
        return [v for v in vars(item).values() if isinstance(v, FunctionType)]
    if isinstance(item, tuple):
        return list(item)
    if isinstance(item, frozenset):
        return sorted(item, key=repr)
    return [type(item), *(_state(item) if state else ())]


def _state(item: Any) -> list[Any]:
    if isinstance(item, pd.DataFrame | pd.Series):
        return [hashlib.sha256(item.to_csv().encode()).hexdigest()]
    if isinstance(item, np.ndarray):
        plain = item.dtype != object
        return [hashlib.sha256(item.tobytes()).hexdigest()] if plain else item.tolist()
    if isinstance(item, Mapping):
        return list(item.items())
    if isinstance(item, list | set):
        return list(item) if isinstance(item, list) else sorted(item, key=repr)
    return (
        [] if _is_library(type(item)) else list(getattr(item, "__dict__", {}).items())
    )
