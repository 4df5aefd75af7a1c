"""Synthetic rating scales, for the tests of the ordinal family."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

SKEWED = (0.0, -0.4, -1.2, -2.4, -3.2)  # log g: about 38, 26, 15, 10 and 11% of ratings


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
