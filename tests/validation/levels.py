"""Level under MAR in hard designs, on real data, and at a million rows."""

import pandas as pd

import mnartest
from mnartest._analyses.catalogue import TESTS, pvalues
from tests.validation import designs
from tests.validation.common import percent_below, replicate, save
from tests.validation.paper_tables import paper_model
from tests.validation.shapes import SHAPES

REAL_DATA = {
    "nhanes_bodyfat": ("bodyfat ~ age + female | bmi", "gaussian"),
    "nhefs": ("wt82 ~ age + sex + qsmk | wt71", "gaussian"),
    "mroz": ("lwage ~ exper + age + kidslt6 + nwifeinc | educ", "gaussian"),
    "nwtco": ("unfav_casecohort ~ stage + age | unfav_local", "binomial"),
}


def obese(rows):
    """obesity, from height and weight"""
    return rows["weight"] / (rows["height"] / 100) ** 2 > 30


def old_and_heavy_or_young_and_short(rows):
    """old and heavy, or young and short"""
    is_old = rows["age"] > 35
    return is_old & (rows["weight"] > 85) | ~is_old & (rows["height"] < 160)


BODY = "bodyfat ~ age + female + height + weight | waist"
PLACEBOS = [
    *((name, *model, None) for name, model in REAL_DATA.items()),
    ("nhanes_bodyfat", BODY, "gaussian", obese),
    ("nhanes_bodyfat", BODY, "gaussian", old_and_heavy_or_young_and_short),
]


def measured(res):
    """Give the p-values, and as "warned" a 0 if hidden structure got a warning."""
    is_warned = any("could remove only part" in note for note in res.notes)
    return {**pvalues(res._fitted.analysis), "warned": not is_warned}


def rates(name, mar, replications):
    fits = replicate(
        "designs",
        designs.named_design,
        [{"design": name, "mar": mar}],
        fits={"fit": designs.FIT_OPTIONS.get(name, {})},
        measure=measured,
        replications=replications,
    )
    return percent_below(fits, "design", [*TESTS, "warned"])


def run_level():
    table = pd.concat(rates(name, True, 1000) for name in [*designs.LEVEL, *SHAPES])
    table = table.reset_index()
    table["right_model"] = table["design"].map(designs.has_right_outcome_model)
    save(table, "level")


def run_study_designs():
    level = pd.concat(rates(name, True, 1000) for name in designs.STUDY_DESIGNS)
    power = pd.concat(rates(name, False, 200) for name in designs.STUDY_DESIGNS)
    level["effect"] = [design["effect"] for design in designs.STUDY_DESIGNS.values()]
    save(level.join(power.add_prefix("power_")).reset_index(), "study_designs")


def run_placebo():
    rows = []
    for name, formula, family, covariate in PLACEBOS:
        res = mnartest.mar_test(formula, mnartest.datasets.load(name), family=family)
        nobs = min(res.nobs, 2000)
        table = res.placebo(n_resamples=1000, nobs=nobs, covariate=covariate, n_jobs=-1)
        table = table.set_index("test")
        counts = table[["replications", "failed"]].iloc[0]
        deletion = covariate.__doc__ if covariate else "one covariate"
        row = {"data": name, "deletion": deletion, "n": nobs}
        rows.append({**row, **100 * table["rate"], **counts})
    save(pd.DataFrame(rows), "placebo")


def run_million():
    fits = replicate("million", paper_model, [{"n": 1_000_000}], replications=120)
    table = percent_below(fits, "n", list(TESTS)).assign(
        mean_T=fits["statistic"].mean()
    )
    save(table.reset_index(), "million")
