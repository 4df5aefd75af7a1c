"""Synthetic designs in which an awkward function of the covariates drives both
response and the instrument. MAR holds unless ``effect`` is given.
"""

import itertools

import numpy as np
import pandas as pd
from scipy.special import expit

from mnartest import MARTest


def all_products(u):
    pairs = list(itertools.combinations(u, 2))
    return sum(a * b for a, b in pairs) / len(pairs) ** 0.5


def obese(u):
    return np.exp(4.3 + 0.2 * u[1]) / (1.7 + 0.1 * u[0]) ** 2 > 30


def corner(u):
    return (u[0] > 0.5) & (u[1] > 0.5)


def last_two_factors(u):
    return (u[-1] - 2) * (u[-2] - 2) / 2


STEP = {"z": (1.0, 0.3), "logit": (1.5, -1.5, 0.0)}
SMOOTH = {"z": (0.5, 0.0), "logit": (0.8, 0.5, 0.0)}
# With a = shape(u): z is noise + z[0] a + z[1] u1, and the log odds of being observed
# are logit[0] + logit[1] a + logit[2] u1.
SHAPES = {
    "a corner in 2 of 3 covariates": (corner, 5000, 3, STEP),
    "a corner in 2 of 8 covariates": (corner, 5000, 8, STEP),
    "obesity, from height and weight": (
        obese,
        5000,
        2,
        {"z": (0.8, 0.0), "logit": (1.5, -1.2, 0.0), "recorded": "body"},
    ),
    "all 28 products of 8 covariates": (
        all_products,
        2000,
        8,
        {"z": (0.4, 0.3), "logit": (1.3, 0.5, 0.4)},
    ),
    "the product of the last 2 of 30 covariates": (
        lambda u: u[-1] * u[-2],
        3000,
        30,
        SMOOTH,
    ),
    "the product of the last 2 of 8 factors": (
        last_two_factors,
        3000,
        8,
        {**SMOOTH, "recorded": "factors"},
    ),
    "a ring in 2 of 5 covariates": (
        lambda u: np.abs(np.hypot(u[1], u[3]) - 1.2) < 0.4,
        5000,
        5,
        STEP,
    ),
    "the signs of 2 of 6 covariates agree": (lambda u: u[2] * u[4] > 0, 3000, 6, STEP),
    "the product of 3 of 8 covariates": (lambda u: u[1] * u[4] * u[6], 3000, 8, SMOOTH),
    "a threshold in the sum of 6 covariates": (
        lambda u: u.sum(axis=0) > 1.5,
        5000,
        6,
        STEP,
    ),
    "diagonal stripes in 2 of 4 covariates": (
        lambda u: np.sin(3 * (u[1] - u[2])),
        3000,
        4,
        SMOOTH,
    ),
    "a corner in 3 of 6 covariates": (lambda u: (u[:3] > 0).all(axis=0), 5000, 6, STEP),
    "the largest of 4 covariates is high": (
        lambda u: u.max(axis=0) > 1.2,
        3000,
        4,
        STEP,
    ),
    "at least 3 of 5 covariates are high": (
        lambda u: (u > 0.3).sum(axis=0) >= 3,
        5000,
        5,
        STEP,
    ),
    "a band among correlated covariates": (
        lambda u: np.abs(u[1] - u[2]) < 0.4,
        3000,
        5,
        {**STEP, "recorded": "correlated"},
    ),
}


def draw_covariates(count, n, recorded, rng):
    """Return the values that the shape takes, and the columns that the analyst has."""
    u = rng.standard_normal((count, n))
    if recorded == "correlated":
        u = 0.6 * u + 0.8 * rng.standard_normal(n)
    columns = list(u)
    if recorded == "factors":
        u = rng.integers(5, size=(count, n))
        columns = [pd.Categorical(row) for row in u]
    elif recorded == "body":
        columns = [1.7 + 0.1 * u[0], np.exp(4.3 + 0.2 * u[1])]
    return u, {f"u{j + 1}": column for j, column in enumerate(columns)}


def shaped_data(rng, shape, n, count, z, logit, recorded=None, effect=0.0):
    u, columns = draw_covariates(count, n, recorded, rng)
    a = shape(u)
    instrument = z[0] * a + z[1] * u[0] + rng.standard_normal(n)
    y = 0.5 * u[0] + instrument + rng.standard_normal(n)
    chance = expit(logit[0] + logit[1] * a + logit[2] * u[0] + effect * y)
    frame = pd.DataFrame(columns).assign(
        z=instrument, y=np.where(rng.random(n) < chance, y, np.nan), chance=chance
    )
    return f"y ~ {' + '.join(columns)} | z", frame


def named_data(name, rng, **changes):
    shape, n, count, settings = SHAPES[name]
    return shaped_data(rng, shape, **{"n": n, "count": count, **settings, **changes})


def shaped_model(name, rng, **changes):
    return MARTest.from_formula(*named_data(name, rng, **changes))
