"""One generator of synthetic studies, with a switch for each way to be difficult."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from mnartest import MARTest

MEANS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "inverse": lambda eta: 1 / eta,
}
DEFAULT_LINKS = {"gaussian": "identity", "binomial": "logit"}
# The shapes that need a first covariate that is not normal, made from a normal one.
RECORDED = {
    "logarithm": lambda u: np.exp(u) / 2,
    "pile": lambda u: np.maximum(u, 0.0),
    "codes": lambda u: np.floor(30 * special.ndtr(u)) / 9,
}


def draw_covariates(count, n, rng, shape="linear"):
    """Return the covariates, and an index of them with a variance near one."""
    numeric = {1: 1, 2: 2, 5: 3, 10: 7, 40: 40}[count]
    data = {f"u{j + 1}": rng.standard_normal(n) for j in range(numeric)}
    if shape in RECORDED:
        data["u1"] = RECORDED[shape](data["u1"])
    if count == 10:
        data["u7"] = rng.exponential(size=n) - 1
    parts = list(data.values())
    for name, levels in [("sex", 2), ("site", 3), ("arm", 4)][: count - numeric]:
        codes = rng.integers(levels, size=n)
        data[name] = pd.Categorical.from_codes(codes, list("abcd"[:levels]))
        parts.append((codes - (levels - 1) / 2) / np.sqrt((levels**2 - 1) / 12))
    return data, sum(parts) / np.sqrt(count)


def draw_shape(shape, data):
    """Return a nonlinear term that drives both response and the instrument."""
    u = data["u1"]
    return {
        "linear": lambda: 0.0,
        "quadratic": lambda: 0.5 * (u**2 - 1),
        "wavy": lambda: np.sin(2.5 * u),
        "product": lambda: 0.7 * u * data["u2"],
        "by factor": lambda: 0.7 * u * (data["site"].codes - 1),
        "threshold": lambda: 1.5 * (u > 0.4),
        "logarithm": lambda: 0.8 * np.log(u),
        "pile": lambda: 1.5 * (u == 0),
        "codes": lambda: np.sin(np.rint(9 * u) ** 2),
    }[shape]()


def draw_instrument(kind, signal, u, rng):
    """Return the instrument's columns, its terms, and its effect on the outcome."""
    n = len(u)
    z, other = signal + rng.standard_normal((2, n))
    if kind == "two":
        return {"z": z, "z2": other}, "z + z2", 0.8 * z - 0.6 * other
    if kind == "mixed":
        third = rng.exponential(size=n)
        columns = {"z": z, "z2": other > 0, "z3": third}
        return columns, "z + z2 + z3", 0.7 * z + (other > 0) - 0.5 * third
    if kind == "factor":
        codes = np.digitize(z, 1.15 * special.ndtri(np.arange(1, 12) / 12))
        effects = np.linspace(-1.6, 1.6, 12) + 0.3 * (-1) ** np.arange(12)
        return {"z": codes}, "factor(z)", effects[codes]
    if kind == "curved":
        return {"z": z - signal}, "z", 0.7 * (z - signal) ** 2
    if kind == "log":
        return {"z": np.exp(z)}, "log(z)", z
    if kind == "poly":
        return {"z": z}, "poly(z, 2)", z + 0.2 * z**2
    if kind == "interaction":
        return {"z": z}, "z + u1:z", z * (1 + 0.3 * u)
    z = {
        "normal": lambda: z,
        "skewed": lambda: np.exp(0.7 * z) - 1.4,
        "heavy-tailed": lambda: signal + 0.7 * rng.standard_t(3, n),
        "outlier": lambda: np.where(np.arange(n) == 0, 50.0, z),
        "ordinal": lambda: np.digitize(z, [-1.3, -0.4, 0.4, 1.3]) * 0.8 - 1.6,
        "binary": lambda: 2.0 * (z > 0) - 1,
    }[kind]()
    return {"z": z}, "z", z


