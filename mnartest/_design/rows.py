"""Which rows are in use, and the offset, weights and variance that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of
from mnartest._core.numerics.blocks import Floats
from mnartest._core.sample.variance import Clustered, Independent, Variance
from mnartest._design.columns import Mask, check_finite, read_numbers
from mnartest._design.options import DesignOptions
from mnartest._design.table import Table, align, as_array, as_vector


@dataclass(frozen=True)
class Source:
    """The rows given, and the table in which options may name a column."""

    n_rows: int
    index: pd.Index | None
    table: Table | None = None

    def vector(self, value: Any, role: str) -> Any:
        """Return the column that ``value`` names, or ``value`` in the rows' order."""
        if not isinstance(value, str):
            return align(as_vector(value, role), self.index, self.n_rows, role)
        if self.table is None:
            raise MNARTestError(
                f"{role}={value!r} names a column, but there is no data frame to "
                "find it in. Pass the values themselves."
            )
        return self.table[value]

    def columns(self, value: Any, role: str) -> list[tuple[str | None, Any]]:
        """Split a matrix into its columns, each with its name where it has one."""
        if hasattr(value, "columns") and not isinstance(value, pd.DataFrame):
            table = Table(value)
            return [(name, self.vector(table[name], role)) for name in table.names]
        matrix = as_array(value, role)
        if matrix.ndim not in (1, 2):
            raise MNARTestError(
                f"{role!r} must be an array with one row for each row of the data, "
                f"but its shape is {matrix.shape}."
            )
        matrix = align(matrix, self.index, self.n_rows, role)
        if isinstance(matrix, pd.DataFrame):
            return [(_name(label), column) for label, column in matrix.items()]
        if matrix.ndim == 1:
            return [(name_of(value), matrix)]
        return [(None, column) for column in matrix.T]


@dataclass(frozen=True)
class Rows:
    """The rows in use. The arrays beside ``kept`` are new, and cover only those."""

    kept: Mask
    index: pd.Index
    offset: Floats | None
    weights: Floats | None
    variance: Variance
    basis: Floats | None
    notes: tuple[Note, ...]

    @property
    def selection(self) -> Mask | None:
        """``kept``, or None where that is every row."""
        return None if len(self.index) == len(self.kept) else self.kept


def name_of(value: Any) -> str | None:
    return _name(getattr(value, "name", None))


def _name(label: Any) -> str | None:
    """Take pandas' default labels 0, 1, ... for no name at all."""
    return None if label is None or isinstance(label, int) else str(label) or None


def select_rows(
    source: Source,
    required: Mapping[str, Floats],
    options: DesignOptions,
) -> Rows:
    """Keep the rows of positive weight that lack nothing but, perhaps, the outcome."""
    missing, basis = options.missing, options.basis
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise MNARTestError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    if not source.n_rows:
        raise MNARTestError("The data have no rows.")
    needed = list(required.items())
    extra: dict[str, Floats] = {}
    for role in ("offset", "exposure", "weights", "groups"):
        if (value := getattr(options, role)) is not None:
            name = value if isinstance(value, str) else role
            read = _read_groups if role == "groups" else read_numbers
            extra[role] = read(source.vector(value, role), name)
            needed.append((name, extra[role]))
    own = [] if basis is None else source.columns(basis, "basis")
    own_columns = [read_numbers(column, "basis") for _, column in own]
    needed += [("basis", column) for column in own_columns]

    kept, notes = _complete_rows(source.n_rows, needed, missing)
    if "weights" in extra:
        _refuse(extra["weights"] < 0, "Weights cannot be negative")
        weightless = kept & (extra["weights"] == 0)
        if weightless.any():
            kept &= ~weightless
            dropped = count_of(int(weightless.sum()), "row")
            notes.append(Note(f"Dropped {dropped} of zero weight.", warn=False))
            if not kept.any():
                raise MNARTestError("Every weight is zero, so no row is left.")
    extra = {role: values[kept] for role, values in extra.items()}
    if "exposure" in extra:
        _refuse(extra["exposure"] <= 0, "The exposure cannot be zero or negative")
        extra["offset"] = np.log(extra["exposure"]) + extra.get("offset", 0.0)
    index = pd.RangeIndex(source.n_rows) if source.index is None else source.index
    return Rows(
        kept=kept,
        index=index.copy() if kept.all() else index[kept],
        offset=extra.get("offset"),
        weights=extra.get("weights"),
        variance=_clustered(extra["groups"]) if "groups" in extra else Independent(),
        basis=np.array([c[kept] for c in own_columns]).T if own_columns else None,
        notes=tuple(notes),
    )


def _complete_rows(
    n_rows: int, needed: list[tuple[str, Floats]], missing: str
) -> tuple[Mask, list[Note]]:
    kept = np.ones(n_rows, dtype=bool)
    counts = {}
    for name, values in needed:
        finite = np.isfinite(values)
        if not finite.all():
            check_finite(values, name)
            counts[name] = n_rows - int(finite.sum())
            kept &= finite
    if not counts:
        return kept, []
    lost = n_rows - int(kept.sum())
    detail = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    share = f"{lost:,} of {count_of(n_rows, 'row')}"
    what = f"a missing value outside the outcome ({detail})"
    if lost == n_rows:
        raise MNARTestError(
            f"Every row has {what}, so none is left. Leave out the variables that "
            "are mostly missing."
        )
    if missing == "raise":
        raise MNARTestError(
            f"Found {share} with {what}. Only the outcome may be missing: complete "
            "those rows, or pass missing='drop' to leave them out."
        )
    return kept, [
        Note(
            f"Dropped {share} with {what}. The test assumes that covariates and "
            "instruments are complete, so it speaks only for the rows that remain."
        )
    ]


def _read_groups(values: Any, name: str) -> Floats:
    # Hash the labels as they are: long integer identifiers would collide as floats.
    try:
        codes, _ = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise MNARTestError(f"{name!r} must hold one label in each row.") from None
    return np.where(codes < 0, np.nan, codes)


def _clustered(labels: Floats) -> Clustered:
    codes = labels.astype(np.intp)
    used = np.bincount(codes) > 0
    if used.sum() < 2:
        raise MNARTestError(
            "All the rows in use belong to one group, and cluster-robust errors "
            "need at least 2 groups. Check groups=, or leave it out."
        )
    return Clustered((np.cumsum(used) - 1)[codes], int(used.sum()))


def _refuse(wrong: Mask, rule: str) -> None:
    if wrong.any():
        raise MNARTestError(
            f"{rule}, as in {count_of(int(wrong.sum()), 'row')} here. Correct those "
            "rows or remove them."
        )
