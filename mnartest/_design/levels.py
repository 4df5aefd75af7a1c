"""Levels of a factor that look like slips, or that have no observed outcome."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, in_words, listing
from mnartest._design.columns import Column, Mask
from mnartest._design.design import Variable
from mnartest._design.gaps import MISSING_LEVEL
from mnartest._design.lookalikes import twin_levels, twin_notes

# A level of a few rows has no observed outcome by chance. A large one has none by
# design, as when an arm was never measured, and only the user can say what that means.
_SMALL_LEVEL = 0.05  # of the rows
_SMALL_COUNT = 10
_MOST_SET_ASIDE = 0.25  # of the rows, in all such levels together


def stray_level_notes(variable: Variable) -> Iterator[Note]:
    """Warn of levels that differ only in their spelling, or that have one row."""
    if variable.levels is None:
        return
    codes, levels = variable.values.astype(np.intp), variable.levels
    twins = twin_levels(levels)
    yield from twin_notes(variable.name, levels, codes, twins)
    once = set(np.flatnonzero(np.bincount(codes) == 1)).difference(*twins)
    single = [levels[k] for k in sorted(once) if levels[k] != MISSING_LEVEL]
    if single:
        yield Note(
            f"{variable.name!r} has {count_of(len(single), 'level')} with a single "
            f"row: {listing(single)}. A coefficient that rests on one row has no "
            "reliable standard error. Correct the value if it is a slip, or merge the "
            "level with another."
        )


def rows_to_set_aside(
    factors: Sequence[Column], observed: Mask
) -> tuple[Mask, list[Note]]:
    """Return the rows of small levels with no observed outcome, and notes on them."""
    aside, notes = np.zeros(len(observed), dtype=bool), []
    small = max(_SMALL_COUNT, _SMALL_LEVEL * len(observed))
    for factor in factors:
        silent, rows = _silent_levels(factor, observed)
        if silent and np.bincount(factor.codes[rows]).max() <= small:
            aside |= rows
            notes.append(
                Note(
                    f"Set aside {count_of(int(rows.sum()), 'row')}, as the outcome is "
                    f"never observed where {factor.name} is {listing(silent)}. The "
                    "results speak only for the other levels. To keep those rows, "
                    "merge each such level with another."
                )
            )
    # With one level left a factor would be constant, which hides the true cause.
    flattens = notes and any(len(np.unique(f.codes[~aside])) < 2 for f in factors)
    if flattens or aside.mean() > _MOST_SET_ASIDE or (aside | observed).all():
        return np.zeros_like(aside), []
    return aside, notes


def check_levels_respond(factor: Column, observed: Mask) -> None:
    """Refuse a level whose coefficient no observed outcome bears on."""
    silent, rows = _silent_levels(factor, observed)
    if silent:
        raise MNARTestError(
            f"{factor.name!r} has no observed outcome at "
            f"{count_of(len(silent), 'level')}: {listing(silent)} "
            f"({count_of(int(rows.sum()), 'row')}), so nothing can be estimated there. "
            "Merge each such level with another, remove its rows, or remove the term."
        )


def _silent_levels(factor: Column, observed: Mask) -> tuple[list[object], Mask]:
    """Return the levels with no observed outcome, and their rows."""
    # The code after the last level stands for a gap that was kept.
    codes, count = factor.codes, len(factor.levels)
    silent = np.bincount(codes[observed], minlength=count + 1) == 0
    silent[count] = False
    return [factor.levels[i] for i in np.flatnonzero(silent)], silent[codes]


def check_crossing(factors: Sequence[Column], observed: Mask) -> None:
    """Refuse an interaction of factors that has a cell with no observed outcome."""
    shape = [len(factor.levels) for factor in factors]
    known = np.all([f.codes < len(f.levels) for f in factors], axis=0)
    cells = np.ravel_multi_index([f.codes[known] for f in factors], shape)
    size = int(np.prod(shape))
    empty = np.flatnonzero(np.bincount(cells[observed[known]], minlength=size) == 0)
    if not len(empty):
        return
    place = zip(factors, np.unravel_index(empty[0], shape), strict=True)
    cell = in_words([f"{factor.name} = {factor.levels[i]!r}" for factor, i in place])
    rows = "No row with an observed outcome" if empty[0] in cells else "No row"
    others = f" (nor {len(empty) - 1:,} more such combinations)" * (len(empty) > 1)
    raise MNARTestError(
        f"{rows} has {cell}{others}, so the interaction "
        f"{':'.join(factor.name for factor in factors)} cannot be estimated. Merge "
        "some levels, leave the interaction out, or make one factor of the "
        "combinations that do occur."
    )
