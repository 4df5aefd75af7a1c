"""Limits on the size of a design, checked before it is allocated."""

from __future__ import annotations

from mnartest._base.errors import MNARTestError

MAX_COLUMNS = 1_000
MAX_CELLS = 1_000_000_000  # rows times columns: 8 GB

IDENTIFIER_ADVICE = (
    "If it identifies people or clusters, leave it out and pass it as groups= "
    "(--groups); otherwise merge its levels."
)


def check_levels(name: str, count: int) -> None:
    """Refuse a factor that is known to have ``count`` levels or more."""
    if count > MAX_COLUMNS:
        raise MNARTestError(
            f"{name!r} is used as a factor but has at least {count:,} levels, and "
            f"the limit is {MAX_COLUMNS:,}. {IDENTIFIER_ADVICE}"
        )


def check_size(rows: int, columns: int, cause: str) -> None:
    """Refuse a design that is too big. ``cause`` says what makes it so."""
    if columns > MAX_COLUMNS:
        raise MNARTestError(
            f"The design would have {columns:,} columns or more, and the limit is "
            f"{MAX_COLUMNS:,}. {cause}"
        )
    if rows * columns > MAX_CELLS:
        raise MNARTestError(
            f"The design would have {rows:,} rows by {columns:,} columns, and the "
            f"limit is {MAX_CELLS:,} cells. {cause}"
        )
