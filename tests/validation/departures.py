"""Coverage under a departure from MAR, and the check of the instrument."""

from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import mnartest
from mnartest import MARTest
from tests.validation import pages
from tests.validation.common import (
    FAILED,
    covered,
    load,
    rejections,
    replicate,
    save,
    worst_coverage,
)

REPLICATIONS = 250
IMPUTATIONS = 5
FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


def run(name, generator, cells, measure):
    return replicate(name, generator, cells, measure=measure, replications=REPLICATIONS)


# The true selection effect, about 0.6 per standard deviation, and the true shift.
DEPARTURES = {"gaussian": (-0.5, 0.6), "binomial": (-1.2, 1.0), "poisson": (-0.35, 0.4)}


def trial(rng, n, family="gaussian", strength=0.5, second=0.0, logit=None, shift=0.0):
    """``logit`` gives the log odds of being observed, from the trial's frame."""
    arm, (x, z, z2) = rng.integers(2, size=n), rng.normal(size=(3, n))
    data = pd.DataFrame({"arm": arm, "x": x, "z": 0.4 * x + z, "z2": z2})
    eta = 0.3 + 0.5 * (arm + x) + strength * data["z"].to_numpy() + second * z2
    eta = eta * (0.6 if family == "poisson" else 1)

    def draw(eta):
        if family == "gaussian":
            return eta + rng.normal(size=n)
        if family == "binomial":
            return 1.0 * (rng.random(n) < expit(eta))
        return 1.0 * rng.poisson(np.exp(eta))

    data["y"] = draw(eta)
    seen = rng.random(n) < expit(logit(data))
    data["full"] = np.where(seen, data["y"], draw(eta + shift)) if shift else data["y"]
    data["y"] = data["y"].where(seen)
    return data


def departing(rng, n, family, scale):
    """About 30% are missing, by a selection effect, or at random and then shifted."""
    effect, shift = DEPARTURES[family]
    centre = {"gaussian": 0.55, "binomial": 0.6, "poisson": 1.6}[family]
    if scale == "shift":
        return trial(
            rng, n, family, logit=lambda d: 1 + 0.5 * d.x - 0.3 * d.z, shift=shift
        )
    return trial(
        rng, n, family, logit=lambda d: 1 + 0.5 * d.x + effect * (d.y - centre)
    )


@cache
def marginal_truth(family, scale):
    """The analysis leaves out z, so its truth comes from one very large draw."""
    data = departing(np.random.default_rng(0), 1_000_000, family, scale)
    return (
        sm.GLM.from_formula("full ~ arm + x", data, family=FAMILIES[family])
        .fit()
        .params
    )


def stated_model(family, n, scale, rng):
    data = departing(rng, n, family, scale)
    model = MARTest.from_formula("y ~ arm + x | z", data, family=family)
    model.scale, model.seed = scale, int(rng.integers(2**32))
    return model


def pooled(frames, family):
    """Each frame has the same design matrix, so it is built once."""
    exog = sm.add_constant(frames[0][["arm", "x"]]).rename(
        columns={"const": "Intercept"}
    )
    return mnartest.pool(
        sm.GLM(frame["y"], exog, FAMILIES[family]).fit(cov_type="HC0")
        for frame in frames
    )


def stated_measure(res):
    """An estimated departure is the instrument's, and is the default for imputing."""
    model, family = res.model, res.model.family
    if model.scale == "estimated":
        sens, departure = res.sensitivity("y ~ arm + x"), {}
        fit, truth = sens.adjusted, marginal_truth(family, "selection")
    else:
        departure = {model.scale: DEPARTURES[family][model.scale == "shift"]}
        sens = mnartest.sensitivity(
            "y ~ arm + x", model._data, auxiliary="z", family=family
        )
        fit, truth = sens.at(**departure), marginal_truth(family, model.scale)
    frames = sens.impute(IMPUTATIONS, model.seed, **departure)
    return covered(fit.conf_int(), truth, "at") | covered(
        pooled(frames, family).conf_int(), truth, "pooled"
    )


def run_stated():
    cells = [
        {"family": family, "n": 200, "scale": scale}
        for family in FAMILIES
        for scale in ("shift", "selection")
    ]
    cells.append({"family": "gaussian", "n": 1000, "scale": "estimated"})
    fits = run("departures", stated_model, cells, stated_measure)
    save(worst_coverage(fits, list(cells[0]), ["at", "pooled"]), "departures")


def selecting(d):
    return 1.3 + 0.5 * d.x - 0.5 * d.y


# The options of ``trial``, the instruments, and the true selection effect, if any.
INSTRUMENTS = {
    "valid, n = 200": ({"n": 200}, "z", -0.5),
    "valid": ({}, "z", -0.5),
    "valid, binary outcome": ({"family": "binomial", "strength": 1.0}, "z", -0.5),
    "valid, count outcome": ({"family": "poisson"}, "z", -0.5),
    "valid but weak": ({"strength": 0.08}, "z", -0.5),
    "two valid": ({"n": 2000, "second": 0.5}, "z + z2", -0.5),
    "one of two has a direct effect of 0.2": (
        {"n": 2000, "second": 0.5, "logit": lambda d: selecting(d) + 0.2 * d.z2},
        "z + z2",
        None,
    ),
    "U-shaped selection": (
        {"n": 2000, "logit": lambda d: 1.6 + 0.5 * d.x - 0.4 * (d.y - 0.5) ** 2},
        "z",
        None,
    ),
}


def instrument_model(design, rng):
    settings, instruments, effect = INSTRUMENTS[design]
    settings = {"n": 1000, "logit": selecting} | settings
    family = settings.get("family", "gaussian")
    formula = f"y ~ arm + x | {instruments}"
    model = MARTest.from_formula(formula, trial(rng, **settings), family=family)
    model.effect = effect
    return model


def instrument_measure(res):
    low, high = res.sensitivity().selection_range()
    effect = res.model.effect
    return {
        "pvalue": res.instrument_test.pvalue,
        "covered": np.nan if effect is None else low < effect < high,
        "unbounded": np.isinf(high - low),
    }


def run_instruments():
    cells = {"design": list(INSTRUMENTS)}
    fits = run("instrument_test", instrument_model, cells, instrument_measure)
    is_valid = fits["design"].map(lambda name: INSTRUMENTS[name][2] is not None)
    fits["rejected"] = rejections(fits["pvalue"], is_valid)
    fits["untested"] = fits["pvalue"].isna()
    shares = ["rejected", "untested", "covered", "unbounded"]
    table = worst_coverage(fits, ["design"], [], shares)
    table["covered"] = table["covered"].where(
        table["design"].isin(fits["design"][is_valid])
    )
    save(table, "instrument_test")


STUDIES = {
    "departures": run_stated,
    "instrument_test": run_instruments,
}
COLUMNS = {
    "departures": {
        "family": "Family",
        "n": ("Rows", ",d"),
        "scale": "Departure",
        "at": "The fit",
        "pooled": "Pooled imputations",
    },
    "instrument_test": {
        "design": "Instrument",
        "rejected": "Check rejects",
        "untested": "No p-value",
        "covered": "Range covers",
        "unbounded": "Range unbounded",
    },
}


def tables():
    return {
        name: pages.markdown(load(name), columns | FAILED)
        for name, columns in COLUMNS.items()
    }
