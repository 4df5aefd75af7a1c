"""Coverage under a departure from MAR, and the level and power of the instrument test.

The first study deletes outcomes from the complete cases of the real data sets. The
others are synthetic.
"""

from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import mnartest
from mnartest import MARTest
from tests.validation import extensions, pages
from tests.validation.common import RESULTS, replicate, save

REPLICATIONS = 500
IMPUTATIONS = 10
FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}

# The data set, the outcome, the covariates (the first drives deletion too), the
# instrument and the family.
REAL = {
    "`nhanes_bodyfat`": ("nhanes_bodyfat", "bodyfat", "age + female", "bmi"),
    "`nhefs`": ("nhefs", "wt82", "age + sex + qsmk", "wt71"),
    "`mroz`, log wage": ("mroz", "lwage", "exper + age + kidslt6 + nwifeinc", "educ"),
    "`mroz`, wage": ("mroz", "wage", "exper + age + kidslt6 + nwifeinc", "educ"),
    "`nwtco`": ("nwtco", "unfav_true", "age + stage", "unfav_local", "binomial"),
    "`opt`": ("opt", "depth5", "age + arm + clinic", "depth1"),
    "`nhanes2`": ("nhanes2", "zinc", "highbp + diabetes", "C(race)"),
}
REAL_ROWS, REAL_EFFECTS = 2000, [0.0, -0.6]
FITS = ("mar", "mnar", "adjusted")


@cache
def population(name):
    """Return the complete cases, the formula, its family and its true coefficients."""
    source, outcome, covariates, instrument, family = (*REAL[name], "gaussian")[:5]
    formula = f"{outcome} ~ {covariates} | {instrument}"
    data, plain = mnartest.datasets.load(source), formula.replace("|", "+")
    fit = sm.GLM.from_formula(plain, data, family=FAMILIES[family]).fit()
    data = data.loc[fit.model.data.row_labels]
    return data.reset_index(drop=True), formula, family, fit.params


def real_model(data, effect, rng):
    frame, formula, family, truth = population(data)
    outcome, driver = REAL[data][1], REAL[data][2].split()[0]
    both = frame[[driver, outcome]]
    logit = 1 + ((both - both.mean()) / both.std()).to_numpy() @ [0.5, effect]
    rows = rng.integers(len(frame), size=REAL_ROWS)
    sample = frame.iloc[rows].reset_index(drop=True)
    sample[outcome] = sample[outcome].where(rng.random(REAL_ROWS) < expit(logit[rows]))
    model = MARTest.from_formula(formula, sample, family=family)
    model.truth = truth
    return model


def covered(fit, truth, label):
    """An interval that could not be computed counts as a miss."""
    low, high = fit.conf_int().loc[truth.index].to_numpy().T
    inside = (low < truth) & (truth < high)
    return {f"{label}|{term}": hit for term, hit in inside.items()}


def worst(table, label):
    """Return the coverage of the worst coefficient. A failed fit counts as a miss."""
    hits = table.filter(regex=rf"^{label}\|").dropna(axis=1, how="all")
    return 100 * hits.fillna(0).mean().min()


def real_measure(res):
    found = {}
    for name in FITS:
        found |= covered(getattr(res, name), res.model.truth, name)
    fit = res._fitted.adjusted_fit
    return found | {"warned": any(n.warn for n in fit.notes), "none": not fit.exists}


def summarise(fits, by, labels, shares=()):
    rows = []
    for key, table in fits.groupby(by, sort=False):
        row = dict(zip(by, key, strict=True))
        row |= {label: worst(table, label) for label in labels}
        row |= {name: 100 * table[name].mean() for name in shares}
        rows.append(
            row | {"replications": len(table), "failed": table["error"].count()}
        )
    return pd.DataFrame(rows)


def run(name, generator, cells, measure):
    return replicate(name, generator, cells, measure=measure, replications=REPLICATIONS)


def run_real():
    cells = {"data": list(REAL), "effect": REAL_EFFECTS}
    fits = run("adjusted", real_model, cells, real_measure)
    save(summarise(fits, list(cells), FITS, ["warned", "none"]), "adjusted")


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
    return covered(fit, truth, "at") | covered(pooled(frames, family), truth, "pooled")


