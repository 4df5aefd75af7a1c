"""How often the intervals around bounds cover a true value that lies on a bound."""

import numpy as np
import pandas as pd
from scipy import special

import mnartest
from tests.validation.common import RESULTS, save
from tests.validation.pages import markdown

REPLICATIONS = 1000
DESIGNS = {
    "normal, 70% and 85% observed": {},
    "the same, n = 100": {"n": 100},
    "70% and 72% observed": {"share": 0.72},
    "70% observed in both arms": {"share": 0.7},
    "log-normal": {"shape": np.exp},
    "binary": {"shape": lambda v: 1.0 * (v > 0.3)},
    "weights and 40 clusters": {"n": 800, "clusters": 40},
}
CONTROL_SHARE = 0.7


def trial(rng, n=400, share=0.85, shape=lambda v: v, clusters=None):
    """Return a synthetic trial with no effect, and the options of its design.

    The lowest outcomes are missing, and fewer of them with treatment. So those who are
    observed only with treatment have the lowest values, which is Lee's extreme case.
    The outcome ``event`` is missing only where that flatters the treatment most.
    """
    frame, options = pd.DataFrame({"arm": np.arange(n) % 2}), {}
    latent = rng.standard_normal(n)
    if clusters:  # whole clusters are randomised
        frame["site"], frame["w"] = np.arange(n) % clusters, rng.uniform(0.3, 3, n)
        latent = 0.95 * latent + rng.normal(0, 0.0975**0.5, clusters)[frame["site"]]
        options = {"groups": "site", "weights": "w"}
    shares, rank = np.where(frame["arm"], share, CONTROL_SHARE), special.ndtr(latent)
    frame["y"] = np.where(rank > 1 - shares, shape(latent), np.nan)
    is_seen = np.where(frame["arm"], rank > 1 - shares, rank < shares)
    frame["event"] = np.where(is_seen, latent > 0, np.nan)
    return frame.assign(x=latent + rng.standard_normal(n)), options


def covers(rng, design):
    frame, options = trial(rng, **DESIGNS[design])
    lee = mnartest.sensitivity("y ~ arm", frame, **options).lee_bounds("arm", 0.05)
    binary = mnartest.sensitivity("event ~ arm + x", frame, **options)
    worst = binary.bounds("arm", 0, 1, 0.05)
    return {
        "lee": lee.lower <= 0 <= lee.upper,
        "worst": worst.lower <= 0 <= worst.upper,
    }


def coverage(seed, replications):
    rows = []
    for place, design in enumerate(DESIGNS):
        rng = np.random.default_rng([seed, place])
        marks = pd.DataFrame([covers(rng, design) for _ in range(replications)])
        rows.append({"design": design, **(100 * marks.mean())})
    return pd.DataFrame(rows)


STUDIES = {"bounds": lambda: save(coverage(2004, REPLICATIONS), "bounds")}


def tables():
    columns = {"design": "Design", "lee": "`lee_bounds`", "worst": "`bounds`"}
    return {"bounds": markdown(pd.read_csv(RESULTS / "bounds.csv"), columns)}
