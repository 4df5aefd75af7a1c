"""Under separation, every fit estimates what the other rows identify."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from mnartest import mar_test, sensitivity
from tests.validation.sites import site_data

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

FORMULA = "y ~ arm + x + C(site)"
EVERY_SITE = ["Intercept", "C(site)[T.1]", "C(site)[T.2]", "C(site)[T.3]"]


def emptied(family, site, value):
    data = site_data(np.random.default_rng(0), family, -0.5, n=600, sites=4)
    data.loc[(data["site"] == site) & data["y"].notna(), "y"] = value
    return data


@pytest.mark.parametrize(
    ("family", "link", "site", "value", "lost"),
    [
        ("binomial", None, 2, 0, ["C(site)[T.2]"]),
        ("binomial", "probit", 2, 1, ["C(site)[T.2]"]),
        ("binomial", "cloglog", 0, 1, EVERY_SITE),
        ("poisson", None, 0, 0, EVERY_SITE),
        ("negative-binomial", None, 3, 0, ["C(site)[T.3]"]),
    ],
)
def test_fits_are_those_without_the_site(family, link, site, value, lost):
    data = emptied(family, site, value)
    rest = data[data["site"] != site].astype({"site": int})

    def fits(frame):
        res = mar_test(f"{FORMULA} | z", frame, family=family, link=link)
        sens = res.sensitivity(FORMULA, by="arm")
        stated = sens.at(shift={1: -1.0}), sens.at(selection=0.3)
        return sens, [sens.complete_case, sens.mar, *stated, res.mar]

    (sens, ours), (_, theirs) = fits(data), fits(rest)
    for fit, other in zip(ours, theirs, strict=True):
        assert abs(fit.params["arm"] - other.params["arm"]) < 0.25 * other.bse["arm"]
        assert fit.bse["arm"] == pytest.approx(other.bse["arm"], rel=0.1)
        assert list(fit.bse.index[fit.bse > 100]) == lost
        assert (fit.pvalues[lost] > 0.99).all()
    assert any(str(lost)[1:-1] in note for note in sens.notes)
    null = sens.at(shift={1: -0.5}).conf_int().loc["arm", 0]
    tipping = sens.tipping_point("arm", level=1, null=null)
    assert tipping.shift == pytest.approx(-0.5, abs=0.01)
    low, high = sens.bounds("arm")
    assert low < sens.mar.params["arm"] < high < 5


def test_contrasts_and_predictions_survive_an_empty_reference_level():
    data = emptied("binomial", 0, 0)
    ours = sensitivity(FORMULA, data, family="binomial").complete_case
    rest = data[data["site"] != 0].dropna().astype({"site": int})
    theirs = smf.glm(FORMULA, rest, family=sm.families.Binomial()).fit(cov_type="HC0")
    contrast = ours.t_test("C(site)[T.2] - C(site)[T.1]")
    expected = theirs.params["C(site)[T.2]"], theirs.bse["C(site)[T.2]"]
    assert (contrast.effect.item(), contrast.sd.item()) == pytest.approx(expected, 1e-4)
    predicted = ours.predict()
    np.testing.assert_allclose(predicted[rest.index], theirs.fittedvalues, atol=1e-6)
    assert predicted[data["site"] == 0].max() < 1e-6


def test_a_combination_of_terms_can_separate():
    data = site_data(np.random.default_rng(0), centre=0.0, n=600, sites=3)
    extra = np.where(data["site"] == 0, np.abs(data["z"]), 0.0)
    data = data.assign(v=data["x"] + extra)
    data.loc[(extra > 0) & data["y"].notna(), "y"] = 1.0
    sens = sensitivity("y ~ arm + x + v", data, family="binomial")
    other = sensitivity("y ~ arm + x", data[extra == 0], family="binomial").mar
    assert list(sens.mar.bse.index[sens.mar.bse > 100]) == ["x", "v"]
    total = sens.mar.t_test("x + v").effect.item()
    assert total == pytest.approx(other.params["x"], abs=0.3 * other.bse["x"])


def test_a_negative_outcome_under_the_inverse_link_mirrors_a_positive_one():
    rng, n = np.random.default_rng(0), 800
    x, z = rng.uniform(size=(2, n))
    y = np.where(rng.random(n) < 0.7, rng.normal(1 / (1 + x + z), 0.05), np.nan)
    data, fits = pd.DataFrame({"x": x, "z": z}), []
    for sign in (1, -1):
        res = mar_test("y ~ x | z", data.assign(y=sign * y), link="inverse")
        moved = res.sensitivity().at(shift=sign * 0.3)
        fits.append(sign * np.array([res.adjusted.params, moved.params]))
    np.testing.assert_allclose(*fits, atol=0.01)
