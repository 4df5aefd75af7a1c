"""Readable names for variables, and for the terms that are built from them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from mnartest._base.wording import in_words

_TIMES = " \N{MULTIPLICATION SIGN} "
_LEVEL = r"\[(?:T\.)?(?P<level>.*?)\](?=:|\Z)"
# What may follow a factor's variable in its call: a reference level, for example.
_FACTOR_OPTIONS = r"(?:,(?:[^()]|\([^()]*\))*)?"


def readable(name: str, labels: Mapping[str, str]) -> str:
    """Apply ``labels`` to one variable, expression or coefficient."""
    return readable_all([name], labels)[0]


def readable_all(names: Iterable[str], labels: Mapping[str, str]) -> list[str]:
    """Apply ``labels`` to names that stand together, and keep them distinct.

    With ``{"arm": "Treatment", "age": "Age"}``, ``C(arm)[T.drug]:log(age)`` becomes
    ``Treatment [drug]``, a multiplication sign, and ``log(Age)``. A label for a whole
    name comes first, and a name without any labelled variable is left as it is.
    """
    names = list(names)
    if not (used := in_use(labels, names)):
        return names
    pattern = _pattern(used)
    texts = [used.get(name) or _substituted(name, pattern, used) for name in names]
    repeats = Counter(texts)
    return [
        text if repeats[text] == 1 or text == name else f"{text} ({name})"
        for name, text in zip(names, texts, strict=True)
    ]


def in_use(labels: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """Return the labels whose variable stands somewhere in ``names``."""
    everything = "\n".join(names)
    return {
        key: text
        for key, text in labels.items()
        if key
        and key in everything
        and re.search(rf"(?<!\w){re.escape(key)}(?!\w)", everything)
    }


def _pattern(labels: Mapping[str, str]) -> re.Pattern[str]:
    """Match a labelled variable, a level in brackets, or an interaction's colon."""
    known = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    factor = r"(?P<factor>(?:C|(?:as\.)?factor)\(\s*)?"
    variable = rf"(?P<quote>`)?(?P<variable>{known})(?(quote)`)"
    factor_end = rf"(?(factor)\s*{_FACTOR_OPTIONS}\))"
    # Neither part of a longer name, nor a function, nor a keyword argument.
    whole = rf"(?<![\w.`]){factor}{variable}{factor_end}(?![\w.`(]|=[^=])"
    return re.compile(rf"{whole}|{_LEVEL}|`[^`]*`|:", re.DOTALL)


def _substituted(name: str, pattern: re.Pattern[str], labels: Mapping[str, str]) -> str:
    def rewritten(match: re.Match[str]) -> str:
        if match["variable"]:
            return labels[match["variable"]]
        if match["level"] is not None:
            return f" [{match['level']}]"
        return _TIMES if match[0] == ":" else match[0]

    if not any(match["variable"] for match in pattern.finditer(name)):
        return name
    return pattern.sub(rewritten, name)


def named_in_words(
    names: Iterable[str], labels: Mapping[str, str], most: int = 12
) -> str:
    """Give ``a, b and c``, and past ``most`` names count the rest."""
    shown = readable_all(names, labels)
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most:,} other variables"]
    return in_words(shown)