def run_stated():
    cells = [
        {"family": family, "n": 200, "scale": scale}
        for family in FAMILIES
        for scale in ("shift", "selection")
    ]
    cells.append({"family": "gaussian", "n": 1000, "scale": "estimated"})
    fits = run("departures", stated_model, cells, stated_measure)
    save(summarise(fits, list(cells[0]), ["at", "pooled"]), "departures")


# Designs of the study of surveys, visits and gaps: whether MAR holds, the analysis, its
# true departure and its true coefficients. The arm's effect builds up over the visits.
STUDY_DESIGNS = {
    "32 strata of 2 clusters": (False, None, -0.5, {"x": 0.5, "marker": 0.5}),
    "jackknife weights": (False, None, -0.5, {"x": 0.5, "marker": 0.5}),
    "4 visits, 150 subjects": (True, "y ~ arm + baseline", 0, {"arm": 1 - 0.5**3}),
    "8 visits, with returns": (True, "y ~ arm + baseline", 0, {"arm": 1 - 0.5**7}),
    "gaps in a covariate": (False, None, -0.6, {"arm": 0.5}),
}


def design_model(design, rng):
    model = extensions.model(design, STUDY_DESIGNS[design][0], rng)
    model.design = design
    return model


def design_measure(res):
    _, formula, effect, truth = STUDY_DESIGNS[res.model.design]
    fit = res.sensitivity(formula).at(selection=effect)
    return covered(fit, pd.Series(truth), "at")


def run_designs():
    cells = {"design": list(STUDY_DESIGNS)}
    fits = run("departure_designs", design_model, cells, design_measure)
    save(summarise(fits, ["design"], ["at"]), "departure_designs")


def selecting(d):
    return 1.3 + 0.5 * d.x - 0.5 * d.y


# The options of ``trial``, the instruments, and the true selection effect, if any.
INSTRUMENTS = {
    "valid, n = 200": ({"n": 200}, "z", -0.5),
    "valid": ({}, "z", -0.5),
    "valid, MAR": ({"logit": lambda d: 1 + 0.5 * d.x}, "z", 0.0),
    "valid, binary outcome": ({"family": "binomial", "strength": 1.0}, "z", -0.5),
    "valid, count outcome": ({"family": "poisson"}, "z", -0.5),
    "valid but weak": ({"strength": 0.08}, "z", -0.5),
    "valid but irrelevant": ({"strength": 0.0}, "z", -0.5),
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
        "rejected": res.instrument_test.pvalue < 0.05,
        "covered": np.nan if effect is None else low < effect < high,
        "unbounded": np.isinf(high - low),
    }


def run_instruments():
    cells = {"design": list(INSTRUMENTS)}
    fits = run("instrument_test", instrument_model, cells, instrument_measure)
    table = summarise(fits, ["design"], [], ["rejected", "covered", "unbounded"])
    save(table, "instrument_test")


STUDIES = {
    "adjusted": run_real,
    "departures": run_stated,
    "departure_designs": run_designs,
    "instrument_test": run_instruments,
}
FAILED = {"failed": ("Failed", "d")}
COLUMNS = {
    "adjusted": {
        "data": "Data",
        "effect": "Selection",
        "mar": "`res.mar`",
        "mnar": "`res.mnar`",
        "adjusted": "`res.adjusted`",
        "warned": "Warned",
        "none": "No estimate",
    },
    "departures": {
        "family": "Family",
        "n": ("Rows", ",d"),
        "scale": "Departure",
        "at": "The fit",
        "pooled": "Pooled imputations",
    },
    "departure_designs": {"design": "Design", "at": "Coverage"},
    "instrument_test": {
        "design": "Instrument",
        "rejected": "Test rejects",
        "covered": "Range covers",
        "unbounded": "Range unbounded",
    },
}


def tables():
    return {
        name: pages.markdown(pd.read_csv(RESULTS / f"{name}.csv"), columns | FAILED)
        for name, columns in COLUMNS.items()
    }
