"""The level against hidden structure, with a new random shape in each replication.

MAR holds. A region of six normal covariates raises the instrument by a standard
deviation and lowers the log odds of being observed by 1.5. The formula omits it.
"""

import numpy as np

from mnartest import MARTest
from tests.validation.common import FAILED, load, percent_below, replicate, save
from tests.validation.pages import markdown
from tests.validation.shapes import STEP, shaped_data

ROWS, COVARIATES, REPLICATIONS = 3000, 6, 800


def some(u, least, rng):
    """Return ``least`` or more of the covariates."""
    return u[rng.permutation(len(u))[: rng.integers(least, len(u) + 1)]]


def oblique(u, least, rng):
    chosen = some(u, least, rng)
    signs = rng.choice([-1, 1], len(chosen))
    return (signs * rng.uniform(0.5, 1.5, len(chosen))) @ chosen


def lowest(values, low, high, rng):
    """Mark the lowest values: a random share, between ``low`` and ``high``."""
    return values < np.quantile(values, rng.uniform(low, high))


def tree(u, rng, depth=3):
    """No path splits a covariate twice, and each last split parts in from out."""
    j = rng.integers(len(u))
    left = lowest(u[j], 0.3, 0.7, rng)
    if depth == 1:
        return left ^ (rng.random() < 0.5)
    rest = np.delete(u, j, axis=0)
    return np.where(left, tree(rest, rng, depth - 1), tree(rest, rng, depth - 1))


def half_planes(u, rng):
    first, second = (lowest(oblique(u, 2, rng), 0.5, 0.7, rng) for _ in range(2))
    return first & second


def ball(u, rng):
    chosen = some(u, 4, rng)
    centre = rng.normal(0, 0.3, (len(chosen), 1))
    return lowest(((chosen - centre) ** 2).sum(axis=0), 0.3, 0.6, rng)


def band(u, rng):
    index = oblique(u, 3, rng)
    return lowest(np.abs(index / index.std() - rng.uniform(-0.5, 0.5)), 0.3, 0.5, rng)


FAMILIES = {"tree": tree, "half-planes": half_planes, "ball": ball, "band": band}


def random_data(family, rng, n=ROWS, effect=0.0):
    """Return a formula and its frame, which has the true ``chance`` of each row."""
    return shaped_data(
        rng, lambda u: FAMILIES[family](u, rng), n, COVARIATES, **STEP, effect=effect
    )


def random_model(family, rng, **changes):
    return MARTest.from_formula(*random_data(family, rng, **changes))


def measure(res):
    pvalue, caveat = res.robust_pvalue, res._fitted.analysis.robust.leftover_structure
    return {"robust": pvalue, "plain": 1.0 if caveat else pvalue, "hausman": res.pvalue}


def run():
    cells = {"family": list(FAMILIES)}
    fits = replicate(
        "shapes", random_model, cells, measure=measure, replications=REPLICATIONS
    )
    rates = percent_below(fits, "family", ["robust", "plain", "hausman"], is_null=True)
    save(rates.reset_index(), "shapes")


STUDIES = {"shapes": run}


def tables():
    columns = {"family": "Shape", "robust": "Robust", "plain": "Robust, with no caveat"}
    return {"shapes": markdown(load("shapes"), columns | {"hausman": "T"} | FAILED)}
