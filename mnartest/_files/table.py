"""The public reader: open the source, find its format and hand it to that reader."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import pandas as pd

from mnartest._base.errors import WARNING_FILTERS, MNARTestError, issue_warnings
from mnartest._files.attrs import DECIMAL, NONANSWERS, ByColumn
from mnartest._files.doubts import warn_of_nonanswers, warn_of_unused_codes
from mnartest._files.excel import read_excel
from mnartest._files.parquet import read_parquet
from mnartest._files.rds import read_r
from mnartest._files.request import ReadOptions
from mnartest._files.source import plain_file, source_name
from mnartest._files.statistical import FUNCTIONS, read_statistical
from mnartest._files.text import read_text

_Reader = Callable[[Path, ReadOptions], pd.DataFrame]

# Each format's reader, and the options that only some formats have.
_READERS: dict[str, tuple[_Reader, set[str]]] = {
    "text": (read_text, {"sep", "decimal", "encoding", "header_row"}),
    "Excel": (read_excel, {"sheet", "decimal", "header_row"}),
    "Parquet": (read_parquet, set()),
    "rds": (partial(read_r, "rds"), {"encoding"}),
    "rda": (partial(read_r, "rda"), {"encoding", "sheet"}),
    **{kind: (partial(read_statistical, kind), {"encoding"}) for kind in FUNCTIONS},
}


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    columns: Iterable[str] | Callable[[list[str]], Iterable[str]] | None = None,
    na_values: float | str | Iterable[float | str] | Mapping[str, Any] | None = None,
    sheet: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    fill: bool = False,
    labels: bool = True,
    na_labels: bool = False,
    keep_levels: str | Iterable[str] | Mapping[str, Any] | None = None,
    identifiers: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a text, Excel, Stata, SPSS, SAS, R or Parquet file into a data frame.

    The format and the layout are found from the content. Most options are needed
    only when an error or a warning asks for them.

    Parameters
    ----------
    path : path or open file
        The file, which may be compressed with gzip, bzip2, xz or zip.
    columns : list of str, or callable, optional
        The columns to read, or a function that picks them from the list of names.
    na_values : code, list of codes or dict, optional
        More codes for a missing value. A number matches however it is spelt, a word
        also matches a value label, and ``"-5:-1"`` is a range. A dict gives codes by
        column, with the key ``"*"`` for every column.
    sheet : str, optional
        The name of a workbook's sheet. The default is the first that has content.
        In an R workspace, the name of the data frame, if there are several.
    sep : str, optional
        The one character between fields, or ``"whitespace"`` for runs of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    encoding : str, optional
        The encoding of the text, such as ``"cp1251"``.
    header_row : int, optional
        The line or spreadsheet row that holds the column names, counting from 1.
    fill : bool, default False
        Take a line with too few fields to end in missing values.
    labels : bool, default True
        Make a factor of a column whose values all have value labels. With False it
        keeps its numeric codes.
    na_labels : bool, default False
        Read as missing every value whose label or text says that there is no answer,
        such as "Don't know" and "Refused".
    keep_levels : str, list of str or dict, optional
        Words such as ``"NA"`` that are levels, and not missing, in columns of text.
        A dict gives them by column.
    identifiers : str or list of str, optional
        Columns that name things, in which ``2.1`` and ``2.10`` must stay distinct.

    Returns
    -------
    pandas.DataFrame
        Numbers, booleans, text and factors, with NaN or NA where a value is missing.
        ``attrs["variable_labels"]`` maps names to the labels of a Stata, SPSS, SAS or
        R file, ``attrs["value_labels"]`` gives the codes behind its factors, and
        ``attrs["source"]`` holds the ``path`` and the ``options`` given.

    Raises
    ------
    MNARTestError
        If the file cannot be read, or can be read in more than one way.

    Examples
    --------
    >>> import io, mnartest
    >>> file = io.StringIO("dose;response\\n0,5;-99\\n1,5;2,25\\n")
    >>> mnartest.read_table(file, na_values=-99)
       dose  response
    0   0.5       NaN
    1   1.5      2.25
    """
    name = source_name(path)
    options: dict[str, Any] = {
        "na_values": _plain(na_values),
        "sheet": sheet,
        "sep": sep,
        "decimal": decimal,
        "encoding": encoding,
        "header_row": header_row,
        "fill": fill,
        "labels": labels,
        "na_labels": na_labels,
        "keep_levels": _plain(keep_levels),
        "identifiers": _plain(identifiers),
    }
    try:
        with TemporaryDirectory(prefix="mnartest-") as scratch:
            request = ReadOptions(name, Path(scratch), columns, **options)
            file, kind = plain_file(path, request)
            reader, applicable = _READERS[kind]
            request.check_applies(kind, applicable)
            with WARNING_FILTERS:  # pandas changes them for a moment, here and there
                frame = _read(reader, file, request)
    except OSError as error:
        raise MNARTestError(
            f"Cannot read {name}: {error.strerror or error}."
        ) from error
    if isinstance(path, str | os.PathLike):
        defaults = read_table.__kwdefaults__ or {}
        changed = {k: _plain(v) for k, v in options.items() if v != defaults[k]}
        frame.attrs["source"] = {"path": os.fsdecode(path), "options": changed}
    return frame


def _read(reader: _Reader, file: Path, request: ReadOptions) -> pd.DataFrame:
    frame = reader(file, request)
    if not len(frame):
        raise request.error("it has no rows of data.")
    warn_of_nonanswers(request)
    warn_of_unused_codes(request, frame.columns)
    for key, found in (
        ("variable_labels", request.variable_labels),
        ("value_labels", request.value_labels),
        (NONANSWERS, request.nonanswers),
        (DECIMAL, request.decimal_marks),
    ):
        if found:
            frame.attrs[key] = ByColumn(found)
    issue_warnings(request.notes)
    return frame


def _plain(value: Any) -> Any:
    """Give an option as lists, dicts and Python's own scalars, as JSON holds them."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
