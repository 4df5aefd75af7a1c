"""Parquet files, through pyarrow."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from mnartest._files.limits import LARGEST_UNPACKED, check_cells, check_unpacked
from mnartest._files.request import ReadOptions
from mnartest._files.spelling import are_long
from mnartest._files.typed import read_typed


def read_parquet(path: Path, request: ReadOptions) -> pd.DataFrame:
    parquet = request.library("pyarrow.parquet", "pyarrow")
    with request.parsing("Parquet"), path.open("rb") as file:
        table = parquet.ParquetFile(file)
        stored, meta = table.schema_arrow.names, table.metadata
    # pandas saves an unnamed index under such a name: they are row names.
    chosen = request.choose(
        [None if n.startswith("__index_level_") else n for n in stored]
    )
    check_cells(meta.num_rows, len(chosen), request)
    wanted = {stored[i] for i in chosen}
    groups = map(meta.row_group, range(meta.num_row_groups))
    parts = (group.column(i) for group in groups for i in range(group.num_columns))
    size = sum(p.total_uncompressed_size for p in parts if p.path_in_schema in wanted)
    # Constant columns shrink without bound here, so only the outer limit applies.
    check_unpacked(size, LARGEST_UNPACKED, request)
    columns = {}
    with request.parsing("Parquet"), path.open("rb") as file:
        table = parquet.ParquetFile(file)
        for i, name in chosen.items():
            copies = table.read([stored[i]])
            copy = stored[:i].count(stored[i]) if copies.num_columns > 1 else 0
            columns[name] = read_typed(_series(copies.column(copy)), name, request)
    return pd.DataFrame(columns, copy=False)


def _series(column: Any) -> pd.Series:
    values = column.to_pandas()
    if values.dtype.kind == "f" and are_long(values):
        return column.to_pandas(integer_object_nulls=True)  # keeps identifiers exact
    return values
