"""A column of cells from a text file or a sheet, as numbers, booleans or text."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.wording import listing
from mnartest._files.identifiers import are_identifiers
from mnartest._files.missing import MISSING, is_gap
from mnartest._files.nonanswers import are_place_codes, nonanswers_among
from mnartest._files.request import ReadOptions, option
from mnartest._files.spelling import are_long, cell_text, read_all, readings, tidy
from mnartest._files.units import (
    amounts,
    numbers_as_levels,
    read_amounts,
    with_signs,
    without_unit,
)

_BOOLEANS = {"true": True, "false": False}
_INT64 = re.compile(r"0|-?[1-9][0-9]{0,17}|[1-8][0-9]{18}")
_MOST_LEVELS = 300  # more than there are countries: beyond, a column is no factor


@dataclass(frozen=True)
class Style:
    """What a file shows of the way it writes numbers."""

    sep: str | None
    marks: frozenset[str]  # the decimal marks that were given, or that cells prove
    given: bool

    @property
    def mark(self) -> str | None:
        """The decimal mark of the whole file, where there is no doubt of it."""
        # Between commas, "1,2" may be a list of answers and not a number.
        if len(self.marks) != 1 or (self.sep in self.marks and not self.given):
            return None
        return next(iter(self.marks))


def read_cells(cells: Any, name: str, style: Style, request: ReadOptions) -> Any:
    """Interpret cells that are text or, from a sheet, numbers."""
    # Work on the distinct cells, of which a factor has few.
    positions, uniques = pd.factorize(cells)
    codes = request.codes(name)
    distinct = [tidy(c) if isinstance(c, str) else c for c in uniques.tolist()]
    texts = [c for c in distinct if isinstance(c, str)]
    absent = missing_words(texts, MISSING, name, request)
    present = [text for text in texts if text not in absent]
    spelt = [text for text in present if not is_gap(text)]
    stored = [c for c in distinct if not isinstance(c, str)]

    def spread(values: Sequence[Any]) -> Any:
        return np.array([*values, np.nan], dtype=float)[positions]

    if spelt and not stored and all(text.casefold() in _BOOLEANS for text in spelt):
        truth = spread([_BOOLEANS.get(c.casefold(), np.nan) for c in distinct])
        known = ~np.isnan(truth)
        return truth == 1 if known.all() else pd.array(truth, dtype="boolean")

    if spelt or stored or not present:
        # Beside a sheet's own numbers, which show 0.3 as 30%, a unit is in doubt.
        bare = ({} if stored else without_unit(spelt)) or with_signs(spelt, len(stored))
        numbers = _numbers(bare, name, style, request)
        if numbers is None:
            _warn_of_strays(distinct, bare, positions, name, request)
            if style.mark and without_unit(spelt, 0) and not read_amounts(spelt, 0):
                request.decimal_marks[name] = style.mark
        elif not stored and (exact := _long_integers(numbers)):
            whole = np.array([*(exact.get(c, 0) for c in distinct), 0])[positions]
            return codes.blank(whole, spread([c in exact for c in distinct]) != 1)
        elif are_identifiers(numbers, name, request):
            absent.update(filter(is_gap, present))
        else:
            found = [
                numbers.get(c, np.nan) if isinstance(c, str) else c for c in distinct
            ]
            values = codes.blank(spread(found))
            if not _none_may_be_zero(present, values):
                return _whole(values)
            request.warn(
                f"{name!r} was read as text, because 'None' among its counts may mean "
                f"zero. If it means missing, declare it with {option('na_values')}."
            )

    absent.update(np.array(stored)[codes.match(np.array(stored))].tolist())
    levels = [np.nan if c in absent else cell_text(c) for c in distinct]
    return pd.Series([*levels, np.nan]).array.take(positions)


def missing_words(
    texts: list[str], usual: Collection[str], name: str, request: ReadOptions
) -> set[Any]:
    """Return the distinct ``texts`` that are the ``usual`` words or declared codes."""
    codes = request.codes(name)
    if codes.words and len(texts) <= _MOST_LEVELS:
        request.words_seen.update(text for text in texts if not readings(text))
    declared = set(filter(codes.match_text, texts))
    assumed = {text for text in texts if text in usual}
    if request.na_labels:
        assumed.update(nonanswers_among(texts))
    assumed -= request.kept(name) | declared
    others = set(texts) - declared - assumed
    if "NA" in assumed and len(others) <= _MOST_LEVELS and are_place_codes(others):
        request.warn(
            f"'NA' in {name!r} was read as missing, though the other values are codes "
            f"such as {min(others)!r}. If it is one of them, keep it with "
            f"keep_levels= (--keep-levels {name}=NA)."
        )
    return declared | assumed


def warn_of_numbers_as_levels(
    levels: list[str], name: str, request: ReadOptions
) -> None:
    for note in numbers_as_levels(name, levels[:_MOST_LEVELS]):
        if note.warn:
            request.warn(note.text)


def _long_integers(numbers: dict[str, float]) -> dict[str, int]:
    """Read whole numbers exactly if floats would not, and 64 bits hold them apart."""
    if not (are_long(list(numbers.values())) and all(map(_INT64.fullmatch, numbers))):
        return {}
    return {text: int(text) for text in numbers}


def _numbers(
    texts: dict[str, str], name: str, style: Style, request: ReadOptions
) -> dict[str, float] | None:
    """Read each cell's number with one decimal mark. Give None if neither serves."""
    point, comma = read_all(texts, "."), read_all(texts, ",")
    if point == comma:
        return point
    if point is not None and comma is not None:
        return point if _settle(point, comma, name, style, request) == "." else comma
    if point is not None:
        # Beside decimal commas, 1,234 and 2.5 in one column are typing of two kinds.
        grouped = any("," in t and len(readings(t)) > 1 for t in texts.values())
        return None if grouped and "," in style.marks else point
    if "." in style.marks and (style.given or style.sep != ";"):
        return None
    if style.sep == "," and not style.given:
        request.warn(
            "commas inside quoted numbers were read as decimal marks. To confirm or "
            f"deny that, set {option('decimal')}."
        )
    return comma


