"""The power calculation against simulation, and the bootstrap in small samples."""

import pandas as pd

import mnartest
from mnartest import simulate
from tests.validation.common import percent_below, replicate, save
from tests.validation.paper_tables import paper_model
from tests.validation.synthetic import synthetic_model

SMALL_SAMPLES = {
    "n = 80, 30% missing": {"n": 80, "missing": 0.3},
    "n = 200, 15 clusters": {"n": 200, "clusters": 15},
}


def run_power():
    cells = {"b_z": [0.5, 1.0], "c1": [0.05, 0.1, 0.15]}
    fits = replicate("power", paper_model, cells, replications=1000)
    table = percent_below(fits, list(cells), ["hausman", "score"])
    for b_z in cells["b_z"]:
        pilot = simulate.paper_design(5000, b_z=b_z, rng=0)
        res = mnartest.mar_test("y ~ u | z", pilot)
        for row in res.power(cells["c1"], nobs=1000, link="probit").itertuples():
            table.loc[(b_z, row.effect), f"predicted_{row.test}"] = 100 * row.power
    save(table.reset_index(), "power")


def small_model(design, mar, rng):
    return synthetic_model(rng, **SMALL_SAMPLES[design], effect=0.0 if mar else 1.0)


def bootstrapped(res):
    # 39 resamples is a small number at which "p <= 0.05" is an exact 5% test.
    seed = abs(hash(res.statistic))
    boot = res.bootstrap(n_resamples=39, rng=seed)
    return {
        "hausman": res.pvalue,
        "robust": res.robust_pvalue,
        "boot_hausman": boot.pvalue - 1e-9,
        "boot_robust": boot.robust_pvalue - 1e-9,
    }


def run_bootstrap():
    tables = []
    for mar, count in ((True, 400), (False, 50)):
        cells = {"design": list(SMALL_SAMPLES), "mar": mar}
        fits = replicate(
            "bootstrap", small_model, cells, measure=bootstrapped, replications=count
        )
        columns = ["hausman", "robust", "boot_hausman", "boot_robust"]
        tables.append(percent_below(fits, list(cells), columns))
    save(pd.concat(tables).reset_index(), "bootstrap")
