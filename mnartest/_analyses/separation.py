"""The note that names the coefficients which separation leaves unidentified."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

from mnartest._base.errors import Note
from mnartest._base.wording import listing
from mnartest._core.mar.separation import Separation
from mnartest._core.numerics.blocks import Floats


def separation_note(
    separation: Separation, coding: Floats, names: Sequence[str]
) -> Note:
    """``coding`` turns the sample's coefficients into those that have the ``names``."""
    lost = list(compress(names, separation.affects(coding)))
    rest = "The other coefficients are estimated from the other rows."
    return Note(
        "Separation: the terms predict some outcomes perfectly, as in a level with no "
        "events, so these coefficients are not identified, and their huge estimates "
        f"mean nothing: {listing(lost)}. "
        + (rest if len(lost) < len(names) else "Use fewer terms, or merge levels.")
    )
