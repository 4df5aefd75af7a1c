"""Numbers written with a unit or an odd sign, as in 30%, $3,398.00, 72 kg or (0.3)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from mnartest._base.errors import Note
from mnartest._base.wording import listing
from mnartest._files.spelling import read_all, readings

# A few values with a unit may name a trial's arms, as "10 mg" and "5%" do. So only a
# column with more different values than this is read as numbers.
MOST_LEVELS = 10
AS_LEVELS = "is taken as a factor, with levels such as"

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
# Any one number among signs, as in ="60" and $60k, but not a band such as <5 or 65+.
_MARKED = re.compile(
    rf"((?:{_MONEY}|{_CURRENCY}|[^-+.\w<>#(\u2264\u2265]){{0,4}})"
    r"([-+\u2212]?[.,]?\d(?:[\d.,']*\d)?) ?([^\d\s+<>]{0,12})"
)
_NO_WORD = re.compile(rf"(?:{_MONEY})?\W*(?:k|K|M|bn)?\W*")
_NEGATIVE = re.compile(
    r"([^()\d]{0,5})\(([^()]{1,40})\)([^()\d]{0,5})|([^-\u2212]*\d) ?[-\u2212]"
)


def signed(text: str) -> str:
    """Write the negatives of accounts, ``(0.3)`` and ``0.3-``, with a sign in front."""
    found = _NEGATIVE.fullmatch(text)
    return "-" + "".join(filter(None, found.groups())) if found else text


def with_signs(texts: Collection[str], stored: int = 0) -> dict[str, str]:
    """Map a column's distinct cells to their ``signed`` form, if they are measurements.

    ``stored`` counts its other values, which are numbers already. Whole numbers such as
    "(1)" and "2-" may be names or grades, unless they are many and some are plain.
    """
    found = {text: signed(text) for text in texts}
    odd = [new for text, new in found.items() if new != text and readings(new)]
    many = len(found) + stored > MOST_LEVELS and (stored or any(map(readings, texts)))
    if odd and (many or re.search("[.,]", "".join(odd))):
        return {text: new if readings(new) else text for text, new in found.items()}
    return {text: text for text in texts}


def split_unit(text: str) -> tuple[str, str]:
    """Return the number in a tidy cell and its unit, or else the cell and ``""``."""
    found = _AMOUNT.fullmatch(signed(text))
    if found is None or bool(found["before"]) == bool(found["after"]):
        return text, ""
    number, unit = found["sign"] + found["digits"], found["before"] or found["after"]
    if not readings(number) or (signed(text) != text and not _SYMBOL.fullmatch(unit)):
        return text, ""
    return number, unit


def split_marks(text: str) -> tuple[str, str]:
    """Like ``split_unit``, with any signs around the number taken for its unit."""
    number, unit = split_unit(text)
    if not unit and (found := _MARKED.fullmatch(text)) and readings(found[2]):
        number, unit = found[2], found[1] + found[3]
    return number, unit.rstrip("s") or unit  # "1 year" goes with "2 years"


def without_symbol(text: str) -> str:
    """Strip a cell of a sign of money or of a share, or a fraction of its brackets."""
    number, unit = split_unit(text)
    if _SYMBOL.fullmatch(unit):
        return number
    return signed(text) if "." in text or "," in text else text


def amounts(texts: Iterable[str], more_than: int = MOST_LEVELS) -> dict[str, str]:
    """Map the cells with a column's commonest unit to their numbers, if many."""
    by_unit: dict[str, dict[str, str]] = defaultdict(dict)
    for text in texts:
        number, unit = split_unit(text)
        if unit:
            by_unit[unit.rstrip("s") or unit][text] = number
    found = max(by_unit.values(), key=len, default={})
    return found if len(found) > more_than else {}


def without_unit(
    texts: Collection[str], more_than: int = MOST_LEVELS
) -> dict[str, str]:
    """Map each cell to its bare number if all have one unit, and otherwise none.

    Zero needs no unit, and nor does money. But 0.3 beside 30% may be either.
    """
    found = amounts(texts, 0) if len(texts) > more_than else {}
    if not found:
        return {}
    is_money = re.search(_MONEY, next(iter(found)))
    for text in texts:
        if text not in found:
            if not (readings(text) if is_money else readings(text) == {0}):
                return {}
            found[text] = text
    return found


def read_amounts(
    texts: Collection[str], more_than: int = MOST_LEVELS, mark: str | None = None
) -> dict[str, float]:
    """Read ``without_unit``'s numbers, if their decimal mark is given or plain."""
    bare = without_unit(texts, more_than)
    fits = [numbers for each in mark or ".," if (numbers := read_all(bare, each))]
    in_english = re.search(r"^[$\xa3]\d+,", "\n".join(texts), re.MULTILINE)  # $1,000
    return fits[0] if fits and (fits[0] == fits[-1] or in_english) else {}


def numbers_as_levels(name: str, levels: Collection[str]) -> list[Note]:
    """Remark on a factor whose levels are numbers with a unit or among signs."""
    many = len(levels) > MOST_LEVELS
    parts = {x: part for x in levels if readings((part := split_marks(x))[0])}
    units = {unit for _, unit in parts.values()} - {""}
    if not units or len(parts) < (len(levels) / 2 if many else max(2, len(levels))):
        return []
    # A few doses in mg are surely arms. Shares, money and stray signs may not be.
    warn = all(_NO_WORD.fullmatch(unit) for unit in units)
    warn |= bool(amounts(levels))
    if not warn and (many or len(units) > 1 or len(levels) < 3):
        return []
    remedy = "wrap the name in as.numeric() in the formula"
    bare = (readings(number) != {0} for number, unit in parts.values() if not unit)
    if len(units) > 1 or len(parts) < len(levels) or any(bare):
        remedy = f"write them all with one unit, and {remedy}"
    text = (
        f"{name!r} {AS_LEVELS} {listing(parts, 3)}. To use them as numbers, {remedy}."
    )
    return [Note(text, warn)]
