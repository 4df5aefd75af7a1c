"""What the names of visits say: their order, and whether they were planned."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

_TOKEN = re.compile(r"(?<![^\W_])-\d+(?:\.\d+)?|\d+(?:\.\d+)?|[^\W\d_]+")
# What says nothing of the order: a remark in brackets or after the last number, as in
# "Week 12/EOT"; the ending of "2nd"; and the arm that REDCap appends to an event.
_ASIDE = re.compile(r"\(\D*\)|(?<=\d)(( ?[/,:]| - )\D*$|(st|nd|rd|th)\b)|_arm_\d+$")
_DAYS = {
    name + plural: days
    for names, days in {
        "min minute": 1 / 1440,
        "h hr hour": 1 / 24,
        "d day": 1,
        "w wk week": 7,
        "m mo mth month": 365.25 / 12,
        "y yr year": 365.25,
    }.items()
    for name in names.split()
    for plural in ("", "s")
}
_DATE_FORMATS = ["%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"]
_DATE_FORMATS += ["%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y"]
# How the names of the visits before and after the numbered ones begin, in order.
_EARLY = ("screen", "run in|enrol", r"baseline|randomi|pre(test)?\b|bl\b")
_LATE = (
    "mid",
    r"end of treatment|eot\b|post(test)?\b",
    "follow ?up",
    r"end of study|eos\b|final|endline",
)
_FOLLOW_UP = 1 + _LATE.index("follow ?up")
_NUMBERING = r"[_. ]?(n|no|num|number)"  # how AVISITN differs from AVISIT
_DERIVED = re.compile(r"unsched|unplanned|\buns\b|\b[lwb]ocf\b")
_UNTIMED = re.compile(
    r"end of (treatment|study|trial)|\be(o?t|os)\b|end ?point|terminat|discontin|"
    r"withdraw|exit|last (obs|value|on|post|visit)|(min|max)imum|worst|overall|average"
)


def companions(time: str, columns: Iterable[str]) -> list[str]:
    """Return the columns that may rename the time, as AVISIT does AVISITN.

    The likeliest comes first.
    """
    stem = re.sub(f"(?<=...){_NUMBERING}$", "", time.casefold())
    others = [name for name in columns if name != time]
    alike = [name for name in others if name.casefold().startswith(stem)]
    visits = [name for name in others if "visit" in name.casefold()]
    return list(dict.fromkeys([*sorted(alike, key=len), *visits]))


def is_numbering(name: str, time: str) -> bool:
    """Say whether a column is named as the numbers of the visits in ``time`` are."""
    return bool(re.fullmatch(re.escape(time) + _NUMBERING, name, re.IGNORECASE))


def is_unplanned(label: str) -> bool:
    """Say whether a name is like "Unscheduled", and not like "Week 12 (EOT)"."""
    words = _words(label)
    text, has_time = " ".join(words), not _DAYS.keys().isdisjoint(words)
    return bool(_DERIVED.search(text) or (_UNTIMED.search(text) and not has_time))


def in_time_order(labels: Sequence[Any]) -> list[Any] | None:
    """Sort the names of visits. The result is None unless their order is plain."""
    texts = [str(label).strip() for label in labels]
    readings = _as_dates(texts) or [_as_keys(texts)]
    orders = [
        [label for _, label in sorted(zip(keys, labels, strict=True))]
        for keys in readings
        if len(set(keys)) == len(labels)
    ]
    return orders[0] if orders and all(o == orders[0] for o in orders) else None


def _words(text: str) -> list[str]:
    return _TOKEN.findall(text.casefold())


def _as_dates(texts: list[str]) -> list[list[Any]]:
    """Return the dates under each format that fits them all."""
    spaced = [" ".join(re.findall(r"\d+|[^\W\d]+", text)) for text in texts]
    readings = [
        pd.to_datetime(spaced, format=f, errors="coerce") for f in _DATE_FORMATS
    ]
    if all(re.match(r"\d{4}[-/]\d", text) for text in texts):
        readings = [pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)]
    return [dates.tolist() for dates in readings if not dates.hasnans]


def _as_keys(texts: list[str]) -> list[Any]:
    """Return a key to sort each name by, or none if they are not of one kind."""
    keys, kinds, is_relative = [], set(), False
    for text in texts:
        words = _words(_ASIDE.sub("", text) or text)
        stage, (kind, numbers) = _stage(words), _numbers(words)
        is_relative |= stage > 0 and words[0].startswith(("mid", "post"))
        if stage == 0:
            if not numbers or {"before", "prior", "pre"} & {*words}:  # it counts down
                return []
            kinds.add(kind)
            stage = _FOLLOW_UP if {"follow", "followup", "fu"} & {*words} else 0
        keys.append((stage, *numbers))
    # "Post-treatment" may come before "Month 3" or after it, and so may "Baseline" and
    # "Day -7".
    numbers = [key[1] for key in keys if key[0] == 0]
    has_baseline = any(key[0] == -1 for key in keys)
    clash = numbers and (is_relative or (has_baseline and min(numbers) < 0))
    return [] if len(kinds) > 1 or clash else keys


def _stage(words: list[str]) -> int:
    """Return 0 for a numbered visit, less for those before and more for those after."""
    text = " ".join(words)
    stages = dict(enumerate(_EARLY, -len(_EARLY)))
    if not re.search(r"\d", text):
        stages |= dict(enumerate(_LATE, 1))
    return next((k for k, start in stages.items() if re.match(start, text)), 0)


def _numbers(words: list[str]) -> tuple[tuple[Any, ...], list[float]]:
    """Return a name's other words, and its numbers with the weightiest first.

    Those are a calendar year, then counts such as the cycle, then times in days.
    """
    places = [i for i, word in enumerate(words) if word[-1].isdigit()]
    unit_first = any(i and words[i - 1] in _DAYS for i in places[:1] + places[-1:])
    unit_first &= bool(words) and words[-1] not in _DAYS
    counts, times = [], []
    for i in places:
        unit = (["", *words, ""])[i if unit_first else i + 2]
        if unit in _DAYS:
            times.append((_DAYS[unit], float(words[i])))
        else:
            counts.append(float(words[i]))
    days = [size * number for size, number in sorted(times, reverse=True)]
    if times and not unit_first:
        days = [sum(days)]  # "1 year 6 months" adds up; "Week 2 Day 15" does not
    others = [word for word in words if word not in _DAYS and not word[-1].isdigit()]
    counts.sort(key=lambda count: not 1900 <= count <= 2100)
    return (*others, len(counts)), [*counts, *days]
