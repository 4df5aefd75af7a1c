"""The default estimator with visits, when the arms differ in how visits correlate.

The data are synthetic. No treatment has an effect, and dropout follows the last value.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import mnartest
from tests.validation.common import RESULTS, save
from tests.validation.pages import markdown

UNLIKE = {"correlations": (0.85, 0.4), "slopes": (-1.2, -0.3)}
ALIKE = {"correlations": (0.6, 0.6), "slopes": (-0.7, -0.7)}
DESIGNS = {
    "continuous, 600": UNLIKE | {"n": 600},
    "continuous, 3,000": UNLIKE | {"n": 3000},
    "continuous, 600, without by": UNLIKE | {"n": 600, "by": None},
    "continuous, 600, with gaps": UNLIKE | {"n": 600, "gaps": 0.1},
    "binary, 600": UNLIKE | {"n": 600, "family": "binomial"},
    "binary, 3,000": UNLIKE | {"n": 3000, "family": "binomial"},
    "count, 600": UNLIKE | {"n": 600, "family": "poisson"},
    "count, 3,000": UNLIKE | {"n": 3000, "family": "poisson"},
    "continuous, 60, 8 visits": UNLIKE | {"n": 60, "visits": 8},
    "the same, with arms alike": ALIKE | {"n": 60, "visits": 8},
}


def trial(
    rng, n, correlations, slopes, visits=4, family="gaussian", gaps=0.0, by="arm"
):
    """Return long data, and the options of their analysis."""
    arm, base = np.arange(n) % len(slopes), rng.standard_normal(n)
    correlation, slope = np.array(correlations)[arm], np.array(slopes)[arm]
    state, stays, outcomes = rng.standard_normal(n), np.ones(n, dtype=bool), []
    last = np.zeros(n)
    for visit in range(visits):
        noise = np.sqrt(1 - correlation**2) * rng.standard_normal(n)
        state = correlation * state + noise
        y = standardised = 0.4 * base + state
        if family == "binomial":
            y = (y > 0.3).astype(float)
            standardised = 2 * y - 0.8
        elif family == "poisson":
            y = rng.poisson(np.exp(0.8 + 0.6 * y))
            standardised = 1.5 * (np.log1p(y) - 1.1)
        if visit:
            stays &= rng.random(n) < expit(0.6 + np.log(visits) + slope * last)
        seen = stays & (rng.random(n) >= gaps * (0 < visit < visits - 1))
        last = np.where(seen, standardised, last)
        outcomes.append(np.where(seen, y, np.nan))
    frame = pd.DataFrame({"id": range(n), "arm": arm, "base": base})
    frame = frame.merge(pd.Series(range(visits), name="visit"), "cross")
    options = {"subject": "id", "time": "visit", "family": family, "by": by}
    return frame.assign(y=np.ravel(outcomes, order="F")), options


def arm_effect(rng, design):
    frame, options = trial(rng, **DESIGNS[design])
    try:
        fit = mnartest.sensitivity("y ~ arm + base", frame, **options).mar
    except mnartest.MNARTestError:
        return np.nan, np.nan, np.nan
    return fit.params["arm"], fit.bse["arm"], fit.pvalues["arm"]


def summarise(seed, replications, designs=DESIGNS):
    """A fit that fails counts as a false effect."""
    rows = []
    for place, design in enumerate(designs):
        rng = np.random.default_rng([seed, place])
        fits = [arm_effect(rng, design) for _ in range(replications)]
        estimates, errors, pvalues = np.transpose(fits)
        spread = np.nanstd(estimates, ddof=1)
        rows.append(
            {
                "design": design,
                "rejects": 100 * np.mean(~(pvalues >= 0.05)),
                "bias": np.nanmean(estimates) / spread,
                "ratio": np.sqrt(np.nanmean(errors**2)) / spread,
                "failed": np.isnan(pvalues).sum(),
                "replications": replications,
            }
        )
    return pd.DataFrame(rows)


STUDIES = {"dropout": lambda: save(summarise(2022, 500), "dropout")}


def tables():
    columns = {
        "design": "Outcome and subjects",
        "rejects": "False effects, %",
        "bias": ("Bias, in standard deviations", ".2f"),
        "ratio": ("Standard error over standard deviation", ".2f"),
        "failed": ("Failed", "d"),
    }
    return {"dropout": markdown(pd.read_csv(RESULTS / "dropout.csv"), columns)}
