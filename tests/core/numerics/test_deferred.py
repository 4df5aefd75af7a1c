"""Matrices that are computed by blocks act as the arrays that they stand for."""

import pickle

import numpy as np
import pandas as pd
import pytest

from mnartest import datasets, mar_test
from mnartest._core.numerics import deferred
from mnartest._core.numerics.blocks import gram
from tests.core.helpers import assert_close
from tests.validation.shapes import named_data
from tests.validation.synthetic import synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    "use",
    [
        lambda a: a[2:5][:, 10:900:7],
        lambda a: a[3],
        lambda a: a[:4].mean(axis=1),
        lambda a: a @ np.arange(9000.0),
        lambda a: np.ones((2, 20)) @ (1 - a),
        lambda a: np.array(list(a)),
        lambda a: a.T,
        lambda a: gram(a, np.arange(9000.0)),
        lambda a: pickle.loads(pickle.dumps(a)),
    ],
)
def test_it_acts_as_its_array(use):
    array = np.random.default_rng(0).standard_normal((20, 9000))
    standing_in = deferred.Deferred(array.shape, lambda rows: array[:, rows])
    assert_close(use(standing_in), use(array), 1e-12)


@pytest.mark.parametrize(
    "use",
    [
        lambda a: a[:, 9],
        lambda a: a[:, 0],
        lambda a: a[np.arange(50) % 2 == 0],
        lambda a: np.array(list(a.T[:7])),
        lambda a: a @ np.arange(10.0),
        lambda a: pd.DataFrame(a).to_numpy(),
        lambda a: np.hstack([a, a]),
        lambda a: pickle.loads(pickle.dumps(a)),
    ],
)
def test_packed_indicators_act_as_their_table(use, monkeypatch):
    monkeypatch.setattr(deferred, "_KEPT_ENTRIES", 0)
    table = np.random.default_rng(0).standard_normal((50, 10))
    table[:, :8] = table[:, :8] > 0
    assert isinstance(deferred.packed(table), deferred.Packed)
    np.testing.assert_allclose(use(deferred.packed(table)), use(table))


def test_it_cannot_be_changed():
    matrix = deferred.Deferred((1, 5), lambda rows: np.ones((1, 5))[:, rows])
    with pytest.raises(ValueError, match="read-only"):
        matrix += 1


def problem(name):
    rng = np.random.default_rng(0)
    if name == "hidden":
        return (*named_data("a corner in 2 of 3 covariates", rng, n=5000), {})
    return synthetic_data(rng, 600, 5, effect=0.3, clusters=40 * (name == "clusters"))


@pytest.mark.parametrize("name", ["plain", "clusters", "hidden"])
def test_a_whole_fit_is_the_same_with_nothing_kept(name, monkeypatch):
    formula, data, options = problem(name)
    kept = mar_test(formula, data, **options)
    expected = str(kept.summary())
    monkeypatch.setattr(deferred, "_KEPT_ENTRIES", 0)
    res = mar_test(formula, data, **options)
    assert isinstance(res._fitted.analysis.mnar.influence, deferred.Deferred)
    assert str(res.summary()) == expected
    assert res.statistic == pytest.approx(kept.statistic, rel=1e-9)
    assert_close(res.mnar.influence.to_numpy(), kept.mnar.influence.to_numpy(), 1e-9)


def test_every_analysis_is_the_same_with_packed_indicators(monkeypatch):
    data = datasets.load("opt")

    def everything():
        res = mar_test("depth5 ~ arm + clinic | depth1", data)
        sens = res.sensitivity(by="arm")
        numbers = [res.mar.predict(), sens.weights(), sens.impute(2)[1]["depth5"]]
        return res, f"{res.summary()}{sens.summary()}", np.concatenate(numbers)

    _, text, numbers = everything()
    monkeypatch.setattr(deferred, "_KEPT_ENTRIES", 0)
    res, *found = everything()
    assert isinstance(res._fitted.design.exog, deferred.Packed)
    assert found[0] == text
    np.testing.assert_allclose(found[1], numbers)
