"""Tell when a column of digits names things, so that numbers would merge some."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnartest._files.request import ReadOptions, option
from mnartest._files.spelling import are_long

# Spellings that no program gives to a measurement: 007, and 12E3 with no sign.
ODD_SPELLING = re.compile(r"0\d+|\d+[eE]\d+")
_DOTTED = re.compile(r"\d+[.,](0|[1-9]\d*)")  # a site and a number within it: 2.10
_TENTH = 0.1 - 1e-6  # less what the whole part costs in rounding


def may_have_merged(values: NDArray[Any]) -> bool:
    """Say whether parsed floats are worth reading again as text, which is slower."""
    values = values[np.isfinite(values)]
    fractions = values % 1
    if are_long(values):
        return True
    if not fractions.any() or ((fractions > 0) & (fractions < _TENTH)).any():
        return False
    # With .0 and only one decimal, this is how most measurements are rounded.
    return bool(fractions.all() or (np.round(values, 1) != values).any())


def are_identifiers(
    numbers: Mapping[str, float], name: str, request: ReadOptions
) -> bool:
    """Say whether the cells that spell ``numbers`` must be text to stay distinct."""
    if len(set(numbers.values())) == len(numbers):
        return False
    spellings: dict[float, set[str]] = defaultdict(set)
    for text, number in numbers.items():
        spellings[number].add(re.sub(r"[.,]0$", "", text))  # which a NaN adds in pandas
    merged = [number for number, texts in spellings.items() if len(texts) > 1]
    if not merged:
        return False
    if name in request.identifiers or are_long(merged):
        return True
    twins = sorted(spellings[merged[0]])
    counts = {found and found[1] for found in map(_DOTTED.fullmatch, numbers)}
    is_odd = any(map(ODD_SPELLING.fullmatch, twins))
    example = f"{twins[0]!r} and {twins[1]!r}"
    if is_odd or (None not in counts and {"1", "10"} <= counts):
        request.warn(
            f"{name!r} was read as text, to keep identifiers such as {example} apart. "
            "If they are one number, wrap the name in as.numeric() in a formula."
        )
        return True
    if None not in counts:
        request.warn(
            f"{example} in {name!r} were read as one number. If they are different "
            f"identifiers, name the column in {option('identifiers')}."
        )
    return False
