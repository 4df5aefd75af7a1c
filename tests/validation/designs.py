"""The synthetic designs of the level and power studies, by the names in the manual."""

from tests.validation.shapes import SHAPES, shaped_model
from tests.validation.synthetic import synthetic_model

BINOMIAL = {"family": "binomial"}
POISSON = {"family": "poisson", "intercept": 0.7, "slope": 0.5}
POSITIVE = {"slope": 0.5}

LEVEL = {
    "Gaussian, 1 covariate": {},
    "Gaussian, 5 covariates": {"covariates": 5},
    "Gaussian, 10 covariates": {"covariates": 10},
    "binomial, 1 covariate": BINOMIAL,
    "binomial, 10 covariates": {**BINOMIAL, "covariates": 10},
    "Poisson, 5 covariates": {**POISSON, "covariates": 5},
    "skewed instrument": {"instrument": "skewed"},
    "heavy-tailed instrument": {"instrument": "heavy-tailed"},
    "instrument with one outlier at 50 sd": {"instrument": "outlier"},
    "ordinal instrument": {"instrument": "ordinal"},
    "binary instrument": {"instrument": "binary"},
    "binary instrument, binomial": {**BINOMIAL, "instrument": "binary"},
    "quadratic response and instrument": {"shape": "quadratic"},
    "wavy response and instrument": {"shape": "wavy"},
    "product of covariates drives both": {"shape": "product", "covariates": 5},
    "product drives both, 10 covariates": {"shape": "product", "covariates": 10},
    "factor by covariate drives both": {"shape": "by factor", "covariates": 5},
    "n = 191, 47% missing": {"n": 191, "missing": 0.47},
    "n = 191, 47% missing, weak instrument": {
        "n": 191,
        "missing": 0.47,
        "strength": 0.2,
    },
    "n = 300, 5 covariates": {"n": 300, "covariates": 5},
    "n = 5,000, product, skewed instrument": {
        "n": 5000,
        "covariates": 2,
        "shape": "product",
        "instrument": "skewed",
    },
    "n = 20,000, wavy": {"n": 20_000, "shape": "wavy"},
    "3% missing": {"missing": 0.03},
    "3% missing, 10 covariates": {"missing": 0.03, "covariates": 10},
    "5% missing, heavy-tailed instrument": {
        "missing": 0.05,
        "instrument": "heavy-tailed",
    },
    "70% missing": {"missing": 0.7},
    "weak instrument": {"strength": 0.1},
    "irrelevant instrument": {"strength": 0.0},
    "skewed errors": {"errors": "skewed"},
    "heteroscedastic errors": {"errors": "heteroscedastic"},
    "wrong mean": {"wrong_mean": True},
    "30 site codes held as numbers drive both": {"shape": "codes"},
    "n = 20,000, a threshold drives both": {"n": 20_000, "shape": "threshold"},
    "n = 20,000, a pile at zero drives both": {"n": 20_000, "shape": "pile"},
    "n = 20,000, a logarithm drives both": {"n": 20_000, "shape": "logarithm"},
    "Gaussian, 40 covariates": {"covariates": 40},
}

# Each is run under MAR, and with the ``effect`` given here.
STUDY_DESIGNS = {
    "Gamma, log link": {"family": "gamma", **POSITIVE, "effect": 0.6},
    "Gamma, inverse link": {
        "family": "gamma",
        "link": "inverse",
        "intercept": 1.3,
        "slope": 0.25,
        "instrument": "ordinal",
        "effect": 2.0,
    },
    "inverse Gaussian, log link": {
        "family": "inverse-gaussian",
        **POSITIVE,
        "effect": 0.6,
    },
    "negative binomial": {**POISSON, "family": "negative-binomial", "effect": 0.4},
    "binomial, probit link": {**BINOMIAL, "link": "probit", "effect": 1.2},
    "binomial, cloglog link": {**BINOMIAL, "link": "cloglog", "effect": 1.2},
    "binomial, log link": {
        **BINOMIAL,
        "link": "log",
        "intercept": -1.5,
        "slope": 0.4,
        "instrument": "ordinal",
        "effect": 2.5,
    },
    "Gaussian, log link": {
        "link": "log",
        "intercept": 1.0,
        "slope": 0.3,
        "effect": 0.4,
    },
    "Poisson with exposure": {**POISSON, "exposure": True, "effect": 0.2},
    "Poisson, mean 0.1": {**POISSON, "intercept": -2.7, "slope": 0.6, "effect": -2.0},
    "Poisson, mean 10,000": {**POISSON, "intercept": 9.0, "effect": 1e-4},
    "two instruments": {"instrument": "two", "effect": 0.35},
    "three instruments of mixed kinds": {"instrument": "mixed", "effect": 0.35},
    "factor instrument, 12 levels": {"instrument": "factor", "effect": 0.35},
    "`log(z)`": {"instrument": "log", "effect": 0.35},
    "`poly(z, 2)`": {"instrument": "poly", "effect": 0.35},
    "`z + u:z`": {"instrument": "interaction", "effect": 0.35},
    "informative sampling weights": {"weights": True, "effect": 0.35},
    "100 clusters": {"clusters": 100, "effect": 0.35},
    "30 clusters": {"clusters": 30, "effect": 0.35},
    "100 clusters, 5% missing": {"clusters": 100, "missing": 0.05, "effect": 0.6},
    "weights and 100 clusters": {"weights": True, "clusters": 100, "effect": 0.35},
    "100 clusters of 30, covariate and instrument constant in each": {
        "n": 3000,
        "clusters": 100,
        "shared": True,
        "effect": 1.0,
    },
    "outcome curved in the instrument, linear formula": {
        "instrument": "curved",
        "effect": -0.35,
    },
    "complete-case estimator": {"effect": 0.35},
    "kernel smoother, weights": {"weights": True, "effect": 0.35},
}
FIT_OPTIONS = {
    "complete-case estimator": {"estimator": "complete-case"},
    "kernel smoother, weights": {"smoother": "kernel"},
}


def has_right_outcome_model(name):
    return not {"errors", "wrong_mean"} & LEVEL.get(name, {}).keys()


def named_design(design, mar, rng):
    if design in SHAPES:
        return shaped_model(design, rng)
    settings = (LEVEL | STUDY_DESIGNS)[design]
    return synthetic_model(rng, **(settings | {"effect": 0.0} if mar else settings))
