"""Little's test on a raw table: which columns enter it, and what to say of it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mnartest._analyses.describe.columns import RawColumn
from mnartest._analyses.estimates import ChiSquareTest
from mnartest._base.wording import listing
from mnartest._core.inference.little import little_test
from mnartest._core.numerics.blocks import Floats, computing

_NULL = "The values are missing completely at random (MCAR)."
_UNAVAILABLE = ChiSquareTest(math.nan, 0, math.nan, _NULL)
_TOO_FEW_VALUES = "what has no more values than there are columns"
_TOO_WIDE = (
    "Too few rows are complete to estimate how so many columns vary together. Choose "
    "fewer columns with columns= (--columns)."
)
_NOTHING_TO_COMPARE = (
    "It needs a column of numbers that is observed both where another is observed and "
    "where that is missing, and the columns that it can use include none."
)
# Were every pattern one row's alone, the statistic would be a constant.
_MOSTLY_LONE = 0.5


@dataclass(frozen=True)
class Mcar:
    """Little's test.

    Attributes
    ----------
    test : NaN where there is no test.
    columns : the columns in it.
    obstacle : why there is no test, as a sentence, or "" if there is one.
    notes : what was left out and why, and any reason for doubt.
    """

    test: ChiSquareTest
    columns: tuple[str, ...]
    obstacle: str
    notes: tuple[str, ...]


def mcar_of(columns: Sequence[RawColumn]) -> Mcar:
    usable, left_out = _usable(columns)
    if len(usable) < 2 or not any(np.isnan(v).any() for v in usable.values()):
        obstacle = _TOO_WIDE if _TOO_FEW_VALUES in left_out else _NOTHING_TO_COMPARE
        return Mcar(_UNAVAILABLE, (), obstacle, _omissions(left_out))
    with computing():
        found = little_test(list(usable.values()))
    if found.test is None:
        return Mcar(_UNAVAILABLE, (), _TOO_WIDE, _omissions(left_out))
    names = list(usable)
    for reason, positions in (
        ("what other columns predict exactly", found.determined),
        ("what is too seldom observed for its estimates to converge", found.unsettled),
    ):
        for j in positions:
            left_out[reason].append(names[j])
            del usable[names[j]]
    notes = _omissions(left_out)
    if not found.test.df:
        return Mcar(_UNAVAILABLE, (), _NOTHING_TO_COMPARE, notes)
    if found.lone_share > _MOSTLY_LONE:
        notes += (
            f"{found.lone_share:.0%} of the rows have a pattern of their own, which "
            "leaves Little's test with little power. Choose fewer columns with "
            "columns= (--columns).",
        )
    test = ChiSquareTest(found.test.statistic, found.test.df, found.test.pvalue, _NULL)
    return Mcar(test, tuple(usable), "", notes)


def _usable(
    columns: Sequence[RawColumn],
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """Return the columns that a normal model can hold, and the others by reason."""
    left_out: dict[str, list[str]] = defaultdict(list)
    usable = {}
    for raw in columns:
        if raw.gaps.all():
            left_out["empty columns"].append(raw.name)
        elif raw.column is None:
            left_out["dates, identifiers and columns with infinities"].append(raw.name)
        elif not raw.is_numeric:
            left_out["text and categories"].append(raw.name)
        elif np.nanmin(raw.column.values) == np.nanmax(raw.column.values):
            left_out["constant columns"].append(raw.name)
        else:
            usable[raw.name] = raw.column.values
    # The other columns would fit so few values exactly, whatever they were.
    for name in [n for n, v in usable.items() if (~np.isnan(v)).sum() <= len(usable)]:
        left_out[_TOO_FEW_VALUES].append(name)
        del usable[name]
    return usable, left_out


def _omissions(left_out: dict[str, list[str]]) -> tuple[str, ...]:
    return tuple(
        f"Little's test leaves out {reason}: {listing(names)}."
        for reason, names in left_out.items()
    )
