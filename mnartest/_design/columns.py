"""Any column as float64 numbers, or as the codes of a factor."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import count_of, listing
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.size import MAX_COLUMNS, check_levels
from mnartest._files.attrs import DECIMAL, NONANSWERS, from_file
from mnartest._files.spelling import EXACT_INTEGERS, are_long, tidy
from mnartest._files.units import amounts, read_amounts, with_signs

Mask = NDArray[np.bool_]
# Given a bare type, astype in pandas silences warnings for a moment, on every thread.
FLOAT = np.dtype(np.float64)

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_TIMES = {
    "datetime64",
    "datetime",
    "date",
    "timedelta64",
    "timedelta",
    "time",
    "period",
}
_MISSING_WORDS = {"", ".", "?", "na", "n/a", "#n/a", "nan", "<na>", "null"}
_NUMBER_TEXT = re.compile(r"[-+\u2212]?[.,]?\d([\d.,]|[ ']\d{3})*([eE][-+]?\d+)?")
_DATE_TEXT = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{2,4}([ T].*)?")
_SAMPLE_ROWS = 20_000
_LEVELS_READ = 10 * MAX_COLUMNS  # dropped rows may yet take some levels with them


@dataclass(frozen=True)
class Column:
    """Numbers, or the codes 0, 1, ... of ``levels``. NaN marks a missing value.

    Attributes
    ----------
    name : what messages call the column.
    values : may share memory with the user's data, so copy it before keeping it.
    kind : what the data held. All but "number" are factors.
    levels : a factor's levels, in their order.
    ordered : whether that order is a ranking, as in an ordered categorical.
    known : the levels before ``take`` dropped those out of use, if it dropped any.
    nonanswers : the codes that a file labels "Refused" or the like, with the labels.
    mark : for text such as "1.000 kg", the decimal mark of its file, if that is known.
    """

    name: str
    values: Floats
    kind: Literal["number", "bool", "text", "category"] = "number"
    levels: tuple[Any, ...] = ()
    ordered: bool = False
    known: tuple[Any, ...] = ()
    nonanswers: tuple[tuple[float, str], ...] = ()
    mark: str | None = None

    @property
    def is_factor(self) -> bool:
        return self.kind != "number"

    @property
    def codes(self) -> NDArray[np.intp]:
        return self.values.astype(np.intp)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.levels))

    def take(self, rows: Mask | None) -> Column:
        """Keep ``rows``, and the levels that they use."""
        column = self if rows is None else replace(self, values=self.values[rows])
        if not self.is_factor:
            return column
        codes = column._codes_or_last()
        used = np.bincount(codes, minlength=len(self.levels) + 1)[:-1] > 0
        if used.all():
            return column
        return replace(
            column,
            values=np.append(np.cumsum(used) - 1, np.nan)[codes],
            levels=tuple(self.levels[i] for i in np.flatnonzero(used)),
            known=self.known or self.levels,
        )

    def _codes_or_last(self) -> NDArray[np.intp]:
        """Return the codes, with one past the last level for a missing value."""
        return np.fmin(self.values, len(self.levels)).astype(np.intp)

    def as_factor(self) -> Column:
        """Make a level of each distinct number."""
        if self.is_factor:
            return self
        check_levels(self.name, len(pd.unique(_sample(self.values))))
        codes, distinct = pd.factorize(self.values, sort=True)
        check_levels(self.name, len(distinct))
        if np.abs(distinct).max(initial=0) >= EXACT_INTEGERS:
            raise MNARTestError(
                f"{self.name!r} has numbers too long to tell apart as levels. "
                "Convert the column to text, with .astype(str)."
            )
        return _factor(self.name, codes, distinct.tolist())

    def as_amounts(self) -> Column:
        """Return the numbers in levels such as "5%" and "10%", or else the column."""
        texts = [tidy(label) for label in self.labels if self.kind == "text"]
        if not (numbers := read_amounts(texts, 0, self.mark)):
            return self
        return Column(self.name, self.mapped(numbers[text] for text in texts))

    def mapped(self, numbers: Iterable[Any]) -> Floats:
        """Give each row its level's entry in ``numbers``, and NaN if it is missing."""
        return np.array([*numbers, np.nan], dtype=np.float64)[self._codes_or_last()]

    def recode(self, levels: Sequence[Any], where: str) -> Column:
        """Code a complete factor by ``levels``. ``where`` says whose they are."""
        position = {level: i for i, level in enumerate(levels)}
        unknown = [level for level in self.levels if level not in position]
        if unknown:
            raise MNARTestError(
                f"{self.name!r} holds {listing(unknown)}, not among the levels "
                f"{where}: {listing(levels)}."
            )
        values = self.mapped(position[level] for level in self.levels)
        return replace(self, values=values, levels=tuple(levels))

    def to_series(self) -> pd.Series:
        """Return the column as a new Series, for use in an expression."""
        if self.kind == "number":
            return pd.Series(self.values, copy=True)
        codes = self._codes_or_last()
        complete = codes < len(self.levels)
        if self.kind == "category":
            levels = pd.CategoricalDtype(
                pd.Index(self.levels, dtype=object), self.ordered
            )
            codes = np.where(complete, codes, -1)
            return pd.Series(pd.Categorical.from_codes(codes, dtype=levels))
        values = pd.Series(np.array([*self.levels, None], object)[codes], dtype=object)
        if self.kind == "bool":
            return values.astype(
                np.dtype(bool) if complete.all() else pd.BooleanDtype()
            )
        values.attrs = {DECIMAL: self.mark} if self.mark else {}  # for as.numeric
        return values


