"""Checks of the plain arguments that users give."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any

from mnartest._base.errors import MNARTestError


def listed(names: Collection[str]) -> str:
    return ", ".join(map(repr, names))


def is_positive(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return 0 < float(value) < math.inf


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
