"""Level, power and coverage with surveys, repeated visits and missing covariates.

The data are synthetic. In each design the log odds of observing the outcome are linear
in it, with the slope ``-effect``, and every slope of the outcome model is ``SLOPE``.
"""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard
from scipy.special import expit, ndtr

from mnartest import MARTest
from tests.validation import pages
from tests.validation.common import (
    FAILED,
    covered,
    hits,
    load,
    rejections,
    replicate,
    save,
)

REPLICATIONS = {True: 300, False: 150}  # by whether MAR holds
SLOPE = 0.5
# The coefficients whose intervals are checked. Beside a filled covariate, only that of
# the randomised arm is unbiased.
CHECKED = ("arm", "x", "lag(y)", "baseline", "marker")


def survey(rng, effect, strata=32, size=25, variance="clusters", subset=None):
    """Two clusters a stratum. Strata and clusters move the instrument and response.

    The strata's effects follow patterns of signs that are orthogonal, so MAR holds in
    the population though the strata differ, and stratifying makes the test sharper.
    """
    cluster = np.repeat(np.arange(2 * strata), size)
    stratum, n = cluster // 2, len(cluster)
    signs = hadamard(8)[stratum % 8]

    def noise(shared):
        of_cluster = rng.normal(size=2 * strata)[cluster]
        return np.sqrt(shared) * of_cluster + np.sqrt(1 - shared) * rng.normal(size=n)

    x = 0.5 * signs[:, 4] + noise(0.1)
    marker = 0.5 * signs[:, 1] + 0.4 * x + noise(0.1)
    y = SLOPE * (x + marker) + noise(0.05)
    # A uniform draw, so that the log odds over the population stay as stated.
    latent = 0.3 * signs[:, 2] + noise(0.1)
    chance = (ndtr(latent - 0.3) + ndtr(latent + 0.3)) / 2
    seen = chance < expit(1.1 + 0.5 * x - effect * y)
    weight = rng.lognormal(0, 0.4, n) * np.where(x > 0, 1.5, 1)
    data = pd.DataFrame({"y": np.where(seen, y, np.nan), "x": x, "marker": marker})
    options = {"strata": stratum, "groups": cluster % 2}
    if variance in ("jackknife", "Fay"):
        factors, scale = replicate_factors(variance, strata)
        columns = weight[:, None] * factors[:, cluster].T
        options = {"replicates": columns, "replicate_scale": scale}
    if subset:
        options["subset"] = ndtr(noise(0.5)) < subset
    return MARTest.from_formula("y ~ x | marker", data, weights=weight, **options)


def replicate_factors(method, strata):
    """Return each replicate's multiplier for each cluster, and the scale."""
    if method == "jackknife":
        return 1 + np.kron(np.eye(strata), [[-1, 1], [1, -1]]), 1 / 2
    halves = np.kron(hadamard(2 * strata)[:, 1 : strata + 1], [1, -1])
    return 1 + 0.5 * halves, 1 / (len(halves) * 0.5**2)


def visits(rng, effect, n=400, weeks=(1, 2, 4, 8), returning=0.0, sites=None):
    """Dropout follows the arm and the last value seen, and more so at later visits."""
    arm, baseline = rng.integers(2, size=n), rng.normal(size=n)
    spread, site = rng.uniform(0.6, 1.4, n), np.arange(n) % (sites or n)
    y, seen, frames = baseline + rng.normal(size=n), np.ones(n, dtype=bool), []
    for j, week in enumerate(weeks):
        if j:
            shared = rng.normal(size=(2, n))[:, site] * (0.3 if sites else 0)
            last, error = y, shared[0] + spread * rng.normal(size=n)
            y = 0.2 * j + SLOPE * (arm + last + baseline) + error
            lean = 0.2 + 0.4 * j / len(weeks)
            stays = expit(2.2 + 0.3 * arm - lean * (last - 1) - effect * (y - last / 2))
            chance = ndtr(shared[1] + rng.normal(size=n) * (0.91**0.5 if sites else 1))
            seen = chance < np.where(seen, stays, returning)
        columns = {"y": y, "arm": arm, "baseline": baseline, "site": site}
        frames.append(pd.DataFrame(columns).assign(id=range(n), week=week)[seen])
    return MARTest.from_formula(
        "y ~ arm + lag(y) | baseline",
        pd.concat(frames),
        subject="id",
        time="week",
        groups="site" if sites else None,
    )


