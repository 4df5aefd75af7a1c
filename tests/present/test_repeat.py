"""The code that a report prints gives the report's numbers, whatever the options."""

import inspect

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.genmod import families

import mnartest
from mnartest._present import repeat

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
N = 240


def synthetic():
    rng = np.random.default_rng(3)
    x, z, a = rng.normal(size=(3, N))
    data = pd.DataFrame({"x": x, "z": z, "a b": a, "arm": np.tile(["p", "t"], N // 2)})
    seen = rng.random(N) < expit(1.2 + x / 2)
    data["y"] = np.where(seen, x + z + a + rng.normal(size=N), np.nan)
    data["k"] = np.where(seen, rng.negative_binomial(1, expit(-1 - z / 3)), np.nan)
    data["b"] = (data["y"] > 0).astype(float).where(seen)
    data["grade"] = np.digitize(data["y"], [-1, 1]) + 0 * data["y"]
    data["gap"] = data["x"].where(rng.random(N) < 0.9)
    data["w"], data["site"] = rng.uniform(0.5, 2, N), np.arange(N) // 8
    for k in range(12):
        data[f"r{k}"] = data["w"] * (data["site"] % 12 != k)
    data["id"], data["week"] = np.arange(N) % 80, 4 * (np.arange(N) // 80 + 1)
    return data.assign(half=data["site"] % 2, base=np.tile(z[:80], 3))


DATA, TEXT = synthetic(), np.str_
LONG = {"subject": "id", "time": "week"}
FIXED = families.NegativeBinomial(families.links.Identity(), alpha=np.float64(5))
MODELS = [
    ("k ~ arm", {"family": families.NegativeBinomial(alpha=5), "exposure": "w"}),
    ("k ~ arm", {"family": FIXED}),
    ("b ~ arm", {"family": families.Binomial(families.links.Probit())}),
    ("k ~ arm", {"family": "poisson", "link": "sqrt", "offset": DATA["w"] / 10}),
    ("grade ~ arm", {"family": "ordinal", "labels": {TEXT("arm"): TEXT("It's")}}),
    (TEXT("y ~ gap + w"), {"missing": TEXT("keep"), "basis": "I(w ** 2)"}),
    ("y ~ x", {"weights": TEXT("w"), "groups": [TEXT("site")], "strata": "half"}),
    ("y ~ x", {"weights": DATA["w"].to_numpy(), "subset": DATA["x"] < 1}),
    ("y ~ x", {"weights": "w", "replicates": "r*", "replicate_scale": np.ones(12)}),
    ("y ~ arm", {**LONG, "subset": "id > 3"}),
]
FITS = {"smoother": "kernel", "bandwidth": 0.4, "scale": 2.5, "debias": False}
STUDIES = [
    {"by": TEXT("arm"), "auxiliary": [TEXT("a b")], "instrument": ("z",)},
    {"instrument": "z", "direct_effect": np.float32(0.25), "dependence": "y > 1"},
    {"dependence": np.abs},
    {**LONG, "visit": np.int64(8)},
    {**LONG, "estimator": "mmrm", "by": "arm", "reference": TEXT("p")},
    {**LONG, "estimator": "mmrm", "by": "arm", "same_covariance": np.False_},
]


def run(blocks, options):
    """Run all but the last line, with only the variables that it says it needs."""
    code, needs = blocks
    names = {k: v for k, v in {"data": DATA, **options}.items() if k in needs}
    exec(code.text.rpartition("\nprint(")[0], names)
    return names


def assert_same(first, second):
    for name in ("complete_case", "mar", "adjusted"):
        ours, theirs = getattr(first, name), getattr(second, name)
        assert (ours is None) == (theirs is None)
        if ours is not None:
            pd.testing.assert_frame_equal(ours.conf_int(), theirs.conf_int(), rtol=1e-9)
    departure = {
        "selection": 0.1,
        "strategy": "JR" if first._study.request.reference else None,
    }
    fits = (sens.at(**departure).conf_int() for sens in (first, second))
    pd.testing.assert_frame_equal(*fits, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"), MODELS + [("y ~ arm + base", each) for each in STUDIES]
)
def test_a_sensitivity_analysis(formula, options):
    sens = mnartest.sensitivity(formula, DATA, **options)
    labels = sens._study.design.labels
    blocks = repeat.study_code(sens._study, alpha=0.05, labels=labels)
    again = run(blocks, options)["sens"]
    assert_same(sens, again)
    assert again._study.design.labels == labels


@pytest.mark.parametrize(
    ("formula", "options"), [*MODELS, ("y ~ x", FITS | {"estimator": "complete-case"})]
)
def test_a_test_and_the_analysis_after_it(formula, options):
    res = mnartest.mar_test(type(formula)(f"{formula} | z"), DATA, **options)
    sens = res.sensitivity(auxiliary=["a b"])
    blocks = repeat.study_code(sens._study, alpha=0.05, labels={})
    names = run(blocks, options)
    assert names["res"].robust_pvalue == pytest.approx(res.robust_pvalue, nan_ok=True)
    np.testing.assert_allclose(names["res"].mnar.bse, res.mnar.bse)
    assert_same(sens, names["sens"])


def test_every_option_is_tried_here():
    tried = {"formula", "data", *FITS, "estimator"}
    tried = tried.union(*STUDIES, *(options for _, options in MODELS))
    for function in (mnartest.sensitivity, mnartest.mar_test):
        assert set(inspect.signature(function).parameters) <= tried
