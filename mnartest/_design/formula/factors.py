"""The functions that make a factor, or numbers from one, as R's do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._design.columns import FLOAT, Column, read_column
from mnartest._design.formula.transforms import Fitted
from mnartest._files.attrs import DECIMAL
from mnartest._files.spelling import as_number, cell_text, read_all, tidy
from mnartest._files.units import read_amounts, split_marks, with_signs


@dataclass(frozen=True)
class Factor:
    """Values marked as categorical, with the user's choice of coding.

    Attributes
    ----------
    values : a column of anything.
    contrast : one of patsy's contrasts, or None for treatment coding.
    levels : the order of the levels, or None for the column's own.
    reference : the level to put first, or None.
    """

    values: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None
    reference: Any = None

    def arranged(self, column: Column) -> Column:
        """Put the levels of ``column``, which holds the values, in the order asked."""
        own = {spelling(level): level for level in column.levels}
        if any(map(np.ndim, [self.reference, *(self.levels or ())])):
            raise MNARTestError("Each level must be a single number or string.")
        levels = [own.get(spelling(x), x) for x in self.levels or column.levels]
        if self.reference is not None:
            if spelling(self.reference) not in own:
                raise MNARTestError(
                    f"The reference {self.reference!r} is not a level of "
                    f"{column.name!r}, whose levels are {listing(column.levels)}."
                )
            levels.insert(0, own[spelling(self.reference)])
        ordered = column.recode(list(dict.fromkeys(levels)), "that you gave")
        return replace(ordered.take(None), kind="category")


def plain(value: Any) -> Any:
    return value.values if isinstance(value, Factor) else value


def spelling(level: Any) -> str:
    """Write a level as R does, so that 2, 2.0 and "2" are one."""
    return (
        str(level).upper() if isinstance(level, bool | np.bool_) else cell_text(level)
    )


def categorical(x: Any, contrast: Any = None, levels: Any = None) -> Factor:
    inner = x if isinstance(x, Factor) else Factor(x)
    return replace(
        inner,
        contrast=inner.contrast if contrast is None else contrast,
        levels=inner.levels if levels is None else list(levels),
    )


def relevel(x: Any, ref: Any) -> Factor:
    return replace(categorical(x), reference=ref)


def factor(
    x: Any, levels: Any = None, labels: Any = None, ordered: bool = False
) -> Fitted:
    """Learn which label goes with which level, since new rows may lack some levels."""
    if labels is None and not ordered:
        return partial(categorical, levels=levels)
    if levels is None:
        levels = read_column(plain(x), "its argument").take(None).as_factor().levels
    labels = list(levels) if labels is None else np.atleast_1d(labels).tolist()
    if len(labels) != len(levels):
        raise ValueError(f"give one label for each of the levels {listing(levels)}")
    names = dict(zip(map(spelling, levels), labels, strict=True))
    return partial(_labelled, names, ordered)


def _labelled(names: dict[str, Any], ordered: bool, x: Any) -> Factor:
    codes, distinct = pd.factorize(plain(x))
    if unknown := [x for x in distinct.tolist() if spelling(x) not in names]:
        raise ValueError(f"it holds {listing(unknown)}, not among {listing(names)}")
    labels = [names[spelling(level)] for level in distinct.tolist()]
    return Factor(_from_labels(labels, codes, list(names.values()), ordered))


def _from_labels(labels: list[Any], codes: Any, order: list[Any], ordered: bool) -> Any:
    """Give each code its label, and -1 none. Equal labels make one level."""
    position = {label: i for i, label in enumerate(dict.fromkeys(order))}
    lookup = np.array([*(position[label] for label in labels), -1])
    levels = pd.Index(list(position), dtype=object)
    return pd.Series(pd.Categorical.from_codes(lookup[codes], levels, ordered))


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    right: bool = True,
    include_lowest: bool = False,
    ordered_result: bool = True,
) -> Any:
    if np.ndim(breaks) != 1:
        raise ValueError("give the breaks themselves, as in cut(x, c(0, 18, 65, Inf))")
    edges = sorted(breaks)
    if len(set(edges)) < len(edges):
        raise ValueError(f"its breaks must differ, but are {listing(edges)}")
    bands = pd.Categorical(pd.cut(x, edges, right=right))
    codes, names = bands.codes.copy(), list(map(str, bands.categories))
    if include_lowest and right:
        codes[np.asarray(x) == edges[0]], names[0] = 0, f"[{names[0][1:]}"
    elif include_lowest:
        last = len(names) - 1
        codes[np.asarray(x) == edges[-1]], names[last] = last, f"{names[last][:-1]}]"
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    if labels is not None and len(labels) != len(names):
        raise ValueError(f"give one label for each of its {len(names)} intervals")
    names = names if labels is None else list(labels)
    return _from_labels(names, codes, names, ordered_result)


def as_numeric(x: Any) -> Any:
    """Return the numbers that ``x`` holds or spells, without a unit such as % or $."""
    x = plain(x)
    if getattr(x, "dtype", FLOAT).kind not in "OUS":
        return np.asarray(x.astype(FLOAT) if isinstance(x, pd.Series) else x, float)
    codes, distinct = pd.factorize(x)
    texts = [tidy(cell_text(value)) for value in distinct.tolist()]
    if numbers := read_amounts(texts, 0, getattr(x, "attrs", {}).get(DECIMAL)):
        return np.array([*map(numbers.get, texts), np.nan])[codes]
    parts = {text: split_marks(new) for text, new in with_signs(texts).items()}
    bare = {text: number for text, (number, _) in parts.items()}
    units = {unit for _, unit in parts.values()} - {""}
    numbers = read_all(bare, ".") or (read_all(bare, ",") if units else None) or {}
    if texts and not numbers:
        wrong = [text for text in texts if as_number(bare[text], ".") is None]
        raise ValueError(
            f"{listing(wrong[:3])} cannot be read as numbers with a decimal point. For "
            "the codes of a labelled file, read it with labels=False (--no-labels)"
        )
    if len(units) > 1:
        raise ValueError(f"its values are in several units: {listing(sorted(units))}")
    # Those who write 1.000 beside a euro sign most often mean a thousand.
    if units == {"\u20ac"} and "," not in "".join(texts):
        raise ValueError(
            f"the decimal mark of {listing(texts, 3)} is in doubt. Remove the "
            "thousands separator in the data"
        )
    return np.array([*map(numbers.get, texts), np.nan])[codes]
