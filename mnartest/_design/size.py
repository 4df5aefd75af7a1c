"""Limits on the size of a design, checked before it is allocated."""

from __future__ import annotations

from dataclasses import dataclass

from mnartest._base.errors import MNARTestError
from mnartest._design.memory import available_bytes

MAX_COLUMNS = 1_000

# The peak memory of a fit and its summary, for each row. These are fitted to
# measurements of 100,000 to 500,000 rows, with up to 30 covariates or 100 sites.
_BYTES_A_ROW = 400
_BYTES_A_COLUMN, _BYTES_A_KEPT_COLUMN = 21, 56
_BYTES_A_SPLINE = 29
_BYTES_AN_EXTRA = 26
# The core keeps its influence values, which adds to a column's cost, if they are few.
_NARROW_COLUMNS, _FEW_CELLS = 8, 12_500_000
_NEGLIGIBLE_BYTES = 2**25  # not worth the millisecond that asking the system takes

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


def check_width(columns: int, cause: str) -> None:
    """Refuse a design that is too wide. ``cause`` says what makes it so."""
    if columns > MAX_COLUMNS:
        raise MNARTestError(
            f"The design would have {columns:,} columns or more, and the limit is "
            f"{MAX_COLUMNS:,}. {cause}"
        )


@dataclass(frozen=True)
class Footprint:
    """What decides the memory that a fit and its summary take.

    Attributes
    ----------
    rows, columns : the size of the outcome model's matrix.
    smoothed : the numeric covariates, each of which becomes a spline.
    own_terms : the further columns for the smoothers.
    replicates : the columns of replicate weights.
    """

    rows: int
    columns: int
    smoothed: int = 0
    own_terms: int = 0
    replicates: int = 0

    @property
    def bytes(self) -> int:
        few = self.columns <= _NARROW_COLUMNS or self.rows * self.columns <= _FEW_CELLS
        return self.rows * (
            _BYTES_A_ROW
            + (_BYTES_A_KEPT_COLUMN if few else _BYTES_A_COLUMN) * self.columns
            + _BYTES_A_SPLINE * self.smoothed
            + _BYTES_AN_EXTRA * (self.own_terms + self.replicates)
        )


def check_memory(size: Footprint, cause: str, held: int = 0) -> None:
    """Refuse a fit that would run out of memory. It has ``held`` bytes already."""
    if size.bytes < _NEGLIGIBLE_BYTES:
        return
    available = available_bytes() + held
    if size.bytes > available:
        fitting = int(size.rows * available / size.bytes)
        replicates = f" and {size.replicates:,} replicates" if size.replicates else ""
        raise MNARTestError(
            f"Fitting {size.rows:,} rows by {size.columns:,} columns{replicates} "
            f"needs about {size.bytes / 2**30:,.2f} GiB of memory, and "
            f"{available / 2**30:,.2f} GiB is available. {cause} Or take a random "
            f"sample of at most {fitting:,} rows, or give the process more memory."
        )
