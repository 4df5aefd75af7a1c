"""Stata, SPSS and SAS files, through pyreadstat."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from mnartest._files.limits import check_cells
from mnartest._files.missing import MISSING
from mnartest._files.request import ReadOptions, option
from mnartest._files.typed import read_typed

FUNCTIONS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_RECORD = 80  # a transport file is made of punched cards


def read_statistical(kind: str, path: Path, request: ReadOptions) -> pd.DataFrame:
    pyreadstat = request.library("pyreadstat", "pyreadstat")
    if kind == "SAS transport":
        _check_transport(path, request)

    def read(**options: Any) -> Any:
        function = getattr(pyreadstat, FUNCTIONS[kind])
        advice = f"If its text is in another code page, give the {option('encoding')}."
        with request.parsing(kind, advice):
            try:
                return function(str(path), encoding=request.encoding, **options)
            except UnicodeDecodeError:
                if request.encoding:
                    raise
                request.warn(
                    "the text is not UTF-8 and was read as Western Windows text. If "
                    f"that is wrong, give the {option('encoding')}."
                )
                request.encoding = "cp1252"
                return function(str(path), encoding=request.encoding, **options)

    header = read(metadataonly=True)[1]
    chosen = request.choose(header.column_names)
    check_cells(header.number_rows or 0, len(chosen), request)
    stored = {header.column_names[i]: name for i, name in chosen.items()}
    # pyreadstat gives NaN for .a to .z and for SPSS's user-missing values.
    frame, meta = read(usecols=None if request.columns is None else list(stored))
    labels = meta.variable_value_labels
    for key, name in stored.items():
        request.describe(name, meta.column_names_to_labels.get(key))
    return pd.DataFrame(
        {
            name: read_typed(frame[key], name, request, labels.get(key), MISSING)
            for key, name in stored.items()
        },
        copy=False,
    )


def _check_transport(path: Path, request: ReadOptions) -> None:
    """Refuse what pyreadstat would read in part, since the format counts no rows."""
    if path.stat().st_size % _RECORD:
        raise request.error("it is cut short or damaged. Copy it again, as binary.")
    tables = 0
    with path.open("rb") as file:
        while chunk := file.read(_RECORD << 14):
            tables += chunk.count(b"HEADER RECORD*******MEMB")
    if tables > 1:
        raise request.error(f"it holds {tables} data sets. Save one in a file alone.")
