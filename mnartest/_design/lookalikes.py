"""Levels and labels that are spelt differently, but may well mean the same."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mnartest._base.errors import Note
from mnartest._base.wording import count_of, in_words
from mnartest._core.numerics.blocks import Codes

# Signs and decimal marks tell real levels apart: "A+" and "A-", "1.5" and "15".
_DECORATION = re.compile(
    r"""[\s_'"()]|(?<!\d)[.,;:/]|[.,;:/](?!\d)|(?<=[^\W\d])-(?=\w)"""
)
# Cyrillic letters, Greek ones, and dashes and quotes that print like plain ones.
_LOOK_ALIKE = str.maketrans(
    "\u0430\u0432\u0441\u0435\u043d\u0456\u043a\u043c\u043e\u0440\u0442\u0445"
    "\u03b1\u03b2\u03b5\u03ba\u03bf\u03c1\u03c4\u03c7\u2010\u2013\u2212\u2018\u2019",
    "abcehikmoptx" + "abekoptx---''",
)


def _appearance(label: Any) -> str:
    """Reduce a label to what a reader sees, less its case, accents and padding."""
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text).casefold().translate(_LOOK_ALIKE)
        text = "".join(c for c in text if unicodedata.category(c) not in ("Cf", "Cc"))
        text = re.sub("[\u0300-\u036f\ufe00-\ufe0f]", "", text)
    return text.strip().lower()


def _twins(labels: Sequence[Any], outline: Callable[[Any], str]) -> list[list[int]]:
    spellings = defaultdict(list)
    for code, label in enumerate(labels):
        spellings[outline(label)].append(code)
    return [codes for codes in spellings.values() if len(codes) > 1]


def twin_levels(levels: Sequence[str]) -> list[list[int]]:
    """Return each set of a factor's levels that look alike, punctuation aside."""
    return _twins(levels, lambda level: _DECORATION.sub("", _appearance(level)))


def label_notes(name: str, labels: Any, codes: Codes) -> list[Note]:
    """Warn of subjects or clusters that look alike. Here 1_12 and 11_2 differ."""
    if labels.dtype.kind not in "OU":
        return []
    labels = labels.tolist()
    return twin_notes(name, labels, codes, _twins(labels, _appearance))


def twin_notes(
    name: str, labels: Sequence[Any], codes: Codes, twins: list[list[int]]
) -> list[Note]:
    """``codes`` gives each row's place in ``labels``, and ``twins`` sets of places."""
    shown = "; ".join(
        in_words([f"{labels[k]!a} ({count_of(np.sum(codes == k), 'row')})" for k in t])
        for t in twins[:3]
    )
    text = (
        f"{name!r} has levels that differ only in case, spacing or punctuation, or "
        f"that look alike: {shown}. They count as distinct, so give them one spelling "
        "if they mean the same."
    )
    return [Note(text)] if twins else []
