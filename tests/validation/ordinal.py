"""The ordinal family: level, power and coverage on synthetic rating scales."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from mnartest import MARTest

SKEWED = (0.0, -0.4, -1.2, -2.4, -3.2)  # log g: 42% of ratings are 0, and 6% are 4


def ordinal_data(
    rng, n=1000, log_base=SKEWED, effect=0.0, weights=False, clusters=None
):
    """Return a frame, the model's options and the true coefficients.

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
    slopes = np.array([0.8, 1.0, 2.4]) / scores[-1]
    eta = slopes @ np.array([u, arm, z])
    below = softmax(np.array(log_base) + eta[:, None] * scores, axis=1).cumsum(axis=1)
    y = (below[:, :-1] < rng.random(n)[:, None]).sum(axis=1)
    seen = rng.random(n) < expit(logit + effect * (y - y.mean()) / scores[-1])
    truth = pd.Series(slopes, ["u", "arm", "z"])
    return frame.assign(z=z, y=np.where(seen, y, np.nan)), options, truth


def ordinal_model(rng, **design):
    frame, options, _ = ordinal_data(rng, **design)
    return MARTest.from_formula("y ~ u + arm | z", frame, **options)
