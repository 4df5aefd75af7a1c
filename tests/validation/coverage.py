"""Coverage of 95% intervals: the MNAR coefficients, the selection effect, the means."""

import numpy as np
import pandas as pd

import mnartest
from tests.validation.common import (
    FAILED,
    covered,
    load,
    replicate,
    save,
    worst_coverage,
)
from tests.validation.designs import BINOMIAL, POISSON
from tests.validation.pages import markdown
from tests.validation.paper_tables import paper_model
from tests.validation.synthetic import synthetic_data, synthetic_model

REPLICATIONS = 300
EFFECT_DESIGNS = {
    "Gaussian": {"effect": 0.5},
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
    return covered(res.mnar.conf_int(), pd.Series(1, res.mnar.params.index), "mnar")


def run_coefficients():
    fits = replicate(
        "coverage",
        paper_model,
        {"f": ["linear", "quadratic", "threshold"], "c1": 0.5},
        fits={"joint": {"scale": "joint"}},
        measure=covers_coefficients,
        replications=REPLICATIONS,
    )
    save(worst_coverage(fits, ["f"], ["mnar"]), "coverage")


def effect_model(design, rng):
    return synthetic_model(rng, **EFFECT_DESIGNS[design])


def intervals(res):
    bounds = res.mean()[["lower", "upper"]]
    bounds.loc["selection"] = res.selection.conf_int()
    return {f"{name} {end}": value for (name, end), value in bounds.stack().items()}


def truths(design):
    """Take the true means from one very large draw of the whole population."""
    settings = design | {"n": 1_000_000, "weights": False}
    if "clusters" in design:
        settings["clusters"] = 250_000
    frame = synthetic_data(np.random.default_rng(0), **settings)[1]
    mean = frame["y_full"].mean()
    return {"selection": design["effect"], **dict.fromkeys(MEANS, mean)}


def run_effects():
    fits = replicate(
        "effects",
        effect_model,
        {"design": list(EFFECT_DESIGNS)},
        measure=intervals,
        replications=REPLICATIONS,
    )
    rows = []
    for name, table in fits.groupby("design", sort=False):
        # An interval that could not be computed counts as a miss.
        hit = {
            part: 100
            * ((table[f"{part} lower"] < x) & (x < table[f"{part} upper"])).mean()
            for part, x in truths(EFFECT_DESIGNS[name]).items()
        }
        counts = {
            "replications": len(table),
            "failed": table["selection lower"].isna().sum(),
        }
        rows.append({"design": name, **hit, **counts})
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


STUDIES = {"effects": run_effects, "coverage": run_coefficients}
COLUMNS = {
    "effects": {
        "design": "Design",
        "selection": "Selection effect",
        "mnar": "MNAR mean",
        "mar": "MAR mean",
        "complete-case": "Complete-case mean",
        **FAILED,
    },
    "nwtco": {
        "quantity": "Quantity",
        **{c: (c.title(), ".3f") for c in ("estimate", "lower", "upper", "truth")},
    },
    "coverage": {"f": "Form of selection", "mnar": "`res.mnar`", **FAILED},
}


def tables():
    return {name: markdown(load(name), columns) for name, columns in COLUMNS.items()}
