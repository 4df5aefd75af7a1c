"""R's rds files and workspaces (rda, RData), through rdata's parser."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.wording import listing
from mnartest._files.limits import check_cells
from mnartest._files.request import ReadOptions, option
from mnartest._files.typed import read_typed

_MOST_OBJECTS = 50_000
_MICROSECONDS = {"Date": 86_400e6, "POSIXct": 1e6}
_MARKED_ENCODINGS = {1 << 3: "utf-8", 1 << 2: "cp1252"}  # by a string's flag


@dataclass(frozen=True)
class _Object:
    """An R object. rdata's own conversion would drop its labels and missing codes."""

    node: Any
    convert: Callable[[Any], Any]  # gives the bare values of a node

    def values(self) -> Any:
        return self.convert(self.node)

    def attribute(self, name: str) -> _Object | None:
        return dict(self.pairs(self.node.attributes)).get(name)

    def listed(self, name: str) -> list[Any]:
        found = self.attribute(name)
        values = None if found is None else found.values()
        return values.tolist() if isinstance(values, np.ndarray) else []

    def pairs(self, pair: Any) -> Iterator[tuple[str, _Object]]:
        """Yield the names and objects in a pairlist."""
        while pair is not None and pair.tag is not None:
            symbol = pair.tag.referenced_object or pair.tag
            name = symbol.value.value.decode(errors="replace")
            yield name, replace(self, node=pair.value[0])
            pair = pair.value[1]


def read_r(kind: str, path: Path, request: ReadOptions) -> pd.DataFrame:
    rdata = request.library("rdata", "rdata")
    with request.parsing(kind):
        parsed = _parse(rdata.parser, kind, path, request)
        converter = rdata.conversion.SimpleConverter()
        native = parsed.extra.encoding or "utf-8"
        top = _Object(parsed.object, partial(_bare, converter, native, request))
        frame = _frame(
            dict(top.pairs(top.node)) if kind == "rda" else {"": top}, request
        )
        names = [name or "NA" for name in frame.listed("names")]
    chosen = request.choose(names)
    with request.parsing(kind):
        # The foreign package keeps the variable labels together, and haven apart.
        labels = frame.listed("variable.labels") or frame.listed("var.labels")
        columns = {}
        for i, name in chosen.items():
            vector = replace(frame, node=frame.node.value[i])
            shared = labels[i : i + 1] if len(labels) == len(names) else []
            for label in (vector.listed("label") or shared)[:1]:
                request.describe(name, label)
            columns[name] = _column(vector, name, request)
        return pd.DataFrame(columns, copy=False)


def _parse(parser: Any, kind: str, path: Path, request: ReadOptions) -> Any:
    """Let the parser recurse, as it does once for each object of a workspace."""
    limit = sys.getrecursionlimit()  # readers take turns, so no other changes it
    sys.setrecursionlimit(limit + _MOST_OBJECTS)
    try:
        return parser.parse_data(
            path.read_bytes(),
            extension=f".{kind}",
            altrep_constructor_dict=_bounded(parser.DEFAULT_ALTREP_MAP, request),
        )
    except RecursionError:
        raise request.error(
            f"it holds more than {_MOST_OBJECTS:,} objects, which is the limit. Save "
            "the data frame alone, with saveRDS()."
        ) from None
    finally:
        sys.setrecursionlimit(limit)


def _frame(objects: dict[str, _Object], request: ReadOptions) -> _Object:
    """Return the only data frame among the objects, or the one that was named."""
    frames = {k: v for k, v in objects.items() if "data.frame" in v.listed("class")}
    if not frames:
        raise request.error(
            "it holds no data frame. Save one with saveRDS(as.data.frame(x), file)."
        )
    if request.sheet in frames or (request.sheet is None and len(frames) == 1):
        return frames[request.sheet or next(iter(frames))]
    fault = "more than one data frame"
    if request.sheet is not None:
        fault = f"no data frame called {request.sheet!r}"
    raise request.error(
        f"it has {fault}. Give {option('sheet')} one of {listing(frames, 12)}."
    )


def _bare(converter: Any, native: str, request: ReadOptions, node: Any) -> Any:
    """Convert a vector without its attributes. Anything else gives None."""
    if node.info.type.name in ("LGL", "INT", "REAL", "CPLX"):
        info = replace(node.info, object=False, attributes=False)
        return converter.convert(replace(node, info=info, attributes=None))
    if node.info.type.name != "STR":
        return None
    # rdata would warn, and go on, at each string that it cannot decode.
    texts = np.full(len(node.value), None, dtype=object)
    for i, text in enumerate(node.value):
        marked = (e for flag, e in _MARKED_ENCODINGS.items() if text.info.gp & flag)
        try:
            if text.value is not None:
                texts[i] = text.value.decode(request.encoding or next(marked, native))
        except (UnicodeError, LookupError):
            raise request.error(
                f"its text cannot be decoded. Give the {option('encoding')}."
            ) from None
    return texts


def _bounded(constructors: Any, request: ReadOptions) -> dict[bytes, Any]:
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


def _column(vector: _Object, name: str, request: ReadOptions) -> Any:
    values, classes = vector.values(), vector.listed("class")
    if not isinstance(values, np.ndarray) or np.prod(vector.listed("dim")[1:]) > 1:
        raise request.error(
            f"its column {name!r} is a list or a matrix. Ask for other columns=, or "
            "flatten it in R."
        )
    labels = {}
    if (found := vector.attribute("labels")) is not None:
        pairs = zip(vector.listed("labels"), found.listed("names"), strict=False)
        labels = {code: text or "" for code, text in pairs if code is not None}
    if values.dtype == object:
        declared = ["", *vector.listed("na_values")]
        return read_typed(
            pd.Series(values, dtype=object), name, request, labels, declared
        )
    absent, data = np.ma.getmaskarray(values), np.ma.getdata(values)
    if data.dtype.kind == "b":
        return read_typed(
            pd.Series(pd.arrays.BooleanArray(data, absent)), name, request
        )
    if "integer64" in classes:  # bit64 keeps integers in the bits of doubles
        data = data.astype(np.float64).view(np.int64)
        whole = pd.arrays.IntegerArray(data, data == np.iinfo(np.int64).min)
        return read_typed(pd.Series(whole), name, request)
    if "factor" in classes:
        levels = vector.listed("levels")
        cells = np.array([None, *levels], dtype=object)[np.where(absent, 0, data)]
        kept = pd.Series(levels).dropna().unique()
        factor = pd.Categorical(cells, kept, ordered="ordered" in classes)
        return read_typed(pd.Series(factor), name, request)
    # haven keeps SPSS's user-missing values as attributes.
    absent = absent | np.isin(data, vector.listed("na_values"))
    if span := vector.listed("na_range"):
        absent |= (span[0] <= data) & (data <= span[1])
    numbers = np.where(absent, np.nan, data) if absent.any() else data
    for kind, unit in _MICROSECONDS.items():
        if kind in classes:
            times = np.where(np.isfinite(numbers), numbers, np.nan) * unit
            return times.astype("datetime64[us]")
    return read_typed(pd.Series(numbers), name, request, labels)
