import numpy as np
import pytest


@pytest.fixture
def arrays():
    """A synthetic outcome, exog and instrument, with every fourth outcome missing."""
    y, u, z = np.random.default_rng(0).normal(size=(3, 100))
    y[::4] = np.nan
    return y, np.c_[np.ones(100), u], z