def gaps(rng, effect, lacking=("u",), n=1000, curved=False):
    """A fifth of the rows lack each variable, and lack the outcome far more often.

    The covariates that a row has drive response, and all of them the instrument.
    """
    arm, (v, *noise) = rng.integers(2, size=n), rng.normal(size=(5, n))
    u, g = 0.6 * v + 0.8 * noise[0], np.digitize(v + noise[1], [-0.7, 0.7])
    bend = curved * (v**2 - 1)
    z = 0.6 * u + 0.3 * g + 0.5 * bend + noise[2]
    y = SLOPE * (arm + u + v + g + z) + noise[3]
    data = pd.DataFrame({"arm": arm, "u": u, "v": v, "g": g, "z": z}, dtype=float)
    for name in lacking:
        data[name] = data[name].mask(rng.random(n) < expit(-1.5 + 0.5 * v))
    absent = data.isna().sum(axis=1).to_numpy()
    odds = 1.7 + 0.3 * arm + 0.5 * data["u"].fillna(0).to_numpy() + 0.3 * (v + bend)
    odds += absent * (0.5 * v - 1) - effect * (y - y.mean())
    data["y"] = np.where(rng.random(n) < expit(odds), y, np.nan)
    return MARTest.from_formula("y ~ arm + u + v + C(g) | z", data, missing="keep")


DESIGNS = {
    "32 strata of 2 clusters": (survey, {}),
    "a subpopulation of a third": (survey, {"size": 60, "subset": 1 / 3}),
    "jackknife weights": (survey, {"variance": "jackknife"}),
    "Fay's half-sample weights": (survey, {"variance": "Fay"}),
    "4 visits, 150 subjects": (visits, {"n": 150}),
    "8 visits, with returns": (visits, {"weeks": range(8), "returning": 0.4, "n": 200}),
    "4 visits in 40 sites": (visits, {"sites": 40}),
    "gaps in a covariate": (gaps, {}),
    "gaps in the instrument, curved": (gaps, {"lacking": "z", "curved": True}),
    "gaps in a number, a factor and the instrument": (gaps, {"lacking": "ugz"}),
}
EFFECTS = {survey: 0.5, visits: 0.7, gaps: 0.6}


def model(design, mar, rng):
    generator, settings = DESIGNS[design]
    return generator(rng, 0.0 if mar else EFFECTS[generator], **settings)


def measure(res):
    found = {"robust": res.robust_pvalue, "hausman": res.pvalue}
    truth = pd.Series(SLOPE, res.mar.params.index.intersection(CHECKED))
    for name in ("mar", "adjusted"):
        found |= covered(getattr(res, name).conf_int(), truth, name)
    return found | {"none": res.adjusted.params.isna().any()}


def summarise(design):
    null, other = (
        replicate(
            "extensions",
            model,
            {"design": design, "mar": mar},
            measure=measure,
            replications=count,
        )
        for mar, count in REPLICATIONS.items()
    )
    return {
        "design": design,
        "level": 100 * rejections(null["robust"], True).mean(),
        "hausman_level": 100 * rejections(null["hausman"], True).mean(),
        "mar_coverage": 100 * hits(null, "mar").mean().min(),
        "power": 100 * rejections(other["robust"], False).mean(),
        "adjusted_coverage": 100 * hits(other, "adjusted").mean().min(),
        "no_estimate": 100 * (other["none"] != 0).mean(),
        "failed": null["robust"].isna().sum() + other["robust"].isna().sum(),
    }


def run():
    save(pd.DataFrame(map(summarise, DESIGNS)), "extensions")


def tables():
    columns = {
        "design": "Design",
        "level": "Level, robust",
        "hausman_level": "Level, T",
        "mar_coverage": "`res.mar` covers",
        "power": "Power, robust",
        "adjusted_coverage": "`res.adjusted` covers",
        "no_estimate": "No estimate",
    }
    return {"extensions": pages.markdown(load("extensions"), columns | FAILED)}


STUDIES = {"extensions": run}
