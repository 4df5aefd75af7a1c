"""Fitted and predicted means stay within the family's range."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from mnartest import mar_test
from mnartest._core.glm.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore")
PAIRS = [(name, link) for name, family in FAMILIES.items() for link in family.links]


def study(family, n=400):
    """The mean is near the edge of its range for some rows."""
    rng = np.random.default_rng(0)
    u, z = rng.uniform(-1, 1, (2, n))
    mean = expit(2 * u + 3 * z) if family == "binomial" else np.exp(u + 1.5 * z)
    y = FAMILIES.get(family, FAMILIES["poisson"]).draw(mean, np.log(0.2), rng)
    return pd.DataFrame({"u": u, "z": z, "y": np.where(rng.random(n) < 0.8, y, np.nan)})


@pytest.mark.parametrize(("family", "link"), [*PAIRS, ("ordinal", "logit")])
def test_predictions_stay_in_range(family, link):
    data = study(family)
    res = mar_test("y ~ u | z", data, family=family, link=link)
    low, high = {
        "gaussian": (-np.inf, np.inf),
        "binomial": (0, 1),
        "ordinal": (0, data["y"].max()),
    }.get(family, (0, np.inf))
    far = pd.DataFrame({"u": [-1e4, -30, -3, 3, 30, 1e4, np.nan]}).eval("z = u")
    for fit in (res.mar, res.mnar):
        assert fit.predict().between(low, high).all()
        assert list(fit.predict(far).between(low, high)) == [True] * 6 + [False]


@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", "log"), ("binomial", "identity"), ("poisson", "identity")],
)
def test_a_link_is_softened_where_the_fit_would_reach_the_edge(family, link):
    analysis = mar_test(
        "y ~ u | z", study(family), family=family, link=link
    )._fitted.analysis
    assert analysis.model.link.margins is not None and analysis.mar.converged
    # The score equations have a root, as they would not at the edge.
    influence = analysis.mar.influence
    assert np.abs(influence.mean(axis=1) / influence.std(axis=1)).max() < 1e-6
