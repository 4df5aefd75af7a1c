"""The power calculation against simulation, and the bootstrap in small samples."""

from functools import cache, partial

import numpy as np
import pandas as pd
import patsy
from scipy import optimize, special

import mnartest
from tests.validation.common import FAILED, load, percent_below, replicate, save
from tests.validation.designs import POISSON
from tests.validation.pages import markdown
from tests.validation.synthetic import synthetic_data, synthetic_model

REPLICATIONS = 300
SMALL_SAMPLES = {
    "n = 80, 30% missing": {"n": 80, "missing": 0.3},
    "n = 200, 15 clusters": {"n": 200, "clusters": 15},
}


def synthetic_pilot(**design):
    formula, frame, options = synthetic_data(np.random.default_rng(0), **design)
    return frame, formula, options


def real_pilot(name, formula, **options):
    return mnartest.datasets.load(name), formula, options


SOURCES = {
    "synthetic, n = 100, 48% missing": partial(
        synthetic_pilot, n=100, missing=0.48, strength=0.6
    ),
    "synthetic, n = 1,000, binomial": partial(synthetic_pilot, family="binomial"),
    "synthetic, n = 300, Poisson": partial(synthetic_pilot, n=300, **POISSON),
    "opt": partial(real_pilot, "opt", "depth5 ~ arm + clinic | depth1"),
}


@cache
def pilot_of(name):
    frame, formula, options = SOURCES[name]()
    return mnartest.mar_test(formula, frame, **options)


@cache
def population(name, effect):
    """Return the pilot's rows with their means, and the log odds at an outcome of 0.

    This is the alternative that ``power`` describes, built apart from it: by drawing
    outcomes, and by matching the shares observed in a regression on the covariates.
    """
    frame, formula, _ = SOURCES[name]()
    res, rng = pilot_of(name), np.random.default_rng(0)
    mean, seen = res.mar.predict().to_numpy(), frame[res.model.endog_names].notna()
    u = patsy.dmatrix(formula.split("~")[1].split("|")[0], frame).view(np.ndarray)
    y = draw_outcome(res, np.tile(mean, (200, 1)), rng)

    def gap(a):
        return (special.expit(u @ a + effect * y).mean(axis=0) - seen.to_numpy()) @ u

    start = -effect * np.linalg.lstsq(u, mean, rcond=None)[0]
    solution = optimize.root(gap, start)
    assert solution.success
    return frame, mean, u @ solution.x


def draw_outcome(res, mean, rng):
    if res.model.family == "gaussian":
        return rng.normal(mean, res.mar.scale**0.5)
    return (
        rng.binomial(1, mean) if res.model.family == "binomial" else rng.poisson(mean)
    )


def study_like(pilot, effect, rng):
    (frame, mean, level), res = population(pilot, effect), pilot_of(pilot)
    rows = rng.integers(len(frame), size=len(frame))
    y = draw_outcome(res, mean[rows], rng)
    seen = rng.random(len(y)) < special.expit(level[rows] + effect * y)
    data = frame.iloc[rows].assign(**{res.model.endog_names: np.where(seen, y, np.nan)})
    return mnartest.MARTest.from_formula(
        res.model.formula, data, family=res.model.family
    )


def run_power():
    rows = []
    for name in SOURCES:
        res = pilot_of(name)
        shown = res.power().pivot(index="effect", columns="test", values="power")
        shown = shown[["robust", "hausman"]]
        shown = shown.iloc[[8, 16, 28]]
        local = res.power(shown.index, method="local").query("test == 'hausman'")
        cells = {"pilot": name, "effect": shown.index.round(8).tolist()}
        fits = replicate("power", study_like, cells, replications=REPLICATIONS)
        table = percent_below(fits, list(cells), list(shown.columns), is_null=False)
        for test in shown:
            table[f"predicted_{test}"] = 100 * shown[test].to_numpy()
        rows.append(table.assign(local=100 * local["power"].to_numpy()))
    save(pd.concat(rows).reset_index(), "power")


def small_model(design, rng):
    return synthetic_model(rng, **SMALL_SAMPLES[design])


def bootstrapped(res):
    # 19 resamples is the least number at which "p <= 0.05" is an exact 5% test.
    seed = abs(hash(res.statistic))
    boot = res.bootstrap(n_resamples=19, rng=seed)
    return {
        "hausman": res.pvalue,
        "robust": res.robust_pvalue,
        "boot_hausman": boot.pvalue - 1e-9,
        "boot_robust": boot.robust_pvalue - 1e-9,
    }


def run_bootstrap():
    cells = {"design": list(SMALL_SAMPLES)}
    fits = replicate(
        "bootstrap", small_model, cells, measure=bootstrapped, replications=REPLICATIONS
    )
    columns = ["hausman", "robust", "boot_hausman", "boot_robust"]
    save(
        percent_below(fits, "design", columns, is_null=True).reset_index(), "bootstrap"
    )


STUDIES = {"power": run_power, "bootstrap": run_bootstrap}
COLUMNS = {
    "power": {
        "pilot": "Pilot",
        "effect": ("Effect", ".2f"),
        "predicted_robust": "Robust, predicted",
        "robust": "Simulated",
        "predicted_hausman": "T, predicted",
        "hausman": "Simulated",
        "local": "T, Theorem 4",
    },
    "bootstrap": {
        "design": "Design",
        "robust": "Robust",
        "boot_robust": "Robust, bootstrap",
        "hausman": "T",
        "boot_hausman": "T, bootstrap",
    },
}


def tables():
    return {name: markdown(load(name), own | FAILED) for name, own in COLUMNS.items()}
