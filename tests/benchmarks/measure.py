"""Time one case against its yardstick, and print the result as JSON.

Each case has a process of its own, so that its peak memory is its own.
"""

import json
import resource
import sys
import time
import warnings

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf

from mnartest import mar_test, simulate
from tests.literal import literal_test
from tests.validation.designs import POISSON
from tests.validation.synthetic import synthetic_data

KERNEL = {"smoother": "kernel", "debias": False, "scale": 1.0}


def problem(design, n):
    if design in ("paper", "kernel", "literal"):
        options = {"family": "gaussian", **({} if design == "paper" else KERNEL)}
        return "y ~ u | z", simulate.paper_design(n, c1=0.2, rng=0), options
    settings = POISSON if design == "poisson" else {"family": design}
    rng = np.random.default_rng(0)
    return synthetic_data(rng, n=n, covariates=10, effect=0.1, **settings)


def contenders(design, n):
    formula, data, options = problem(design, n)
    family = getattr(sm.families, options["family"].title())()

    def yardstick():
        if design == "literal":
            bandwidths = n ** (-1 / 4), n ** (-1 / 3) / 2
            return literal_test(*data[["y", "u", "z"]].to_numpy().T, *bandwidths)
        return smf.glm(formula.replace("|", "+"), data, family=family).fit().summary()

    return lambda: mar_test(formula, data, **options).summary(), yardstick


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(design, n, rounds):
    for work in contenders(design, 300):  # imports and caches are not timed
        work()
    ours, yardstick = contenders(design, n)
    first = seconds(ours)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
    times = [(first, seconds(yardstick))]
    times += [(seconds(ours), seconds(yardstick)) for _ in range(rounds - 1)]
    mine, theirs = np.median(times, axis=0)
    return {
        "design": design,
        "n": n,
        "rounds": rounds,
        "seconds": mine,
        "yardstick_seconds": theirs,
        "peak_gib": peak,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], *map(int, sys.argv[2:]))))
