"""The same call on the same file must mean what it meant in each release."""

import json
import re
from pathlib import Path

import pytest

from tests.released import meaning

RELEASES = sorted(Path(__file__).parent.glob("*.jsonl"))

# The results that were wrong. Each is a pattern for the names of cases, and the reason.
_BOTH = {
    r"column 1,1\|1,2\|1,10 between": "identifiers with a comma were merged",
    r"column 0\.5\|(\(0\.3\)|0\.3-)\|1\.2 between": "negative numbers were text",
}
CORRECTIONS = {
    "0acb9be": _BOTH
    | {
        r"column (007|1E2|1\.1\||1000000)\S* between": "identifiers were merged",
        r"column (1%|\$1\.50|1 kg)\|": "many amounts made a factor, a level for each",
        r"(na_values=|words ).*(-1,-2|:-1|98:|99, 98|Refused,)": "it matched nothing",
        r"na_values='(99,98|8,9)' between ,": "beside decimal points it is a list",
    },
    "69e027d": _BOTH
    | {
        r"column (0%|0 %|\$10|5 €)\|": "arms named by a few amounts became numbers",
        r"y ~ (share|price|C\(share\)) \| z, from|test .*share": "the same, in a fit",
        r"mar_test .*'rep\[1-9\]'": "the pattern took 9 of 12 replicate weights",
        r"na_values='(99,98|8,9)' between ;": "beside decimal commas it is one number",
        r"(words|labels \{8: '(No response|Not done)'\}) \{'na_labels": "not caught",
    },
}


@pytest.fixture(scope="module")
def today():
    return meaning.meanings()


def holds(fact, then, now):
    """A result may gain rows, and a data frame columns at its end."""
    if now is None:
        return False
    if fact in ("complete cases", "standard errors"):
        return now == pytest.approx(then, abs=2e-4)
    if fact.startswith("table"):
        return now[0] >= then[0] and now[1] == then[1]
    if fact == "columns":
        return now[: len(then)] == then
    return now == then


def changes(then, now):
    if isinstance(now, Exception):
        return {"raises": repr(now)}
    if "columns" in then and "shape" in now:
        now = now | {"shape": [now["shape"][0], len(then["columns"])]}
    return {k: (v, now.get(k)) for k, v in then.items() if not holds(k, v, now.get(k))}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_call_has_changed_its_meaning(release, today):
    recorded = dict(map(json.loads, release.read_text().splitlines()))
    assert len(recorded) > 400
    changed = {name: changes(facts, today[name]) for name, facts in recorded.items()}
    changed = {name: found for name, found in changed.items() if found}
    excused = {
        pattern: {name for name in changed if re.match(pattern, name)}
        for pattern in CORRECTIONS[release.stem]
    }
    unexcused = changed.keys() - set().union(*excused.values())
    assert not unexcused, "\n".join(f"{name}: {changed[name]}" for name in unexcused)
    assert [pattern for pattern, names in excused.items() if not names] == []


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ({"terms": ["g[T.5%]"]}, {"terms": ["g"]}),
        ({"complete cases": [0.5]}, {"complete cases": [0.501]}),
        ({"table 2": [4, 8]}, {"table 2": [4, 5]}),
        ({"table 2": [4, 8]}, {}),
        ({"columns": ["a", "b"]}, {"columns": ["a", "new", "b"]}),
        ({"rows": 3}, ValueError()),
    ],
)
def test_each_kind_of_change_is_noticed(then, now):
    assert changes(then, now) and not changes(then, then)
