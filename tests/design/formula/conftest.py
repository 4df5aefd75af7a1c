import numpy as np
import pandas as pd
import pytest

from mnartest._base.errors import MNARTestError
from tests.design.helpers import build_design


@pytest.fixture
def data():
    """Synthetic rows with every fourth outcome missing."""
    rng = np.random.default_rng(0)
    n = 240
    frame = pd.DataFrame(
        {
            "y": rng.uniform(1, 4, n),
            "u": rng.normal(size=n),
            "x": rng.uniform(1, 9, n),
            "z": rng.uniform(1, 2, n),
            "w": rng.normal(size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "h": rng.choice(["p", "q"], n),
            "k": rng.integers(1, 5, n),
        }
    )
    frame.loc[::4, "y"] = np.nan
    return frame


@pytest.fixture
def refusal(data):
    """Return the message with which a formula is refused."""

    def message(formula, frame=data, **options):
        with pytest.raises(MNARTestError) as caught:
            build_design(formula, frame, **options)
        return str(caught.value)

    return message


@pytest.fixture
def term(data):
    """Return the columns of one covariate term."""

    def columns(text, frame=data, **options):
        design = build_design(f"y ~ {text} | z", frame, **options)
        return design.exog[:, 1 : design.n_covariate_columns].squeeze()

    return columns
