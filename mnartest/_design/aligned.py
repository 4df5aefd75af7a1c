"""A second measure of the outcome, such as a gold standard, on a design's rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, check_finite, check_text, read_column
from mnartest._design.design import Design
from mnartest._design.table import DataTable, align, as_vector


def aligned_column(value: Any, data: Any, design: Design, role: str) -> Floats:
    """Return ``value`` on the rows in use, coded like the outcome, NaN where missing.

    ``value`` names a column of ``data``, or has one entry for each row given or for
    each row in use. ``role`` is the name of the argument, for messages.
    """
    name = value if isinstance(value, str) else role
    if isinstance(value, str):
        if data is None:
            raise MNARTestError(
                f"{role}={value!r} names a column, but the model holds no data frame "
                "to find it in. Pass the values themselves."
            )
        value = DataTable(data)[value]
    column = read_column(_rows_in_use(as_vector(value, name), design, name), name)
    check_text(column)
    check_finite(column.values, name)
    present = ~np.isnan(column.values)
    coded = np.full(len(present), np.nan)
    if present.any():
        coded[present] = _like_outcome(column.take(present), design.outcome_levels)
    return coded


def _rows_in_use(values: Any, design: Design, name: str) -> Any:
    kept, index = design.kept, design.index
    schedule = None if design.visits is None else design.visits.schedule
    if schedule is not None and len(values) == schedule.n_given:
        return schedule.spread(values, carry=False)[kept]
    if len(values) not in (len(kept), len(index)):
        in_use = f", of which {len(index):,} are in use" * (len(index) < len(kept))
        raise MNARTestError(
            f"{name!r} has {len(values):,} rows but the data have {len(kept):,}"
            f"{in_use}. Give one value for each row, with NaN where it is unknown."
        )
    if len(values) > len(index):
        labelled = isinstance(values, pd.Series) and values.index.is_unique
        by_label = labelled and not values.index[kept].equals(index)
        values = values[values.index.isin(index) if by_label else kept]
        if len(values) != len(index):
            raise MNARTestError(
                f"The index of {name!r} lacks some rows of the data. Give both the "
                "same index, or pass .to_numpy() if the rows are in the same order."
            )
    return align(values, index, len(index), name)


def _like_outcome(column: Column, levels: tuple[str, ...] | None) -> Floats:
    if levels is not None:
        if column.is_factor or len(pd.unique(column.values)) <= 2:
            factor = column.as_factor()
            if set(factor.labels) <= set(levels):
                return factor.mapped(map(levels.index, factor.labels))
    elif not column.is_factor:
        return column.values
    if column.kind == "bool":
        return column.mapped(column.levels)
    if not column.is_factor and np.isin(column.values, (0, 1)).all():
        return column.values
    held = column.levels or pd.unique(column.values).tolist()
    wanted = "numbers" if levels is None else f"{listing(levels)}, or 0 and 1"
    raise MNARTestError(
        f"{column.name!r} holds {listing(held)}, but must be coded like the "
        f"outcome: {wanted}."
    )
