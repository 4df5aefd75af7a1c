"""The 528 cells of the paper's two tables."""

import numpy as np
import pandas as pd

from mnartest import MARTest, simulate
from tests.validation.common import FAILED, N, load, percent_below, replicate, save
from tests.validation.pages import markdown

CELL = ["n", "b_z", "f", "c2", "c1"]
FITS = {"paper": {"smoother": "kernel", "debias": False, "scale": 1.0}, "default": {}}
# For each cell. Only means over many cells are reported, and far fewer are under MAR.
REPLICATIONS = {"Level": 50, "Power": 8}
RATES = {"published": "Published T", "T_paper": "T, paper's settings"}
RATES |= {"T_default": "T, defaults", "robust": "Robust, defaults"}


def paper_model(rng, **design):
    y, u, z, _ = simulate.paper_design(rng=rng, **design).to_numpy().T
    return MARTest(y, np.column_stack([np.ones_like(u), u]), z)


def kind(table):
    return np.where(table["c1"] == 0, "Level", "Power")


def run():
    published = load("published_rates")
    fits = pd.concat(
        replicate(
            "paper", paper_model, cells, fits=FITS, replications=REPLICATIONS[name]
        )
        for name, cells in published[CELL].groupby(kind(published))
    ).reset_index(drop=True)
    paper, default = (
        percent_below(part, CELL, ["hausman", "robust"], is_null=part["c1"] == 0)
        for part in (fits[fits["fit"] == name] for name in FITS)
    )
    table = published.set_index(CELL).rename(columns={"rejection_percent": "published"})
    table = table.assign(
        T_paper=paper["hausman"],
        T_default=default["hausman"],
        robust=default["robust"],
        replications=default["replications"],
        failed=paper["failed"] + default["failed"],
    )
    save(table.reset_index(), "paper_tables")

    null = fits[fits["c1"] == 0].groupby(["n", "fit"])["statistic"]
    levels = np.arange(1, 100) / 100
    quantiles = null.quantile(levels).rename_axis(["n", "fit", "probability"])
    save(quantiles.reset_index(), "null_quantiles")


STUDIES = {"paper": run}


def tables():
    table = load("paper_tables")
    groups = table.assign(kind=kind(table)).groupby(["kind", "n"])
    means = groups[list(RATES)].mean().join(groups[["replications", "failed"]].sum())
    head = {"kind": "Mean of", **N, "replications": ("Samples", ",d")}
    return {"paper": markdown(means.reset_index(), head | RATES | FAILED)}