def draw_outcome(family, mean, errors, u, rng):
    n = len(mean)
    if family == "gaussian":
        return (
            mean
            + {
                "normal": lambda: rng.standard_normal(n),
                "skewed": lambda: rng.exponential(size=n) - 1,
                "heteroscedastic": lambda: np.exp(0.4 * u) * rng.standard_normal(n),
            }[errors]()
        )
    return {
        "binomial": lambda: rng.random(n) < mean,
        "poisson": lambda: rng.poisson(mean),
        "negative-binomial": lambda: rng.poisson(rng.gamma(2, mean / 2)),
        "gamma": lambda: rng.gamma(3, mean / 3),
        "inverse-gaussian": lambda: rng.wald(mean, 4),
    }[family]().astype(float)


def synthetic_data(
    rng,
    n=1000,
    covariates=1,
    instrument="normal",
    shape="linear",
    family="gaussian",
    link=None,
    intercept=0.0,
    slope=1.0,
    strength=1.0,
    errors="normal",
    wrong_mean=False,
    missing=0.2,
    effect=0.0,
    exposure=False,
    weights=False,
    clusters=None,
    shared=False,
):
    """Return a formula, its data and the model's options.

    The linear predictor is ``intercept + slope * (index / 2 + strength * instrument)``.
    The log odds of response rise by 0.8 per unit of the covariates' index, and by
    ``effect`` per unit of the outcome, so MAR holds where ``effect`` is zero.
    """
    link = link or DEFAULT_LINKS.get(family, "log")
    size = 3 * n if weights else n
    data, index = draw_covariates(covariates, size, rng, shape)
    if shared:  # the first row of each cluster gives it its covariates and instrument
        first = np.arange(size) % clusters
        data, index = {name: v[first] for name, v in data.items()}, index[first]
    names, options = " + ".join(data), {"family": family, "link": link}
    signal = 0.6 * index + (bend := draw_shape(shape, data))
    logit, eta = 0.8 * index + bend, intercept + slope * index / 2
    if clusters:
        # Each cluster shifts the instrument, response and the outcome, independently.
        data["cluster"], options["groups"] = (
            first if shared else rng.integers(clusters, size=size),
            "cluster",
        )
        shifts = rng.normal(0, [[0.5], [0.7], [0.4]], (3, clusters))[:, data["cluster"]]
        signal, logit, eta = signal + shifts[0], logit + shifts[1], eta + shifts[2]
    columns, terms, moved = draw_instrument(instrument, signal, data["u1"], rng)
    if shared:
        columns, moved = {name: v[first] for name, v in columns.items()}, moved[first]
    eta = eta + slope * strength * moved
    if wrong_mean:
        eta = eta + 0.25 * moved**2 + 0.3 * data["u1"] ** 2
    if exposure:
        data["years"], options["exposure"] = rng.uniform(0.5, 4, size), "years"
        eta, logit = eta + np.log(data["years"]), logit + np.log(data["years"])
    mean = MEANS[link](eta)
    if family == "binomial" and link == "log":
        mean = np.minimum(mean, 1)
    y = draw_outcome(family, mean, errors, data["u1"], rng)
    logit = logit + effect * y
    low, high = -logit.max() - 20, -logit.min() + 20
    level = optimize.brentq(
        lambda c: special.expit(-c - logit[:20_000]).mean() - missing,
        low,
        high,
        xtol=1e-3,
    )
    seen = rng.random(size) < special.expit(level + logit)
    frame = pd.DataFrame(
        {**data, **columns, "y": np.where(seen, y, np.nan), "y_full": y}
    )
    if weights:
        # Sampling favours a high instrument among respondents: unweighted, it is MNAR.
        chance = 0.08 + 0.5 * special.expit(
            1.5 * moved * (2 * seen - 1) / 2 + index / 2
        )
        frame["w"], options["weights"] = 1 / chance, "w"
        frame = frame[rng.random(size) < chance]
    return f"y ~ {names} | {terms}", frame, options


def synthetic_model(rng, **design):
    formula, frame, options = synthetic_data(rng, **design)
    return MARTest.from_formula(formula, frame, **options)
