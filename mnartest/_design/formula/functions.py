"""The functions that a formula may call without importing them, most as in R."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mnartest._design.formula import transforms


@dataclass(frozen=True)
class Factor:
    """Values marked as categorical, with the user's choice of coding."""

    values: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None
    reference: Any = None


def _categorical(x: Any, contrast: Any = None, levels: Any = None) -> Factor:
    inner = x if isinstance(x, Factor) else Factor(x)
    return replace(
        inner,
        contrast=inner.contrast if contrast is None else contrast,
        levels=inner.levels if levels is None else list(levels),
    )


def _factor(x: Any, levels: Any = None) -> Factor:
    return _categorical(x, levels=levels)


def _relevel(x: Any, ref: Any) -> Factor:
    return replace(_categorical(x), reference=ref)


def _cut(x: Any, breaks: Any, labels: Any = None, right: bool = True) -> Any:
    if np.ndim(breaks) != 1:
        raise ValueError("give the breaks themselves, as in cut(x, c(0, 18, 65, Inf))")
    return pd.cut(x, list(breaks), labels=labels, right=right)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in np.ravel(value).tolist()]


MODULES = {"np": np, "pd": pd}

CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None, "Inf": np.inf}
CONSTANTS |= {"True": True, "False": False, "None": None}

_NUMPY = ["exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor"]
_NUMPY += ["round", "sin", "cos", "tan", "mean", "median"]
_PATSY = ["Treatment", "Sum", "Helmert", "Diff", "Poly", "cr", "cc", "te"]

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY},
    **{name: getattr(patsy, name) for name in _PATSY},
    **transforms.TRANSFORMS,
    "I": lambda x: x,
    "C": _categorical,
    "factor": _factor,
    "as.factor": _factor,
    "relevel": _relevel,
    "cut": _cut,
    "c": _combine,
    "log": _log,
    "ceiling": np.ceil,
    "ifelse": np.where,
    "pmin": lambda a, b: np.minimum(a, b),
    "pmax": lambda a, b: np.maximum(a, b),
    "min": lambda x: np.min(x),
    "max": lambda x: np.max(x),
    "sd": lambda x: np.std(x, ddof=1),
    "as.numeric": lambda x: np.asarray(x, dtype=np.float64),
}

FACTOR_MAKERS = {"C", "factor", "as.factor", "relevel"}

# Functions whose arguments after the first are never columns.
TAKE_SETTINGS = {*FACTOR_MAKERS, *transforms.TRANSFORMS, "cr", "cc", "cut", "pd.cut"}

ADVICE = {
    "offset": "An offset does not go in the formula. Pass it as offset=, or pass "
    "exposure= in place of offset(log(...)).",
    "cbind": "The outcome must be one column. For successes and failures, give one "
    "row for each trial.",
    "is.na": "Rows with a missing covariate are dropped before any term is "
    "evaluated. Fill in the column, and add an indicator to the data.",
    "s": "For a smooth term, use ns(x, 3) or bs(x, 4).",
}


def python_name(name: str) -> str:
    return name.replace(".", "_")
