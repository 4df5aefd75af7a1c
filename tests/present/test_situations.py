"""The whole text that users read, in each kind of situation."""

import re
from functools import cache

import pytest

from tests.present.situations import SITUATIONS, STORED, text_of

_, *PARTS = re.split(r"(?m)^### (.*)\n", STORED.read_text(encoding="utf-8"))
TEXTS = dict(zip(PARTS[::2], PARTS[1::2], strict=True))
PRIVATE_WORDS = (
    r"\b(adjusted|believe|misfit|selection test|propensity|basis|calibrat\w+"
    r"|(non)?respondents?|inf|nan)\b"
)
today = cache(text_of)


@pytest.mark.parametrize("name", SITUATIONS)
def test_the_whole_text(name):
    assert today(name) + "\n" == TEXTS[name]


@pytest.mark.parametrize("name", SITUATIONS)
def test_it_is_short_and_plain(name):
    summary, _, results = today(name).partition("\n\nResults:\n")
    assert len(summary.splitlines()) <= (50 if results else 45)
    assert max(map(len, summary.splitlines())) == 80
    paragraph = results or summary.rpartition("=\n")[2].partition("\n\n")[0]
    assert 30 < len(paragraph.split()) < 150
    assert not re.search(PRIVATE_WORDS, today(name), re.IGNORECASE)
