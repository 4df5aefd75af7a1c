"""Numbers written with a unit, such as 30%, $3,398.00 or 72 kg."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from mnartest._files.spelling import readings

# A sign of money or of a share always marks an amount. A word may name a level, as
# "10 mg" does in a trial of three doses, so it marks amounts only among many values.
MOST_LEVELS = 10

_MONEY = r"[A-Z]{0,3}[$\xa2-\xa5\u0e3f\u20a0-\u20c0\uff04\uffe1\uffe5]|[\u5186\u5143]"
_SHARE = r"[%\u2030\uff05]"
_CURRENCY = (
    r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|BRL|MXN|ZAR|KES|NGN"
    r"|(?:kr|Rs|Rp|Fr)\.?"
)
_WORD = r"(?:(?<= )[^\W\d_]|[a-z\xb0\xb5\u03bc])[\w/.]{0,11}"
_SYMBOL = re.compile(f"{_MONEY}|{_SHARE}")
_AMOUNT = re.compile(
    rf"(?P<sign>[-+\u2212]?) ?(?P<before>{_MONEY}|{_SHARE}|{_CURRENCY})? *"
    rf"(?P<digits>[-+\u2212]?[.,]?\d(?:[\d.,' ]{{0,30}}\d)?) ?"
    rf"(?P<after>{_MONEY}|{_SHARE}|{_WORD})?"
)
_BRACKETS = re.compile(
    r"([^()\d]{0,5})\(([^()]+)\)([^()\d]{0,5})"
)  # a loss, in accounts


def split_unit(text: str) -> tuple[str, str]:
    """Return the number in a tidy cell and its unit, or else the cell and ``""``."""
    loss = _BRACKETS.fullmatch(text)
    found = _AMOUNT.fullmatch("-" + "".join(loss.groups()) if loss else text)
    if found is None or bool(found["before"]) == bool(found["after"]):
        return text, ""
    number, unit = found["sign"] + found["digits"], found["before"] or found["after"]
    if not readings(number) or (loss and not _SYMBOL.fullmatch(unit)):
        return text, ""
    return number, unit


def without_symbol(text: str) -> str:
    """Strip a cell of a sign of money or of a share."""
    number, unit = split_unit(text)
    return number if _SYMBOL.fullmatch(unit) else text


def amounts(texts: Iterable[str]) -> dict[str, str]:
    """Map the distinct cells that have a column's commonest unit to their numbers."""
    by_unit: dict[str, dict[str, str]] = defaultdict(dict)
    for text in texts:
        number, unit = split_unit(text)
        if unit:  # "1 year" goes with "2 years"
            by_unit[unit.rstrip("s") or unit][text] = number
    unit = max(by_unit, key=lambda unit: len(by_unit[unit]), default="")
    many = len(by_unit[unit]) > MOST_LEVELS
    return by_unit[unit] if many or _SYMBOL.fullmatch(unit) else {}


def without_unit(texts: Collection[str]) -> dict[str, str]:
    """Map each cell to its bare number if all have one unit, and otherwise none.

    Zero needs no unit, and nor does money. But 0.3 beside 30% may be either.
    """
    found = amounts(texts)
    if not found:
        return {}
    is_money = re.search(_MONEY, next(iter(found)))
    for text in texts:
        if text not in found:
            if not (readings(text) if is_money else readings(text) == {0}):
                return {}
            found[text] = text
    return found
