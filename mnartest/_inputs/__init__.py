"""Users' columns and arrays, normalised and checked. Nothing here knows formulas."""

from mnartest._inputs.aligned import aligned_column
from mnartest._inputs.arrays import design_from_arrays
from mnartest._inputs.table import as_frame

__all__ = ["aligned_column", "as_frame", "design_from_arrays"]
