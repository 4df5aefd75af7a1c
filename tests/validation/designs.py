"""The synthetic designs of the level and power studies, by the names in the manual."""

from tests.validation.synthetic import synthetic_model

BINOMIAL = {"family": "binomial"}
POISSON = {"family": "poisson", "intercept": 0.7, "slope": 0.5}

LEVEL = {
    "instrument with one outlier at 50 sd": {"instrument": "outlier"},
    "binary instrument, binomial": {**BINOMIAL, "instrument": "binary"},
    "product of covariates drives both": {"shape": "product", "covariates": 5},
    "n = 191, 47% missing": {"n": 191, "missing": 0.47},
    "3% missing, 10 covariates": {"missing": 0.03, "covariates": 10},
    "70% missing": {"missing": 0.7},
    "irrelevant instrument": {"strength": 0.0},
    "wrong mean": {"wrong_mean": True},
    "n = 100,000": {"n": 100_000},
    "Gaussian, 40 covariates": {"covariates": 40},
}

# Each is run under MAR, and with the ``effect`` given here.
STUDY_DESIGNS = {
    "Gamma, inverse link": {
        "family": "gamma",
        "link": "inverse",
        "intercept": 1.3,
        "slope": 0.25,
        "instrument": "ordinal",
        "effect": 2.0,
    },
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
    "Poisson, mean 10,000": {**POISSON, "intercept": 9.0, "effect": 1e-4},
    "three instruments of mixed kinds": {"instrument": "mixed", "effect": 0.35},
    "factor instrument, 12 levels": {"instrument": "factor", "effect": 0.35},
    "`z + u:z`": {"instrument": "interaction", "effect": 0.35},
    "30 clusters": {"clusters": 30, "effect": 0.35},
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
    settings = (LEVEL | STUDY_DESIGNS)[design]
    return synthetic_model(rng, **(settings | {"effect": 0.0} if mar else settings))
