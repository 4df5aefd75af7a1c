"""One view of pandas, polars and Arrow tables, dicts and record arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import no_such_column
from mnartest._files.spelling import are_long


class DataTable:
    """The user's data, of which only the columns asked for are ever touched.

    A named level of a frame's index counts as a column.
    """

    def __init__(self, data: Any) -> None:
        self._data = data
        labels = _labels(data)
        self._in_index = _index_names(data)
        labels += self._in_index
        self.names = [str(label) for label in labels]
        self._labels = dict(zip(self.names, labels, strict=True))
        self.index: pd.Index | None = None  # None where rows have no labels
        if isinstance(data, pd.DataFrame):
            self.index = data.index
        elif isinstance(data, Mapping):
            self.index = first_index(data.values())
        if self.index is not None:
            self.n_rows = len(self.index)
        elif isinstance(data, Mapping):
            sized = (v for v in data.values() if pd.api.types.is_list_like(v))
            self.n_rows = len(next(sized, ()))
        else:
            self.n_rows = len(data)

    def __contains__(self, name: object) -> bool:
        return name in self._labels

    def __getitem__(self, name: str) -> Any:
        if name not in self._labels:
            raise MNARTestError(no_such_column(name, self.names))
        if len(self._labels) < len(self.names) and self.names.count(name) > 1:
            raise MNARTestError(
                f"The data have {self.names.count(name)} columns called {name!r}. "
                "Rename or drop all but one."
            )
        if name in self._in_index:
            index = self._data.index
            return pd.Series(index.get_level_values(name), index, name=name)
        values = self._data[self._labels[name]]
        if isinstance(self._data, pd.DataFrame):
            return values
        return align(as_vector(values, name), self.index, self.n_rows, name)


def as_frame(data: Any, columns: Iterable[str] | None = None) -> pd.DataFrame:
    """Return ``data``, or just its ``columns``, as a pandas frame."""
    if isinstance(data, pd.DataFrame) and columns is None:
        return data
    table = DataTable(data)
    names = table.names if columns is None else columns
    return pd.DataFrame({name: table[name] for name in names}, index=table.index)


def first_index(values: Iterable[Any]) -> pd.Index | None:
    labelled = (v for v in values if isinstance(v, pd.Series | pd.DataFrame))
    return next((v.index for v in labelled), None)


def as_array(values: Any, name: str) -> Any:
    """Return a pandas object or a plain array, with masked entries made missing."""
    if isinstance(values, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, pd.Index):
        return values.array
    if isinstance(values, np.ma.MaskedArray):
        kind = float if values.dtype.kind in "iuf" else object
        plain = np.array(values.data, dtype=kind)
        plain[np.ma.getmaskarray(values)] = np.nan
        return plain
    if hasattr(values, "to_pandas"):
        return _from_foreign(values)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise MNARTestError(f"{name!r} is not a rectangular array: {error}") from None
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        return np.asarray(values, dtype=object)  # or NaN would become the text "nan"
    return array


def as_vector(values: Any, name: str) -> Any:
    values = as_array(values, name)
    if values.ndim == 2 and values.shape[1] == 1:
        return values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if values.ndim != 1:
        raise MNARTestError(
            f"{name!r} must be one column with a value for each row, but its shape "
            f"is {values.shape}."
        )
    return values


def align(values: Any, index: pd.Index | None, n_rows: int, name: str) -> Any:
    """Put the rows of ``values`` in the data's order, by label where both have any."""
    if len(values) != n_rows:
        raise MNARTestError(
            f"{name!r} has {len(values):,} rows but the data have {n_rows:,}. Give "
            "one value for each row, rows with a missing outcome included."
        )
    own = first_index([values])
    if index is None or own is None or own.equals(index):
        return values
    if own.is_unique and index.is_unique:
        positions = own.get_indexer(index)
        if (positions >= 0).all():
            return values.iloc[positions]
    raise MNARTestError(
        f"The index of {name!r} does not match that of the data, so their rows "
        "cannot be paired. Give both the same index, or pass .to_numpy() if the "
        "rows are already in the same order."
    )


def _from_foreign(values: Any) -> Any:
    """Convert from polars or Arrow. Their rows have no labels, and get none here."""
    if hasattr(values, "columns"):
        return as_frame(values).to_numpy()
    try:
        array = values.to_pandas().array
    except ImportError:  # polars needs pyarrow for this
        array = np.asarray(values)
    if array.dtype.kind == "f" and are_long(array):
        # One null turns integers into floats, which would merge long identifiers.
        items = values.to_pylist() if hasattr(values, "to_pylist") else list(values)
        if pd.api.types.infer_dtype(items, skipna=True) == "integer":
            return np.array(items, dtype=object)
    return array


def _index_names(data: Any) -> list[str]:
    """Return the named levels of a frame's index that no column hides."""
    if not isinstance(data, pd.DataFrame):
        return []
    return [n for n in data.index.names if isinstance(n, str) and n not in data.columns]


def _labels(data: Any) -> list[Any]:
    if isinstance(data, pd.DataFrame):
        return data.columns.tolist()
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    if hasattr(data, "column_names"):
        return list(data.column_names)
    if hasattr(data, "collect"):
        raise MNARTestError("The data are a lazy frame. Call .collect() on it first.")
    if hasattr(data, "columns") and hasattr(data, "__len__"):
        return list(data.columns)
    advice = " To read a file, use mnartest.read_table." * isinstance(data, str)
    raise MNARTestError(
        "The data must be a data frame or a dict of columns, not "
        f"{type(data).__name__}.{advice}"
    )
