import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mnartest
from mnartest._base.errors import muted


@pytest.fixture(scope="package")
def trial():
    """A synthetic trial whose selection effect is -0.5, with y's unseen values."""
    rng, n = np.random.default_rng(1), 600
    arm, (x, noise) = rng.choice(["control", "drug"], n), rng.normal(size=(2, n))
    z = 0.4 * x + noise
    full = 0.4 * (arm == "drug") + 0.5 * x + z + rng.normal(size=n)
    seen = rng.random(n) < expit(1.2 + 0.5 * x - 0.5 * full)
    y = np.where(seen, full, np.nan)
    data = pd.DataFrame({"arm": arm, "x": x, "z": z, "full": full, "y": y})
    data["event"] = (data["y"] > 0.5).astype(float).where(seen)
    data["count"] = np.where(seen, rng.poisson(np.exp(full / 4)), np.nan)
    data["w"], data["site"] = rng.uniform(0.5, 2, n), np.arange(n) // 10
    return data.set_index(np.arange(n)[::-1] * 2)


@pytest.fixture(scope="package")
def res(trial):
    with muted():
        return mnartest.mar_test("y ~ arm + x | z", trial)


@pytest.fixture(scope="package")
def sens(res):
    with muted():
        return res.sensitivity("y ~ arm + x", by="arm")


@pytest.fixture(scope="package")
def plain(trial):
    return mnartest.sensitivity("y ~ arm + x", trial, auxiliary="z", by="arm")
