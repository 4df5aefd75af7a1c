"""The functions that a formula may call without importing them, most as in R."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mnartest._design.formula import factors, logic, transforms

_LONGEST_SEQUENCE = 1_000_000


def _summary(function: Callable[..., Any], x: Any, *, na_rm: bool = False) -> Any:
    """Only rows in use reach a formula, so ``na.rm`` matters only after an ifelse."""
    values = np.asarray(logic.number(x), dtype=np.float64)
    return function(values[~np.isnan(values)] if na_rm else values)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Any:
    return _summary(partial(np.quantile, q=probs), x, na_rm=na_rm)


def _parallel(keeps: Any, skips: Any, *values: Any, na_rm: bool = False) -> Any:
    return reduce(skips if na_rm else keeps, values)


def sequence(first: float, last: float, by: float | None = None) -> Any:
    """R's ``seq`` and ``first:last``."""
    step = np.copysign(1, last - first) if by is None else by
    steps = (last - first) / step
    if not 0 <= steps <= _LONGEST_SEQUENCE:
        raise ValueError(f"a sequence must have from 1 to {_LONGEST_SEQUENCE:,} values")
    count = int(steps + 1e-10) + 1  # R's allowance for rounding
    return first + step * np.arange(count)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in np.ravel(value).tolist()]


MODULES = {"np": np, "pd": pd}

CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None, "Inf": np.inf}
CONSTANTS |= {"NA": np.nan, "NA_real_": np.nan, "NA_integer_": np.nan, "NaN": np.nan}
CONSTANTS |= {"True": True, "False": False, "None": None}

_NUMPY = ["exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor"]
_NUMPY += ["sin", "cos", "tan"]
_PATSY = ["Treatment", "Sum", "Helmert", "Diff", "Poly", "cr", "cc", "te"]
_SUMMARIES: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max")},
    "sd": partial(np.std, ddof=1),
    "var": partial(np.var, ddof=1),
}

# Each row's value depends on that row alone, and NA gives NA.
ROWWISE: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY},
    "I": lambda x: x,
    "c": _combine,
    "log": _log,
    "round": lambda x, digits=0, decimals=0: np.round(x, digits or decimals),
    "ceiling": np.ceil,
    "ifelse": logic.ifelse,
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "pmax": partial(_parallel, np.maximum, np.fmax),
    "as.numeric": factors.as_numeric,
    "as.integer": lambda x: np.trunc(factors.as_numeric(x)),
}

FUNCTIONS: dict[str, Any] = {
    **ROWWISE,
    **{name: partial(_summary, function) for name, function in _SUMMARIES.items()},
    **{name: getattr(patsy, name) for name in _PATSY},
    **transforms.TRANSFORMS,
    "quantile": _quantile,
    "seq": sequence,
    "C": factors.categorical,
    "factor": transforms.Transform(factors.factor),
    "as.factor": transforms.Transform(factors.factor),
    "ordered": transforms.Transform(partial(factors.factor, ordered=True)),
    "relevel": factors.relevel,
    "cut": factors.cut,
}

FACTOR_MAKERS = {"C", "factor", "as.factor", "ordered", "relevel"}
CONVERTERS = {"as.numeric", "as.integer"}

# Functions whose arguments after the first are never columns.
TAKE_SETTINGS = {*FACTOR_MAKERS, *transforms.TRANSFORMS, "cr", "cc", "cut", "pd.cut"}

ADVICE = {
    "Q": "Q takes the name of a column in quotes, as in Q('a b').",
    "offset": "An offset does not go in the formula. Pass it as offset=, or pass "
    "exposure= in place of offset(log(...)).",
    "cbind": "The outcome must be one column. For successes and failures, give one "
    "row for each trial.",
    "is.na": "Rows with a missing covariate are dropped before any term is "
    "evaluated. Keep them with missing='keep', or fill in the column and add an "
    "indicator to the data.",
    "as.character": "Leave as.character out: a factor is compared, and read by "
    "as.numeric, by the spelling of its levels.",
    "s": "For a smooth term, use ns(x, 3) or bs(x, 4).",
}


def python_name(name: str) -> str:
    return name.replace(".", "_")
