"""Read any column of a raw table, whether or not it could enter a model."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._design.columns import Column, Mask, read_column


@dataclass(frozen=True)
class RawColumn:
    """One column, in memory that the user's data do not share.

    Attributes
    ----------
    name : its name in the data.
    gaps : which rows lack a value.
    column : its numbers or levels. None for what has no mean, such as dates and
        identifiers, and for numbers of which some are infinite.
    """

    name: str
    gaps: Mask
    column: Column | None

    @property
    def is_numeric(self) -> bool:
        return self.column is not None and self.column.kind in ("number", "bool")


def read_raw(values: Any, name: str) -> RawColumn:
    try:
        column = read_column(values, name)
    except MNARTestError:
        return RawColumn(name, np.array(pd.isna(values)), None)
    own = Column(name, column.values.copy(), column.kind, column.levels)
    usable = not np.isinf(own.values).any()
    return RawColumn(name, np.isnan(own.values), own if usable else None)


def name_list(names: Any, role: str) -> list[str]:
    """Return one name or several as a list without repeats."""
    given = list(names) if pd.api.types.is_list_like(names) else [names]
    if not given or not all(isinstance(name, str | Integral) for name in given):
        raise MNARTestError(f"{role} must name one or more columns of the data.")
    return list(dict.fromkeys(map(str, given)))
