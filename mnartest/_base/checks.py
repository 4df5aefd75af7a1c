"""Checks of the plain arguments that users give."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnartest._base.errors import MNARTestError


def listed(names: Collection[str]) -> str:
    return ", ".join(map(repr, names))


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and math.isfinite(value)


def is_positive(value: Any) -> bool:
    return _is_finite(value) and value > 0


def finite(value: Any, name: str) -> float:
    if not _is_finite(value):
        raise MNARTestError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def as_floats(value: Any) -> NDArray[np.float64]:
    """Return an array of floats, which is NaN if ``value`` is not made of numbers."""
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        return np.array(np.nan)


def finite_numbers(value: Any, name: str) -> NDArray[np.float64]:
    found = as_floats(value).ravel()
    if not (found.size and np.isfinite(found).all()):
        raise MNARTestError(
            f"{name} must be finite numbers, one or more; got {value!r}."
        )
    return found


def apply_dependence(function: Callable[..., Any], y: Any) -> NDArray[np.float64]:
    """Return the user's ``dependence`` at the outcomes ``y``."""
    with np.errstate(all="ignore"):
        values = as_floats(function(y.copy()) if callable(function) else None)
    if values.shape != y.shape or not np.isfinite(values).all():
        raise MNARTestError(
            "dependence must be a function that maps an array of outcomes to finite "
            "numbers of the same shape, such as lambda y: y > 1."
        )
    return values


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise MNARTestError(f"{name} must be True or False; got {value!r}.")


def check_share(value: Any, name: str = "alpha") -> None:
    if not (is_positive(value) and value < 1):
        raise MNARTestError(
            f"{name} must be a number between 0 and 1, such as 0.05 for 5%; "
            f"got {value!r}."
        )


def check_count(value: Any, name: str, least: int = 1) -> None:
    if (
        not (is_positive(value) and isinstance(value, numbers.Integral))
        or value < least
    ):
        raise MNARTestError(
            f"{name} must be a whole number of at least {least}; got {value!r}."
        )


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise MNARTestError(f"{name} must be one of {listed(choices)}; got {value!r}.")
