"""The ordinal family: level, power and coverage on synthetic rating scales."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from mnartest import MARTest
from tests.validation.common import RESULTS, percent_below, replicate, save
from tests.validation.pages import markdown

REPLICATIONS = {"mar": 1000, "mnar": 400}
SKEWED = (0.0, -0.4, -1.2, -2.4, -3.2)  # log g: about 38, 26, 15, 10 and 11% of ratings
EFFECT = -1.5
DESIGNS = {
    "skewed five-point scale": {},
    "the same, n = 300": {"n": 300},
    "the same, weights and 100 clusters": {"weights": True, "clusters": 100},
    "0 to 10, with piles at both ends": {"log_base": (1.5, *[0.0] * 9, 0.5)},
}


def true_slopes(levels):
    return pd.Series({"u": 0.8, "arm": 1.0, "z": 2.4}) / (levels - 1)


def ordinal_data(
    rng, n=1000, log_base=SKEWED, effect=0.0, weights=False, clusters=None
):
    """Return a frame and the model's options.

    The log odds of observing a rating change by ``effect`` over the whole scale.
    """
    scores = np.arange(len(log_base))
    u, noise = rng.standard_normal((2, n))
    arm, options = rng.integers(2, size=n), {"family": "ordinal"}
    frame = pd.DataFrame({"u": u, "arm": arm})
    logit = 1.2 + 0.7 * u
    if clusters:  # each cluster shifts the instrument and response, independently
        frame["cluster"], options["groups"] = rng.integers(clusters, size=n), "cluster"
        shifts = rng.normal(0, 0.5, (2, clusters))[:, frame["cluster"]]
        noise, logit = noise + shifts[0], logit + shifts[1]
    if weights:
        frame["w"], options["weights"] = rng.uniform(0.3, 3, n), "w"
    z = 0.5 * u + noise
    slopes = true_slopes(len(scores)).to_numpy()
    eta = slopes @ np.array([u, arm, z])
    below = softmax(np.array(log_base) + eta[:, None] * scores, axis=1).cumsum(axis=1)
    y = (below[:, :-1] < rng.random(n)[:, None]).sum(axis=1)
    seen = rng.random(n) < expit(logit + effect * (y - y.mean()) / scores[-1])
    return frame.assign(z=z, y=np.where(seen, y, np.nan)), options


def ordinal_model(design, hypothesis, rng):
    effect = 0.0 if hypothesis == "mar" else EFFECT
    frame, options = ordinal_data(rng, effect=effect, **DESIGNS[design])
    return MARTest.from_formula("y ~ u + arm | z", frame, **options)


def measure(res):
    """Return the p-values, and whether each fit's intervals cover the true slopes."""
    truth = true_slopes(len(res._fitted.analysis.model.family.scores))
    record = {"hausman": res.pvalue, "robust": res.robust_pvalue}
    for name, fit in (("mar", res.mar), ("mnar", res.mnar)):
        low, high = (end for _, end in fit.conf_int().loc[truth.index].items())
        record |= truth.between(low, high).add_prefix(f"covers_{name}_").to_dict()
    return record


def rates(hypothesis):
    """Return the rejection rates, and the worst slope's coverage, in percent."""
    fits = replicate(
        "ordinal",
        ordinal_model,
        {"design": list(DESIGNS), "hypothesis": hypothesis},
        measure=measure,
        replications=REPLICATIONS[hypothesis],
    )
    table = percent_below(fits, "design", ["robust", "hausman"])
    for name in ("mar", "mnar"):
        covers = fits.filter(like=f"covers_{name}_").groupby(fits["design"]).mean()
        table[f"covers_{name}"] = 100 * covers.min(axis=1)
    return table


def run():
    save(rates("mar").join(rates("mnar").add_prefix("mnar_")).reset_index(), "ordinal")


STUDIES = {"ordinal": run}


def tables():
    table = pd.read_csv(RESULTS / "ordinal.csv")
    table["failed"] += table["mnar_failed"]
    columns = {
        "design": "Design",
        "robust": "Level, robust",
        "hausman": "Level, T",
        "mnar_robust": "Power, robust",
        "mnar_hausman": "Power, T",
        "covers_mar": "MAR fit covers, under MAR",
        "mnar_covers_mnar": "MNAR fit covers, under MNAR",
        "failed": ("Failed", "d"),
    }
    return {"ordinal": markdown(table, columns)}