def read_column(values: Any, name: str) -> Column:
    """Normalise a Series, an extension array or a one-dimensional array."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        plain = values.to_numpy() if isinstance(values, pd.Series) else values
        return _read_numeric(values, np.asarray(plain, dtype=np.float64), name)
    if isinstance(dtype, np.dtype) and dtype.kind == "b":
        return Column(name, np.asarray(values, dtype=np.float64), "bool", (False, True))
    if isinstance(dtype, pd.CategoricalDtype):
        factor = pd.Categorical(values)
        if len(factor.categories) > _LEVELS_READ:
            check_levels(name, len(np.unique(_sample(factor.codes))))
            factor = factor.remove_unused_categories()
        column = _factor(name, factor.codes, factor.categories.tolist())
        return replace(column, ordered=bool(factor.ordered))
    series = pd.Series(
        values, dtype=object if dtype.kind in "SU" else dtype, copy=False
    )
    held = pd.api.types.infer_dtype(series, skipna=True)
    if dtype.kind in "mM" or held in _TIMES:
        raise _dates_error(name, series.dropna().head(2).astype(str).tolist())
    if dtype.kind == "c" or held == "complex":
        raise MNARTestError(f"{name!r} holds complex numbers. Give real ones.")
    if dtype.kind == "b" or held == "boolean":
        return Column(name, _floats(series), "bool", (False, True))
    if dtype.kind in "iuf" or held in _NUMBERS:
        return _read_numeric(series, _floats(series), name)
    return replace(_read_text(series, name), mark=from_file(values, DECIMAL, name))


def _read_numeric(values: Any, floats: Floats, name: str) -> Column:
    """Take ``values`` for their ``floats``, unless those merge long identifiers."""
    if values.dtype.kind != "f" and are_long(floats):
        exact = pd.Series(values)
        if exact.nunique() > pd.Series(floats).nunique():
            return _read_text(exact, name)
    labelled = from_file(values, NONANSWERS, name) or ()
    return Column(name, floats, nonanswers=tuple(map(tuple, labelled)))


def read_numbers(values: Any, name: str, advice: str = "") -> Floats:
    """Read a column that must be numbers. True and False count as 1 and 0."""
    column = read_column(values, name)
    check_text(column)
    column = column.as_amounts()
    if column.kind in ("text", "category"):
        raise MNARTestError(
            f"{name!r} must be numbers, but it holds the levels "
            f"{listing(column.levels)}. {advice}".strip()
        )
    return column.values


def check_text(column: Column) -> None:
    """Refuse text that is really numbers or dates: it would give a dummy a value."""
    if column.kind != "text":
        return
    name, labels = column.name, column.labels
    dates = [text for text in labels if _DATE_TEXT.fullmatch(text.strip())]
    if 2 * len(dates) > len(labels):
        raise _dates_error(name, dates[:2])
    bare = with_signs([tidy(text) for text in labels])
    bare |= amounts(bare)
    stray = [text for text in labels if not _NUMBER_TEXT.fullmatch(bare[tidy(text)])]
    numbers = len(labels) - len(stray)
    words = [text for text in stray if not means_missing(text)]
    if numbers <= len(words) or (numbers <= 2 and not stray):
        return
    if stray:
        cause = (
            f", with {listing(stray)} among them. If those mean missing, declare "
            "them with na_values= (--na-values) when reading the file, or use "
            "pd.to_numeric(..., errors='coerce')"
        )
    else:
        cause = (
            f", such as {listing(labels[:3])}. Wrap the name in as.numeric() in the "
            "formula, or convert the column with pd.to_numeric"
        )
    raise MNARTestError(
        f"{name!r} holds numbers as text{cause}. If the values are categories, "
        "wrap the name in C()."
    )


def factorize(values: Any, name: str, *, sort: bool = False) -> tuple[Codes, Any]:
    """Number the labels of subjects, clusters or groups from zero. A gap gets -1.

    They are hashed as they are, since long integers would collide as floats.
    """
    if values.dtype.kind == "f":
        exact = 2**24 if values.dtype.itemsize == 4 else EXACT_INTEGERS
        sizes = np.abs(_floats(pd.Series(values)))
        if (np.isfinite(sizes) & (sizes > exact)).any():
            raise MNARTestError(
                f"{name!r} holds floating-point numbers above {exact:,}, which have "
                "lost their last digits, so different identifiers may have become one. "
                "Read the column as text or as integers, as mnartest.read_table does."
            )
    try:
        return pd.factorize(values, sort=sort)
    except (TypeError, NotImplementedError):
        raise MNARTestError(f"{name!r} must hold one label in each row.") from None


def complete_rows(columns: Iterable[Column]) -> Mask:
    return ~np.any([np.isnan(column.values) for column in columns], axis=0)


def check_finite(values: Floats, name: str) -> None:
    infinite = np.isinf(values)
    if infinite.any():
        raise MNARTestError(
            f"{name!r} is infinite in {count_of(int(infinite.sum()), 'row')}. "
            "Dropping them would change the missingness under test, so correct "
            "them, or set them to NaN if they are truly missing."
        )


def means_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING_WORDS


def _floats(series: pd.Series) -> Floats:
    if series.dtype == object:
        series = series.where(series.notna(), np.nan)
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def _read_text(series: pd.Series, name: str) -> Column:
    try:
        if len(series) > _SAMPLE_ROWS:  # refuse an identifier before hashing it all
            _check_distinct(name, _sample(series.array).unique())
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise MNARTestError(
            f"{name!r} holds lists or other containers. Give one value in each row."
        ) from None
    _check_distinct(name, distinct)
    texts = [_as_text(value) for value in distinct.tolist()]
    levels = sorted(set(texts))
    position = {text: i for i, text in enumerate(levels)}
    lookup = np.array([*(position[text] for text in texts), np.nan])
    return Column(name, lookup[codes], "text", tuple(levels))


def _check_distinct(name: str, distinct: Any) -> None:
    if len(distinct) > _LEVELS_READ:
        texts = tuple(_as_text(v) for v in distinct[:_SAMPLE_ROWS] if not pd.isna(v))
        check_text(Column(name, np.empty(0), "text", texts))
        check_levels(name, len(distinct))


def _as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _sample(values: Any) -> Any:
    return values[:: max(1, len(values) // _SAMPLE_ROWS)]


def _factor(name: str, codes: Any, levels: list[Any]) -> Column:
    values = np.where(codes < 0, np.nan, codes.astype(np.float64))
    return Column(name, values, "category", tuple(map(_plain_level, levels)))


def _plain_level(level: Any) -> Any:
    """Name a level 2 and not 2.0, whether or not a NaN made its column float."""
    if isinstance(level, float) and level.is_integer() and abs(level) < EXACT_INTEGERS:
        return int(level)
    return level if isinstance(level, str | int | float) else str(level)


def _dates_error(name: str, examples: list[str]) -> MNARTestError:
    return MNARTestError(
        f"{name!r} holds dates or times, such as {listing(examples)}. Make a column "
        "of numbers from it first, such as the year or the days since the start."
    )
