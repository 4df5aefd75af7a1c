"""The benchmark's cases: each is our work and its yardstick."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, ndtr

import mnartest
from tests.benchmarks import mixed
from tests.literal import literal_test
from tests.validation.designs import POISSON
from tests.validation.shapes import named_data
from tests.validation.synthetic import synthetic_data

KERNEL = {"smoother": "kernel", "debias": False, "scale": 1.0}
ANALYSIS = "y ~ arm + u"
RESAMPLES = 40


def regression(formula, data, family="gaussian"):
    chosen = getattr(sm.families, family.title())()
    return smf.glm(formula.replace("|", "+"), data, family=chosen).fit().summary()


def against_regression(formula, data, **options):
    return (
        lambda: mnartest.mar_test(formula, data, **options).summary(),
        partial(regression, formula, data, options.get("family", "gaussian")),
    )


def paper(n, **options):
    data = mnartest.simulate.paper_design(n, c1=0.2, rng=0)
    return against_regression("y ~ u | z", data, **options)


def ten_covariates(n, **design):
    rng = np.random.default_rng(0)
    formula, data, options = synthetic_data(rng, n, 10, effect=0.1, **design)
    return against_regression(formula, data, **options)


def with_outcome(rng, columns, mean, logit):
    """Return the frame, with a normal outcome that is observed with these log odds."""
    y = mean + rng.standard_normal(len(mean))
    seen = rng.random(len(y)) < expit(logit)
    return pd.DataFrame({**columns, "y": np.where(seen, y, np.nan)})


def corner(n):
    """A threshold in two covariates drives both response and the instrument."""
    rng = np.random.default_rng(0)
    return against_regression(*named_data("a corner in 2 of 3 covariates", rng, n=n))


def sites(n):
    rng = np.random.default_rng(0)
    site = rng.integers(min(100, n // 50), size=n)
    (u, noise), shifts = rng.standard_normal((2, n)), rng.normal(0, 0.3, (3, 100))
    z = 0.5 * u + shifts[0, site] + noise
    columns = {"u": u, "site": pd.Categorical(site), "z": z}
    mean, logit = z + 0.5 * u + shifts[1, site], 1.4 + 0.5 * u + shifts[2, site]
    return against_regression(
        "y ~ u + site | z", with_outcome(rng, columns, mean, logit)
    )


def wide(n):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((min(100, n // 50), n))
    index = u.sum(axis=0) / np.sqrt(len(u))
    z = 0.6 * index + rng.standard_normal(n)
    columns = {f"u{j}": values for j, values in enumerate(u)}
    data = with_outcome(rng, {**columns, "z": z}, z + index / 2, 1.5 + 0.8 * index)
    return against_regression(f"y ~ {' + '.join(columns)} | z", data)


def many_levels(n):
    rng, count = np.random.default_rng(0), min(500, n // 40)
    u, noise = rng.standard_normal((2, n))
    level = (count * ndtr(0.4 * u + 0.9 * noise)).astype(int)
    effects = np.linspace(-1.5, 1.5, count) + rng.normal(0, 0.3, count)
    columns = {"u": u, "z": pd.Categorical(level)}
    data = with_outcome(rng, columns, effects[level] + u / 2, 1.5 + 0.5 * u)
    return against_regression("y ~ u | z", data)


def literal(n):
    data = mnartest.simulate.paper_design(n, c1=0.2, rng=0)
    columns, bandwidths = data[["y", "u", "z"]], (n ** (-1 / 4), n ** (-1 / 3) / 2)
    return paper(n, **KERNEL)[0], lambda: literal_test(
        *columns.to_numpy().T, *bandwidths
    )


def trial(n):
    rng = np.random.default_rng(0)
    arm, u = rng.integers(2, size=n), rng.standard_normal(n)
    effect = 5 / np.sqrt(n / 4)  # significant, and within reach of a tipping point
    return with_outcome(rng, {"arm": arm, "u": u}, effect * arm + u, 1.2 + 0.6 * u)


def curve_and_tipping_point(data):
    analysis = mnartest.sensitivity(ANALYSIS, data, by="arm")
    return analysis.curve("arm", level=1), analysis.tipping_point("arm", level=1)


def sensitivity(n):
    data = trial(n)
    return partial(curve_and_tipping_point, data), partial(regression, ANALYSIS, data)


def with_instrument(n):
    data = trial(n).assign(z=np.random.default_rng(1).standard_normal(n))
    data["y"] += data["z"]
    options = {"by": "arm", "instrument": "z"}
    return (
        lambda: mnartest.sensitivity(ANALYSIS, data, **options).summary(),
        partial(regression, f"{ANALYSIS} + z", data),
    )


def fit_of_opt(n, family):
    """Return what fits the first ``n`` rows of a real trial, in a random order."""
    data = mnartest.datasets.load("opt").sample(n, random_state=0)
    if family == "binomial":
        data["depth5"] = np.sign(data["depth5"] - 2.7001).clip(0)
    formula = "depth5 ~ arm + clinic | depth1"
    return partial(mnartest.mar_test, formula, data, family=family)


def power(n, family="gaussian"):
    fit = fit_of_opt(n, family)
    return fit().power, fit


def bootstrap(n, family="gaussian"):
    fit = fit_of_opt(n, family)
    return (
        partial(fit().bootstrap, n_resamples=RESAMPLES),
        lambda: [fit() for _ in range(RESAMPLES)],
    )


def has_r_package(name):
    if shutil.which("Rscript") is None:
        return False
    check = ["Rscript", "-e", f"library({name})"]
    return subprocess.run(check, capture_output=True, check=False).returncode == 0


@dataclass(frozen=True)
class Timed:
    """The seconds that a yardstick measured for itself, without its start-up."""

    seconds: float


def mice(n):
    data = trial(n)

    def yardstick():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "trial.csv"
            data.to_csv(path, index=False)
            script = Path(__file__).with_name("mice_curve.R")
            return Timed(float(subprocess.check_output(["Rscript", script, path])))

    return partial(curve_and_tipping_point, data), yardstick


def jackknife(n):
    data = mixed.trial_data(n)
    return partial(mixed.strategies, data), lambda: Timed(mixed.gls_seconds(data))


def visits(rows):
    """300 subjects, who miss a tenth of their visits."""
    rng, count = np.random.default_rng(0), max(rows // 300, 3)
    subjects = {"id": range(300), "arm": [0, 1] * 150, "base": rng.normal(size=300)}
    data = pd.DataFrame(subjects).merge(pd.Series(range(count), name="visit"), "cross")
    y = data["base"] + rng.standard_normal(len(data))
    data["y"] = y.mask(rng.random(len(y)) < 0.1)
    formula = "y ~ arm + lag(y) | base"
    return partial(mnartest.mar_test, formula, data, subject="id", time="visit"), None


def describe(n):
    """Fifty correlated columns, of which ten have gaps."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((50, n))
    values += rng.standard_normal(n)
    values[:10][rng.random((10, n)) < 0.1] = np.nan
    data = pd.DataFrame(values.T, columns=[f"v{j}" for j in range(50)], copy=False)
    return lambda: mnartest.describe_missing(data).summary(), None


