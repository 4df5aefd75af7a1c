"""The 528 cells of the paper's two tables."""

import numpy as np
import pandas as pd

from mnartest import MARTest, simulate
from tests.validation.common import RESULTS, percent_below, replicate, save

CELL = ["n", "b_z", "f", "c2", "c1"]
FITS = {"paper": {"smoother": "kernel", "debias": False, "scale": 1.0}, "default": {}}


def paper_model(rng, **design):
    y, u, z, _ = simulate.paper_design(rng=rng, **design).to_numpy().T
    return MARTest(y, np.column_stack([np.ones_like(u), u]), z)


def run(replications=500):
    published = pd.read_csv(RESULTS / "published_rates.csv")
    fits = replicate(
        "paper", paper_model, published[CELL], fits=FITS, replications=replications
    )
    paper, default = (
        percent_below(fits[fits["fit"] == name], CELL, ["hausman", "robust"])
        for name in FITS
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
    levels = np.r_[np.arange(1, 100) / 100, 0.995, 0.998, 0.999]
    quantiles = null.quantile(levels).rename_axis(["n", "fit", "probability"])
    save(quantiles.reset_index(), "null_quantiles")
