"""Situations whose whole wording is held in situations.txt.

After a deliberate change run ``python -m tests.present.situations``, and read the
difference as a sceptical reviewer would.
"""

import textwrap
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import mnartest
from mnartest import mar_test, sensitivity
from mnartest._present.sensitivity.sentences import conclusion
from mnartest.datasets import load

STORED = Path(__file__).with_suffix(".txt")
VISITS = {"subject": "id", "time": "month"}
SURVEY = {"weights": "finalwgt", "strata": "stratid", "groups": ["stratid", "psuid"]}


def trial(effect=0.5, selection=0.0, direct=0.0, intercept=1.0, n=900):
    """A synthetic trial of three arms, with an outcome of each kind."""
    rng = np.random.default_rng(0)
    arm = rng.choice(["placebo", "low", "high"], n)
    age, z, noise = rng.normal(size=(3, n))
    y = effect * (arm != "placebo") + 0.5 * age + z + noise
    logit = intercept + 0.3 * age + selection * y + direct * z
    seen = np.where(rng.random(n) < expit(logit), 1, np.nan)
    return pd.DataFrame(
        {
            "arm": pd.Categorical(arm, ["placebo", "low", "high"]),
            "age": 50 + 10 * age,
            "z": z,
            "faint": 0.1 * z + rng.normal(size=n),
            "y": y * seen,
            "cured": (y > 0.5) * seen,
            "events": rng.poisson(np.exp(0.4 * y)) * seen,
        }
    )


SITUATIONS = {
    "not rejected": lambda: mar_test("y ~ arm + age | z", trial(n=3000)),
    "not rejected, little power": lambda: mar_test(
        "weight ~ base_wt | bmi", load("synthetic_weight_trial")
    ),
    "weak instrument": lambda: mar_test("y ~ arm + age | faint", trial()),
    "rejected, same conclusion": lambda: mar_test(
        "y ~ arm + age | z", trial(selection=0.5)
    ),
    "rejected, a direct effect": lambda: mar_test("y ~ 1 | z", trial(direct=0.4)),
    "rejected, regression wrong": lambda: mar_test(
        "depth5 ~ arm + clinic | depth1", load("opt")
    ),
    "rejected, no sound estimate": lambda: mar_test(
        "y ~ arm + age + z | faint", trial().eval("faint = faint + 0.5 * (y == y)")
    ),
    "test with visits": lambda: mar_test(
        "bdi ~ arm + lag(bdi) | baseline", load("btheb"), **VISITS
    ),
    "survey with a test": lambda: mar_test(
        "y ~ arm + age | z + faint",
        trial(selection=0.5).assign(w=np.arange(900) % 3 + 1, psu=np.arange(900) % 40),
        weights="w",
        groups="psu",
    ),
    "tipping point without by": lambda: sensitivity("depth5 ~ 0 + arm", load("opt")),
    "not significant": lambda: sensitivity("y ~ arm + age", trial(0.0), by="arm"),
    "no tipping point": lambda: sensitivity("y ~ arm", trial(2.0, intercept=2.5)),
    "slope": lambda: sensitivity("y ~ log(age) + arm", trial()),
    "binary": lambda: sensitivity("cured ~ arm + z", trial(), family="binomial"),
    "counts": lambda: sensitivity("events ~ arm + z", trial(), family="poisson"),
    "percentage": lambda: sensitivity("cured ~ 1", trial(), family="binomial"),
    "survey mean": lambda: sensitivity("zinc ~ 1", load("nhanes2"), **SURVEY),
    "visits": lambda: sensitivity("bdi ~ arm + baseline", load("btheb"), **VISITS),
    "mixed model": lambda: sensitivity(
        "bdi ~ arm + baseline",
        load("btheb"),
        by="arm",
        estimator="mmrm",
        reference="control",
        **VISITS,
    ),
    "margin": lambda: sensitivity("y ~ arm + age + z", trial(), by="arm"),
}
ASKED = {"margin": {"term": "arm[T.high] - arm[T.low]", "null": -0.5}}


def text_of(name):
    """Return the short summary, and for a test the paragraph of its report too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mnartest.MNARTestWarning)
        results = SITUATIONS[name]()
        text = str(results.summary(**ASKED.get(name, {})))
        if hasattr(results, "verdict"):
            text += "\n\nResults:\n" + textwrap.fill(
                conclusion(results._view().answer), 80
            )
    return text


if __name__ == "__main__":
    parts = (f"### {name}\n{text_of(name)}\n" for name in SITUATIONS)
    STORED.write_text("".join(parts), encoding="utf-8")
