import copy
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mnartest._base.errors import MNARTestError
from tests.design.helpers import build_design


def round_trip(design):
    return pickle.loads(pickle.dumps(design))


@pytest.mark.parametrize(
    "right",
    [
        "u + g | z + u:z",
        "poly(x, 3) + scale(u) | ns(z, 3)",
        "center(u):g + standardize(w) | bs(z, 4)",
        "cr(x, df=3, constraints='center') | scale(log(z))",
        "C(k, Sum) + relevel(g, 'c') + I(u > 0) | h",
        "I(x - x.mean()) + I(u / sd(u)) | I(z > np.median(z))",
        "cut(x, np.quantile(x, [0, 0.5, 1]) + c(-1, 0, 1), labels=c('lo', 'hi')) | z",
    ],
)
def test_new_rows_are_coded_as_in_training_even_after_pickling(right, data):
    design = build_design(f"y ~ {right}", data)
    for encoder in (design.encoder, round_trip(design).encoder):
        for rows in ([7], [30, 2, 11]):
            new = data.drop(columns="y").iloc[rows]
            assert_allclose(encoder.exog(new), design.exog[rows], atol=1e-12)


def test_missing_input_gives_a_row_of_nan(data):
    encoder = build_design("y ~ u + g | z", data).encoder
    new = {"u": [1, None, 3], "g": ["c", "a", None], "z": [2, 2, 2]}
    assert_allclose(encoder.exog(new), [[1, 0, 1, 1, 2], [np.nan] * 5, [np.nan] * 5])
    assert np.isnan(encoder.exog({"u": [1], "g": [None], "z": [2]})).all()
    assert encoder.exog(data[:0]).shape == (0, 5)


def test_levels_match_across_dtypes(data):
    design = build_design(
        "y ~ k + flag | z", data.assign(flag=data.u > 0).astype({"k": "category"})
    )
    exog = design.encoder.exog({"k": [3.0], "flag": [1], "z": [True]})
    assert_allclose(exog, [[1, 0, 1, 0, 1, 1]])


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ({"x": [1], "g": ["d"], "z": [1]}, "'g' holds 'd', not among the levels"),
        ({"x": ["high"], "g": ["a"], "z": [1]}, "'x' held numbers"),
        ({"x": [0], "g": ["a"], "z": [1]}, "undefined or infinite"),
        ({"x": [1], "g": ["a"]}, "no column 'z'"),
    ],
)
def test_bad_new_data(new, words, data):
    with pytest.raises(MNARTestError, match=words):
        build_design("y ~ log(x) + g | z", data).encoder.exog(new)


def test_callers_modules_functions_and_settings_survive_pickling(data):
    namespace = {"math": math, "root": np.cbrt, "order": ["c", "b", "a"]}
    formula = "y ~ x.map(math.log) + root(u) + C(g, levels=order) | z"
    design = build_design(formula, data, namespace=namespace)
    namespace["order"].clear()
    assert_allclose(round_trip(design).encoder.exog(data), design.exog)


def test_unpicklable_function_costs_only_later_predictions(data):
    design = build_design("y ~ f(x) | z", data, namespace={"f": lambda v: v**2})
    assert_allclose(copy.deepcopy(design).encoder.exog(data)[:, 1], data.x**2)
    restored = round_trip(round_trip(design))
    assert_allclose(restored.exog, design.exog)
    with pytest.raises(MNARTestError, match=r"'f\(x\)' uses a function of your own"):
        restored.encoder.exog(data)
