"""The safeguards of the MAR fit."""

import numpy as np
import pytest

from mnartest import MNARTestError, mar_test
from tests.validation.synthetic import synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore")


def with_outcome(make):
    rng = np.random.default_rng(0)
    data = synthetic_data(rng, 300, 5)[1]
    return data.assign(y=make(data, rng).where(data["y"].notna()))


@pytest.mark.parametrize("family", ["binomial", "ordinal"])
def test_separation_is_noticed(family):
    data = with_outcome(lambda d, rng: 1.0 * (d["y_full"] > 0))
    assert not mar_test(
        "y ~ site | z", data, family=family
    )._fitted.analysis.mar.separated
    data.loc[(data["site"] == "a") & data["y"].notna(), "y"] = 0.0
    assert mar_test("y ~ site | z", data, family=family)._fitted.analysis.mar.separated


def test_alpha_is_held_at_its_floor_without_overdispersion():
    data = with_outcome(
        lambda d, rng: (5 + d["z"].clip(-3, 3) + rng.random(300)).round()
    )
    a, b = (mar_test("y ~ u1 | z", data, family=name) for name in ("nb", "poisson"))
    assert a.mar.scale == pytest.approx(1e-6)
    assert not a._fitted.analysis.mar.estimates_dispersion
    np.testing.assert_allclose(a.mar.params, b.mar.params, atol=1e-5)


def test_an_exact_fit_is_refused():
    data = with_outcome(lambda d, rng: 0.3 * d["u1"] - 1.7 * d["z"])
    with pytest.raises(MNARTestError, match="predict y exactly"):
        mar_test("y ~ u1 | z", data)
