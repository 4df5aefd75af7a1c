"""The names of families and links."""

import pytest
from statsmodels.genmod import families

from mnartest import MNARTestError
from mnartest._analyses.settings import outcome_model


@pytest.mark.parametrize(
    ("family", "link", "expected"),
    [
        ("Gamma", "1/mu", "gamma inverse"),
        ("gamma", "inverse_power", "gamma inverse"),
        ("inverse.gaussian", "1 / mu^2", "inverse-gaussian inverse-squared"),
        ("Inverse Gaussian", "1/mu**2", "inverse-gaussian inverse-squared"),
        ("inverse - gaussian", "1/mu", "inverse-gaussian inverse"),
        (" binomial() ", "c-log-log", "binomial cloglog"),
        ("NB2", None, "negative-binomial log"),
        ("neg_bin_2", "Sqrt", "negative-binomial sqrt"),
        (families.Poisson, families.links.Identity(), "poisson identity"),
        (families.Binomial(families.links.Probit()), None, "binomial probit"),
        ("Ordinal", None, "ordinal logit"),
    ],
)
def test_right_spellings(family, link, expected):
    model = outcome_model(family, link)[0]
    assert f"{model.family.name} {model.link.name}" == expected


@pytest.mark.parametrize(
    "link",
    ["log10", "log2", "log1p", "-log", "1/log", "mu", "mu^2", "1/mu^3", "inverse^2"],
)
def test_another_link_is_not_taken_for_ours(link):
    with pytest.raises(
        MNARTestError, match="is not supported for the inverse-gaussian"
    ):
        outcome_model("inverse-gaussian", link)


@pytest.mark.parametrize(
    "family",
    ["nb1", "negbin-1", "negative binomial(2)", "poisson0", "1/gamma", "gamma2"],
)
def test_another_family_is_not_taken_for_ours(family):
    with pytest.raises(MNARTestError, match="is not supported"):
        outcome_model(family, None)
