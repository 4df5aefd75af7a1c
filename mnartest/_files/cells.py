"""A column of cells from a text file or a sheet, as numbers, booleans or text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.wording import listing
from mnartest._files.missing import MISSING, is_gap
from mnartest._files.request import Request, option
from mnartest._files.spelling import as_number, cell_text, readings, tidy

_BOOLEANS = {"true": True, "false": False}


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


def read_cells(cells: pd.Series, name: str, style: Style, request: Request) -> Any:
    """Interpret cells that are text, NaN or, from a sheet, numbers."""
    # Work on the distinct cells, of which a factor has few.
    positions, uniques = pd.factorize(cells)
    codes = request.codes(name, style.mark)
    distinct = [tidy(c) if isinstance(c, str) else c for c in uniques.tolist()]
    texts = [c for c in distinct if isinstance(c, str)]
    absent = {text for text in texts if text in MISSING or codes.match_text(text)}
    present = [text for text in texts if text not in absent]
    spelt = [text for text in present if not is_gap(text)]
    stored = [c for c in distinct if not isinstance(c, str)]

    def spread(values: Sequence[Any], dtype: type) -> Any:
        return np.array([*values, np.nan], dtype=dtype)[positions]

    if spelt and not stored and all(text.casefold() in _BOOLEANS for text in spelt):
        truth = spread([_BOOLEANS.get(c.casefold(), np.nan) for c in distinct], float)
        known = ~np.isnan(truth)
        return truth == 1 if known.all() else pd.array(truth, dtype="boolean")

    if spelt or stored or not present:
        numbers = _numbers(spelt, name, style, request)
        if numbers is not None:
            found = [
                numbers.get(c, np.nan) if isinstance(c, str) else c for c in distinct
            ]
            values = codes.blank(spread(found, float))
            if not _none_may_be_zero(present, values):
                return _whole(values)
            request.warn(
                f"{name!r} was read as text, because 'None' among its counts may mean "
                f"zero. If it means missing, declare it with {option('na_values')}."
            )
        else:
            _warn_of_strays(distinct, set(spelt), positions, name, request)

    absent.update(np.array(stored)[codes.match(np.array(stored))].tolist())
    levels = [np.nan if c in absent else cell_text(c) for c in distinct]
    return pd.Series([*levels, np.nan]).array.take(positions)


def _numbers(
    texts: list[str], name: str, style: Style, request: Request
) -> dict[str, float] | None:
    """Read every text with one decimal mark, or return None if neither serves."""
    point, comma = _read_all(texts, "."), _read_all(texts, ",")
    if point == comma:
        return point
    if point is not None and comma is not None:
        return point if _settle(point, comma, name, style, request) == "." else comma
    if point is not None:
        # Beside decimal commas, 1,234 and 2.5 in one column are typing of two kinds.
        grouped = any("," in text and len(readings(text)) > 1 for text in texts)
        return None if grouped and "," in style.marks else point
    if "." in style.marks and (style.given or style.sep != ";"):
        return None
    if style.sep == "," and not style.given:
        request.warn(
            "commas inside quoted numbers were read as decimal marks. To confirm or "
            f"deny that, set {option('decimal')}."
        )
    return comma


def _read_all(texts: list[str], mark: str) -> dict[str, float] | None:
    numbers = {}
    for text in texts:
        number = as_number(text, mark)
        if number is None:
            return None
        numbers[text] = number
    return numbers


def _settle(
    point: dict[str, float],
    comma: dict[str, float],
    name: str,
    style: Style,
    request: Request,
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
    whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def _warn_of_strays(
    distinct: list[Any], spelt: set[str], positions: Any, name: str, request: Request
) -> None:
    """Say why a column that is mostly numbers stays text."""
    counts = np.bincount(positions + 1, minlength=len(distinct) + 1)[1:]
    is_stray = [c in spelt and not readings(c) for c in distinct]
    is_value = [c in spelt or not isinstance(c, str) for c in distinct]
    if 2 * counts[is_stray].sum() >= counts[is_value].sum():
        return
    strays = dict.fromkeys(
        c for c, stray in zip(distinct, is_stray, strict=True) if stray
    )
    if strays:
        request.warn(
            f"{name!r} was read as text, because it has {listing(strays)} among its "
            f"numbers. If that means missing, declare it with {option('na_values')}."
        )
    else:
        commas = sorted(text for text in spelt if "," in text)
        request.warn(
            f"{name!r} was read as text, because it has commas, as in "
            f"{listing(commas[:2])}, in a file with decimal points. Use one mark in a "
            f"column, and name it with {option('decimal')}."
        )
