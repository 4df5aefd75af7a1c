"""R's rds files, through rdata's parser."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnartest._files.limits import check_cells
from mnartest._files.request import Request, option
from mnartest._files.typed import read_typed

_TIME_UNITS: dict[str, Any] = {"Date": "D", "POSIXct": "s"}


@dataclass(frozen=True)
class _Vector:
    """An R object. rdata's own conversion would drop its labels and missing codes."""

    node: Any
    convert: Callable[[Any], Any]

    def values(self) -> Any:
        plain = replace(self.node.info, object=False, attributes=False)
        return self.convert(replace(self.node, info=plain, attributes=None))

    def attribute(self, name: str) -> _Vector | None:
        pair = self.node.attributes
        while pair is not None and pair.tag is not None:
            if self.convert(pair.tag) == name:
                return _Vector(pair.value[0], self.convert)
            pair = pair.value[1]
        return None

    def listed(self, name: str) -> list[Any]:
        found = self.attribute(name)
        return [] if found is None else found.values().tolist()


def read_rds(path: Path, request: Request) -> pd.DataFrame:
    rdata = request.library("rdata", "rdata")
    with request.parsing("rds"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(
            path.read_bytes(),
            extension=".rds",
            altrep_constructor_dict=_bounded(rdata.parser.DEFAULT_ALTREP_MAP, request),
        )
        converter = rdata.conversion.SimpleConverter(
            default_encoding=request.encoding or parsed.extra.encoding or "utf-8",
            force_default_encoding=request.encoding is not None,
        )
        frame = _Vector(parsed.object, converter.convert)
        if "data.frame" not in frame.listed("class"):
            raise request.error(
                "it holds no data frame. Save one with saveRDS(as.data.frame(x), file)."
            )
        names = [_text(name, request) or "NA" for name in frame.listed("names")]
    chosen = request.choose(names)
    with request.parsing("rds"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        columns = {
            name: _column(_Vector(frame.node.value[i], frame.convert), name, request)
            for i, name in chosen.items()
        }
        return pd.DataFrame(columns, copy=False)


def _bounded(constructors: Any, request: Request) -> dict[bytes, Any]:
    """Check the length of 1:n, which R stores in three numbers, before expanding it."""

    def guard(constructor: Any) -> Any:
        def expand(state: Any) -> Any:
            check_cells(int(state.value[0]), 1, request)
            return constructor(state)

        return expand

    return {
        name: guard(constructor) if name.startswith(b"compact_") else constructor
        for name, constructor in constructors.items()
    }


def _column(vector: _Vector, name: str, request: Request) -> Any:
    values, classes = vector.values(), vector.listed("class")
    for label in vector.listed("label")[:1]:
        request.describe(name, _text(label, request))
    if not isinstance(values, np.ndarray) or np.prod(vector.listed("dim")[1:]) > 1:
        raise request.error(
            f"its column {name!r} is a list or a matrix. Ask for other columns=, or "
            "flatten it in R."
        )
    if values.dtype.kind in "OUS":
        texts = [_text(text, request) for text in values.tolist()]
        declared = ["", *vector.listed("na_values")]
        return read_typed(pd.Series(texts, dtype=object), name, request, None, declared)
    absent, data = np.ma.getmaskarray(values), np.ma.getdata(values)
    if data.dtype.kind == "b":
        return read_typed(
            pd.Series(pd.arrays.BooleanArray(data, absent)), name, request
        )
    if "integer64" in classes:  # bit64 keeps integers in the bits of doubles
        data = data.astype(np.float64).view(np.int64)
        absent = data == np.iinfo(np.int64).min
    if "factor" in classes:
        levels = [_text(level, request) for level in vector.listed("levels")]
        cells = np.array([None, *levels], dtype=object)[np.where(absent, 0, data)]
        kept = pd.Series(levels).dropna().unique()
        factor = pd.Categorical(cells, kept, ordered="ordered" in classes)
        return read_typed(pd.Series(factor), name, request)
    # haven keeps SPSS's user-missing values as attributes.
    absent = absent | np.isin(data, vector.listed("na_values"))
    if span := vector.listed("na_range"):
        absent |= (span[0] <= data) & (data <= span[1])
    numbers = pd.Series(np.where(absent, np.nan, data) if absent.any() else data)
    for kind, unit in _TIME_UNITS.items():
        if kind in classes:
            return pd.to_datetime(numbers, unit=unit).array
    labels = {}
    if (found := vector.attribute("labels")) is not None:
        pairs = zip(found.values().tolist(), found.listed("names"), strict=False)
        labels = {k: _text(text, request) or "" for k, text in pairs if k is not None}
    return read_typed(numbers, name, request, labels)


def _text(value: Any, request: Request) -> str | None:
    if isinstance(value, bytes):  # what rdata returns for text that it cannot decode
        raise request.error(
            f"its text cannot be decoded. Give the {option('encoding')}."
        )
    return value
