"""Coverage of 95% intervals: the MNAR coefficients, the selection effect, the means."""

import numpy as np
import pandas as pd

import mnartest
from tests.validation.common import replicate, save
from tests.validation.designs import BINOMIAL, POISSON
from tests.validation.paper_tables import paper_model
from tests.validation.synthetic import synthetic_data, synthetic_model

EFFECT_DESIGNS = {
    "Gaussian": {"effect": 0.5},
    "Gaussian, MAR": {"effect": 0.0},
    "Gaussian, 5 covariates": {"covariates": 5, "effect": 0.5},
    "skewed errors and a wrong mean": {
        "errors": "skewed",
        "wrong_mean": True,
        "effect": 0.5,
    },
    "binomial": {**BINOMIAL, "effect": 1.2},
    "Poisson": {**POISSON, "effect": 0.3},
    "weights and 100 clusters": {"weights": True, "clusters": 100, "effect": 0.5},
}
MEANS = ["complete-case", "mar", "mnar"]


def covers_coefficients(res):
    """Every true coefficient is 1 in the paper's design with b_z = 1."""
    low, high = res.mnar.conf_int().to_numpy().T
    return dict(zip(["intercept", "u", "z"], (low < 1) & (high > 1), strict=True))


def run_coefficients():
    fits = replicate(
        "coverage",
        paper_model,
        {"n": [1000, 10_000], "f": ["linear", "quadratic", "threshold"], "c1": 0.5},
        fits={"known": {"scale": 1.0}, "joint": {"scale": "joint"}},
        measure=covers_coefficients,
        replications=500,
    )
    groups = fits.groupby(["n", "f", "fit"], sort=False)
    table = 100 * groups[["intercept", "u", "z"]].mean()
    table = table.assign(replications=groups.size(), failed=groups["error"].count())
    save(table.reset_index(), "coverage")


def effect_model(design, rng):
    return synthetic_model(rng, **EFFECT_DESIGNS[design])


def intervals(res):
    bounds = res.mean()[["lower", "upper"]]
    bounds.loc["selection"] = res.selection.conf_int()
    return {f"{name} {end}": value for (name, end), value in bounds.stack().items()}


def truths(design):
    """Take the true means from one very large draw of the whole population."""
    settings = design | {"n": 2_000_000, "weights": False}
    if "clusters" in design:
        settings["clusters"] = 500_000
    frame = synthetic_data(np.random.default_rng(0), **settings)[1]
    mean = frame["y_full"].mean()
    return {"selection": design["effect"], **dict.fromkeys(MEANS, mean)}


def run_effects():
    fits = replicate(
        "effects",
        effect_model,
        {"design": list(EFFECT_DESIGNS)},
        measure=intervals,
        replications=500,
    )
    rows = []
    for name, table in fits.groupby("design", sort=False):
        # An interval that could not be computed counts as a miss.
        covered = {
            part: 100
            * ((table[f"{part} lower"] < x) & (x < table[f"{part} upper"])).mean()
            for part, x in truths(EFFECT_DESIGNS[name]).items()
        }
        counts = {
            "replications": len(table),
            "failed": table["selection lower"].isna().sum(),
        }
        rows.append({"design": name, **covered, **counts})
    save(pd.DataFrame(rows), "effects")

    data = mnartest.datasets.load("nwtco")
    formula = "unfav_casecohort ~ stage + age | unfav_local"
    res = mnartest.mar_test(formula, data, family="binomial")
    table = res.mean().rename(columns={"mean": "estimate"})
    table["truth"] = data["unfav_true"].mean()
    effect, (lower, upper) = res.selection, res.selection.conf_int()
    table.loc["selection"] = effect.estimate, effect.bse, lower, upper, true_odds(data)
    save(table.rename_axis("quantity").reset_index(), "nwtco")


def true_odds(data):
    import statsmodels.formula.api as smf

    data = data.assign(seen=data["unfav_casecohort"].notna().astype(int))
    fit = smf.logit("seen ~ unfav_true + stage + age", data).fit(disp=False)
    return fit.params["unfav_true"]
