"""How large a file may grow as it is read. Each limit is far above real use."""

from __future__ import annotations

from mnartest._files.request import ReadOptions

LARGEST_UNPACKED = 8 << 30
# Tables shrink about 3 to 50 times. A file that grows much more is refused early.
LARGEST_RATIO = 250
ALWAYS_ALLOWED = 256 << 20
LARGEST_SHEET = 100_000_000  # cells in the rectangle that the values span
# The library fills that whole rectangle, at 40 bytes a cell, so beyond this size at
# least one cell in SPARSEST_SHEET must hold a value.
SMALL_SHEET, SPARSEST_SHEET = 5_000_000, 100
LONGEST_LINE = 32 << 20


def check_unpacked(size: int, packed: int, request: ReadOptions) -> None:
    limit = min(LARGEST_UNPACKED, max(ALWAYS_ALLOWED, LARGEST_RATIO * packed))
    if size > limit:
        raise request.error(
            f"it unpacks to more than {limit >> 20:,} MiB, the limit for a compressed "
            "file of its size. If you trust it, unpack it or save it uncompressed, and "
            "read that."
        )


def check_cells(rows: int, columns: int, request: ReadOptions) -> None:
    """Refuse a table that its header shows to be too large, before reading it."""
    if 8 * rows * columns > LARGEST_UNPACKED:
        raise request.error(
            f"it unpacks to {rows * columns:,} values, and the limit is "
            f"{LARGEST_UNPACKED // 8:,}. Ask for fewer columns=, or save fewer rows."
        )