@dataclass(frozen=True)
class Job:
    """One kind of case.

    Attributes
    ----------
    title : its name in the tables.
    table : which of them it goes in.
    build : takes n, and returns our work and the yardstick's, if there is one.
    rounds : each n, and how many times it is timed.
    r_package : the one that the yardstick needs, if it runs in R.
    """

    title: str
    table: str
    build: Callable
    rounds: dict[int, int]
    r_package: str | None = None


SIZES, TRIAL = {1000: 21, 100_000: 3}, {823: 3}
JOBS = {
    "paper": Job("the paper's", "ratios", paper, SIZES | {10**6: 3, 10**7: 1}),
    "gaussian": Job(
        "10 covariates, Gaussian", "ratios", ten_covariates, SIZES | {10**6: 1}
    ),
    "binomial": Job(
        "10 covariates, binomial",
        "ratios",
        partial(ten_covariates, family="binomial"),
        SIZES,
    ),
    "poisson": Job(
        "10 covariates, Poisson", "ratios", partial(ten_covariates, **POISSON), SIZES
    ),
    "corner": Job("hidden structure in two covariates", "ratios", corner, {10**6: 1}),
    "sites": Job("100 sites as a covariate", "ratios", sites, {400_000: 1}),
    "wide": Job("100 covariates", "ratios", wide, {100_000: 1}),
    "levels": Job("an instrument of 500 levels", "ratios", many_levels, {20_000: 1}),
    "kernel": Job(
        "the paper's design and settings (kernel)",
        "ratios",
        partial(paper, **KERNEL),
        {100_000: 1},
    ),
    "power": Job("`power()`", "waits", power, TRIAL),
    "power-binary": Job(
        "`power()`, binary outcome", "waits", partial(power, family="binomial"), TRIAL
    ),
    "bootstrap": Job("one resample of `bootstrap()`", "waits", bootstrap, TRIAL),
    "bootstrap-binary": Job(
        "one resample, binary outcome",
        "waits",
        partial(bootstrap, family="binomial"),
        TRIAL,
    ),
    "sensitivity": Job("curve and tipping point", "sensitivity", sensitivity, SIZES),
    "instrument": Job(
        "summary, with an instrument", "sensitivity", with_instrument, {10**6: 1}
    ),
    "mixed": Job(
        "five strategies, n subjects with 10 visits",
        "growth",
        mixed.ten_visits,
        {10_000: 1, 100_000: 1},
    ),
    "visits": Job(
        "`mar_test`, 300 subjects with n / 300 visits",
        "growth",
        visits,
        {15_000: 3, 60_000: 3},
    ),
    "describe": Job("`describe_missing`, 50 columns", "growth", describe, {10**6: 1}),
    "mice": Job(
        "a curve and tipping point, against R's mice", "rivals", mice, {1000: 1}, "mice"
    ),
    "jackknife": Job(
        "five strategies, against a jackknife of R's `gls`",
        "rivals",
        jackknife,
        {172: 1},
        "nlme",
    ),
    "literal": Job(
        "the Hausman test, against the paper's double sums",
        "rivals",
        literal,
        {500: 1, 2000: 1},
    ),
}
