"""Whatever a released version offered to programs must still be there."""

import dataclasses
from pathlib import Path

import pytest

import mnartest
from tests.released import surface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.fixture(scope="module")
def today():
    return set(surface.promises())


@pytest.fixture
def res():
    return mnartest.mar_test("y ~ u | z", mnartest.simulate.paper_design(300, rng=0))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_promise_is_kept(release, today):
    promised = release.read_text(encoding="utf-8").splitlines()
    assert len(promised) > 1000
    assert [line for line in promised if line not in today] == []


@pytest.mark.parametrize(
    "later",
    [
        lambda b, a=1, *, c=2: None,
        lambda a, b=5, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1, /, *, c=2: None,
        lambda a, b=1, *, c=2, new: None,
        lambda a, b=1: None,
    ],
)
def test_each_way_to_break_a_call_is_noticed(later):
    promised = set(surface.arguments("f", lambda a, b=1, *, c=2: None))
    assert promised <= set(surface.arguments("f", lambda a, b=1, *, c=2, new=3: None))
    assert not promised <= set(surface.arguments("f", later))


def test_a_programs_own_note_is_shown(res, tmp_path, monkeypatch):
    monkeypatch.setattr("mnartest._present.page._picture", lambda plot: "")
    check = res.validate("y_full")
    for results in (res, check):
        results.notes.append("Weighed in kilograms.")
        assert "Weighed in kilograms." in str(results.summary())
    assert res.to_dict()["notes"][-1] == "Weighed in kilograms."
    res.report(tmp_path / "report.html")
    assert b"Weighed in kilograms." in (tmp_path / "report.html").read_bytes()


def test_small_records_unpack_as_they_did(res):
    assert list(dataclasses.asdict(res.selection)) == ["estimate", "bse"]
    assert len(dataclasses.astuple(res.score_test)) == 4
