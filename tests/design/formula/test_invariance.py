"""The answer must not depend on how the same data happen to be written down."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import mnartest

pytestmark = [
    pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning"),
    pytest.mark.parametrize(
        ("formula", "family", "smoother"),
        [
            ("{y} ~ {u} + {g} | {z}", "gaussian", "spline"),
            ("{y} ~ {u} + {g} | {z}", "gaussian", "kernel"),
            ("{y} ~ {u} | {z} + {u}:{z}", "gaussian", "spline"),
            ("{y} ~ {u} + {g} | {z} + {w}", "gaussian", "spline"),
            ("{y} ~ {u} + {g} | {h}", "gaussian", "spline"),
            ("{y} ~ {u} | {z} + {h}", "gaussian", "spline"),
            ("{y} ~ {u} + {g} | {z}", "binomial", "spline"),
            ("{y} ~ {u} + {g} | {z}", "poisson", "spline"),
        ],
    ),
]
seeded = settings(
    max_examples=4,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
)
NAMES = {name: name for name in "yughzw"}
UNITS = st.sampled_from([1e-6, 1e11, 2.54, -1.0, -1e-3])


@cache
def synthetic(family):
    rng = np.random.default_rng(4)
    n = 600
    u, w = rng.normal(size=(2, n))
    z = 0.5 * u + rng.normal(size=n)
    g, h = rng.integers(0, 3, n), rng.integers(0, 4, n)
    eta = 0.4 * u + 0.2 * g + 0.8 * z + 0.3 * w + 0.5 * (h - 1.5)
    y = {
        "gaussian": rng.normal(eta),
        "binomial": rng.binomial(1, expit(eta)),
        "poisson": rng.poisson(np.exp(eta / 2)),
    }[family]
    y = np.where(rng.random(n) < expit(1 + 0.5 * u), y, np.nan)
    letters = np.array(list("abcd"))
    return pd.DataFrame(
        dict(zip(NAMES, (y, u, letters[g], letters[h], z, w), strict=True))
    )


def answer(formula, family, smoother, data, names=NAMES):
    res = mnartest.mar_test(
        formula.format(**names), data, family=family, smoother=smoother
    )
    tests = (res, res.score_test, res.selection_test, res.misfit_test)
    return [res.robust_pvalue, *(x for t in tests for x in (t.statistic, t.df))]


@cache
def original(formula, family, smoother):
    return answer(formula, family, smoother, synthetic(family))


def assert_unchanged(case, data, names=NAMES):
    assert_allclose(answer(*case, data, names), original(*case), rtol=1e-4)


@seeded
@given(seed=st.integers(0, 1000))
def test_row_order(formula, family, smoother, seed):
    data = synthetic(family).sample(frac=1, random_state=seed)
    repeated = data.set_axis(np.arange(len(data)) % 5)
    assert_unchanged((formula, family, smoother), repeated)


@seeded
@given(units=st.fixed_dictionaries(dict.fromkeys("yuzw", UNITS)))
def test_units(formula, family, smoother, units):
    data = synthetic(family).copy()
    for name, unit in units.items():
        if name != "y" or family == "gaussian":
            data[name] *= unit
    assert_unchanged((formula, family, smoother), data)


@seeded
@given(origin=st.sampled_from([-40, 273.15, 2020, 1e6]))
def test_origin(formula, family, smoother, origin):
    data = synthetic(family).copy()
    data[list("yuzw" if family == "gaussian" else "uzw")] += origin
    assert_unchanged((formula, family, smoother), data)


@seeded
@given(
    labels=st.lists(
        st.text("aZé .|~()'1", min_size=1, max_size=6)
        | st.sampled_from(["C", "Q", "class", "Intercept"]),
        min_size=len(NAMES),
        max_size=len(NAMES),
        unique=True,
    )
)
def test_column_names(formula, family, smoother, labels):
    quoted = {old: f"`{new}`" for old, new in zip(NAMES, labels, strict=True)}
    data = synthetic(family).set_axis(labels, axis=1)
    assert_unchanged((formula, family, smoother), data, quoted)


@seeded
@given(g=st.permutations("abc"), h=st.permutations("abcd"))
def test_reference_level(formula, family, smoother, g, h):
    orders = {"g": pd.CategoricalDtype(g), "h": pd.CategoricalDtype(h)}
    assert_unchanged((formula, family, smoother), synthetic(family).astype(orders))
