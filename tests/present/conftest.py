"""Synthetic fits that the tests of the output share."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mnartest
from mnartest._analyses.power import power_table

AWKWARD_LEVELS = [
    "<script>alert(1)</script>",
    '=HYPERLINK("x"),"y"',
    r"50% & $5_a^{b} ~ \input #1",
    "a|b *c* `d` [e](f) _g_",
    "größe β Ωμέγα 体重 Жук þ",
    "two\nlines\x1b[31m",
    "$x$ -- $y",
]


def _data(n=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"u": rng.normal(size=n), "z": rng.normal(size=n)})
    data["g"] = rng.choice(["!base", *AWKWARD_LEVELS], n)
    data["arm"] = rng.choice(["a", "b", "c"], n)
    data["w"], data["site"] = rng.uniform(0.5, 2, n), rng.integers(40, size=n)
    y = 1 + data.u + data.z + (data.arm == "b") + rng.normal(size=n)
    data["y"] = y.where(rng.random(n) < 1 / (1 + np.exp(-0.5 - 0.6 * y)))
    return data


def _fit(formula, data=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mnartest.MNARTestWarning)
        return mnartest.mar_test(formula, _data() if data is None else data, **options)


@pytest.fixture
def make_data():
    return _data


@pytest.fixture
def fit():
    return _fit


@pytest.fixture(scope="session")
def res():
    return _fit("y ~ u | z")


@pytest.fixture(scope="session")
def awkward():
    """A fit with 18 coefficients, whose names are markup in every format."""
    data = _data().rename(columns={"u": "=1+1", "z": "@z$", "y": "-y<b>$"})
    return _fit("`-y<b>$` ~ `=1+1` * g + I(w > 1) | `@z$`", data)


@pytest.fixture(scope="session")
def awkward_report(awkward, tmp_path_factory):
    pytest.importorskip("matplotlib")
    path = tmp_path_factory.mktemp("report") / "awkward.html"
    awkward.report(path, alpha=0.1)
    return path


@pytest.fixture
def quick_power(monkeypatch):
    """Leave the curve of T out of the power plot, as it takes many refits."""

    def without_t(*given, tests, **options):
        return power_table(*given, tests=tests or ("robust", "score"), **options)

    diagnostics = pytest.importorskip("mnartest._present.plots.diagnostics")
    monkeypatch.setattr(diagnostics, "power_table", without_t)