def _settle(
    point: dict[str, float],
    comma: dict[str, float],
    name: str,
    style: Style,
    request: ReadOptions,
) -> str:
    """Choose the mark for a column, such as 1,234 and 987, that both marks can read."""
    if style.mark:
        return style.mark
    doubtful = [text for text in point if point[text] != comma[text]]
    example = doubtful[0]
    if "," not in style.marks:
        if not any("," in text for text in doubtful):
            # Three decimals throughout is a common format. Some values with exactly
            # three and the rest with none is what thousands look like.
            if style.sep == "," or (style.sep != ";" and len(doubtful) == len(point)):
                return "."
        elif style.sep == ",":
            request.warn(
                f"{example!r} in {name!r} was read as {point[example]:.15g}. To "
                f"confirm or deny that, set {option('decimal')}."
            )
            return "."
    raise request.error(
        f"{example!r} in the column {name!r} may mean {point[example]:.15g} or "
        f"{comma[example]:.15g}. Give the decimal mark, '.' or ',', with "
        f"{option('decimal')}."
    )


def _none_may_be_zero(texts: list[str], values: Any) -> bool:
    if not any(text.casefold() == "none" for text in texts):
        return False
    seen = values[np.isfinite(values)]
    return bool(len(seen) and 1 <= seen.min() <= 2 and (seen % 1 == 0).all())


def _whole(values: Any) -> Any:
    """Hold complete whole numbers as integers, as pandas does."""
    whole = (
        np.isfinite(values).all() and not are_long(values) and not (values % 1).any()
    )
    return values.astype(np.int64) if whole else values


def _warn_of_strays(
    distinct: list[Any],
    spelt: dict[str, str],
    positions: Any,
    name: str,
    request: ReadOptions,
) -> None:
    """Say why a column that is mostly numbers stays text."""
    counts = np.bincount(positions + 1, minlength=len(distinct) + 1)[1:]
    with_unit = amounts(sorted(spelt))
    if 2 * counts[[c in with_unit for c in distinct]].sum() < counts.sum():
        with_unit = {}  # a few values with a unit are themselves the strays
    is_stray = [
        c in spelt and not (c in with_unit or readings(spelt[c])) for c in distinct
    ]
    is_value = [c in spelt or not isinstance(c, str) for c in distinct]
    if 2 * counts[is_stray].sum() >= counts[is_value].sum():
        warn_of_numbers_as_levels(list(spelt), name, request)
        return
    strays = dict.fromkeys(
        c for c, stray in zip(distinct, is_stray, strict=True) if stray
    )
    if strays:
        request.warn(
            f"{name!r} was read as text, because it has {listing(strays)} among its "
            f"numbers. If that means missing, declare it with {option('na_values')}."
        )
    elif with_unit:
        request.warn(
            f"{name!r} was read as text, because its numbers are not all written like "
            f"{next(iter(with_unit))!r}. Give them one unit and one decimal mark."
        )
    elif name not in request.identifiers:
        commas = sorted(text for text in spelt if "," in text)
        request.warn(
            f"{name!r} was read as text, because it has commas, as in "
            f"{listing(commas[:2])}, in a file with decimal points. Use one mark in a "
            f"column, and name it with {option('decimal')}."
        )
