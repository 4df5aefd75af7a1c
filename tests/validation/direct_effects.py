"""Coverage when the instrument has a direct effect, and a bound allows for it.

The data are synthetic. Each bound equals the true direct effect, the hardest case.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from mnartest import MARTest
from tests.validation.common import RESULTS, covered, hits, replicate, save
from tests.validation.pages import markdown

REPLICATIONS, ROWS = 250, 1000
# The selection effect, the direct effect, and the options of ``direct_data``.
DESIGNS = {
    "MAR": (0.0, 0.4, {}),
    "MNAR": (-0.4, 0.2, {}),
    "MNAR, the opposite direct effect": (-0.4, -0.2, {}),
    "binary outcome": (-0.8, 0.15, {"family": "binomial"}),
    "count outcome": (-0.2, 0.2, {"family": "poisson"}),
    "opposite effects in two arms": (-0.3, 0.2, {"by": "arm"}),
    "two instruments": (-0.4, 0.2, {"instrument": "two"}),
    "a factor of four levels": (-0.4, 0.2, {"instrument": "factor"}),
    "50 clusters": (-0.4, 0.2, {"groups": "site"}),
}


def direct_data(
    rng, selection, direct, n=ROWS, family="gaussian", instrument="one", **design
):
    """Return the formula, the frame and the true coefficients."""
    arm, (x, z, z2, error) = rng.integers(2, size=n), rng.normal(size=(4, n))
    site, truth = np.arange(n) % 50, {"Intercept": 0.2, "arm": 0.5, "x": 0.5}
    if "groups" in design:
        z, error = np.array([z, error]) * 0.95 + rng.normal(0, 0.31, (2, 50))[:, site]
    terms, h, slopes = "z", z, {"z": 1.0}
    if instrument == "two":
        terms, h, slopes = "z + z2", 0.8 * z + 0.6 * z2, {"z": 0.8, "z2": 0.6}
    elif instrument == "factor":
        z, step = rng.integers(4, size=n), 0.8**0.5
        terms, h = "C(z)", step * z
        slopes = {f"C(z)[T.{level}]": step * level for level in (1, 2, 3)}
    scale = 0.5 if family == "poisson" else 1.0
    eta = scale * (0.2 + 0.5 * (arm + x) + h)
    y = {
        "gaussian": eta + error,
        "binomial": 1.0 * (rng.random(n) < expit(eta)),
        "poisson": 1.0 * rng.poisson(np.exp(eta)),
    }[family]
    sign = 2 * arm - 1 if "by" in design else 1
    logit = 1 + 0.5 * x + sign * (selection * (y - y.mean()) + direct * (h - h.mean()))
    y = np.where(rng.random(n) < expit(logit), y, np.nan)
    frame = pd.DataFrame({"y": y, "arm": arm, "x": x, "z": z, "z2": z2, "site": site})
    return f"y ~ arm + x | {terms}", frame, scale * pd.Series(truth | slopes)


def direct_model(design, rng):
    selection, direct, options = DESIGNS[design]
    formula, frame, truth = direct_data(rng, selection, direct, **options)
    own = {name: options[name] for name in ("family", "groups") if name in options}
    model = MARTest.from_formula(formula, frame, **own)
    model.design, model.truth = design, truth
    return model


def measure(res):
    (_, direct, options), truth = DESIGNS[res.model.design], res.model.truth
    fit = res.sensitivity(by=options.get("by"), direct_effect=abs(direct)).adjusted
    low, high = res.direct_effect.conf_int()
    return (
        covered(res.adjusted.conf_int(), truth, "none")
        | covered(fit.conf_int(), truth, "bound")
        | {"unbounded": np.isinf(fit.conf_int()[0]).any(), "own": low < direct < high}
    )


def summarise(fits):
    rows = [
        {
            "design": design,
            "selection": DESIGNS[design][0],
            "direct": DESIGNS[design][1],
            **{name: 100 * hits(part, name).mean().min() for name in ("none", "bound")},
            "unbounded": 100 * part["unbounded"].mean(),
            "own": 100 * part["own"].mean() if design == "MAR" else np.nan,
            "replications": len(part),
            "failed": part["error"].count(),
        }
        for design, part in fits.groupby("design", sort=False)
    ]
    return pd.DataFrame(rows)


def run():
    cells, options = {"design": list(DESIGNS)}, {"replications": REPLICATIONS}
    fits = replicate("direct_effects", direct_model, cells, measure=measure, **options)
    save(summarise(fits), "direct_effects")


STUDIES = {"direct_effects": run}


def tables():
    columns = {
        "design": "Design",
        "selection": ("Selection effect", ".2f"),
        "direct": ("Direct effect", ".2f"),
        "none": "Covers, assuming none",
        "bound": "Covers, with the bound",
        "unbounded": "Unbounded",
        "failed": ("Failed", "d"),
    }
    table = pd.read_csv(RESULTS / "direct_effects.csv")
    return {"direct_effects": markdown(table, columns)}
