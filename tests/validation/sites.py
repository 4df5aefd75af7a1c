"""The treatment effect in synthetic trials of 300 rows in 20 sites.

In most of them some site has no events, or nothing else.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from mnartest import MARTest
from tests.validation.common import RESULTS, covered, hits, replicate, save
from tests.validation.pages import markdown

REPLICATIONS, EFFECT = 400, pd.Series({"arm": 0.7})
FITS = {"at": "`sens.at`", "cases": "Complete cases", "mar": "`res.mar`"}
# The family, the linear predictor at the centre, and the selection effect.
DESIGNS = {
    "events in a quarter": ("binomial", -1.5, 0.0),
    "events in a tenth": ("binomial", -2.7, 0.0),
    "events in a quarter, MNAR": ("binomial", -1.5, -0.7),
    "rare counts": ("poisson", -2.0, 0.0),
}


def site_data(rng, family="binomial", centre=-1.5, selection=0.0, n=300, sites=20):
    arm, site = rng.integers(2, size=n), rng.integers(sites, size=n)
    (x, z), shifts = rng.normal(size=(2, n)), rng.normal(0, 0.5, sites)
    eta = centre + EFFECT["arm"] * arm + 0.5 * x + 0.7 * z + shifts[site]
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.random(n) < expit(eta)
    seen = rng.random(n) < expit(1.3 + 0.5 * x + selection * y)
    columns = {"arm": arm, "x": x, "z": z, "site": pd.Categorical(site)}
    return pd.DataFrame(columns).assign(y=np.where(seen, y, np.nan))


def site_model(design, rng):
    family, centre, selection = DESIGNS[design]
    frame = site_data(rng, family, centre, selection)
    model = MARTest.from_formula("y ~ arm + x + site | z", frame, family=family)
    model.selection = selection
    return model


def measure(res):
    """The stated departure is the true one. The other two fits assume MAR."""
    sens = res.sensitivity()
    study, stated = sens._study, sens.at(selection=res.model.selection)
    found = {
        "separated": bool(study.regression.separation),
        "estimated": np.isfinite(stated.bse["arm"])
        and study.identifies(study.term("arm")),
    }
    for name, fit in zip(FITS, (stated, sens.complete_case, res.mar), strict=True):
        found |= covered(fit.conf_int(), EFFECT, name)
    return found


def summarise(fits):
    rows = [
        {
            "design": design,
            **(100 * (part[["separated", "estimated"]] == 1).mean()),
            **{name: 100 * hits(part, name)["arm"].mean() for name in FITS},
            "replications": len(part),
            "failed": part["error"].count(),
        }
        for design, part in fits.groupby("design", sort=False)
    ]
    return pd.DataFrame(rows)


def run():
    cells, options = {"design": list(DESIGNS)}, {"replications": REPLICATIONS}
    fits = replicate("sites", site_model, cells, measure=measure, **options)
    save(summarise(fits), "sites")


STUDIES = {"sites": run}


def tables():
    columns = {
        "design": "Design",
        "separated": "Separation",
        "estimated": "Effect estimated",
        **FITS,
        "failed": ("Failed", "d"),
    }
    return {"sites": markdown(pd.read_csv(RESULTS / "sites.csv"), columns)}
