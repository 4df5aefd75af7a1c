import numpy as np
import patsy
import pytest
from numpy.linalg import matrix_rank
from numpy.testing import assert_allclose

from tests.design.helpers import build_design


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("g", "h"),
        ("g + u", "z + w + C(k)"),
        ("u", "z + u:z"),
        ("u", "u * z"),
        ("g", "h + g:h"),
        ("g", "g:h"),
        ("g", "g:z"),
        ("0 + g", "h"),
        ("u:g", "h + u:h"),
        ("u + g", "bs(z, df=3) + g:bs(z, df=3) + u:h:w"),
    ],
)
def test_full_rank_with_the_covariate_columns_unchanged(left, right, data):
    design = build_design(f"y ~ {left} | {right}", data)
    alone = patsy.dmatrix(left, data)
    together = patsy.dmatrix(f"{left} + {right}", data)
    exog, count = design.exog, design.n_covariate_columns
    assert_allclose(exog[:, :count], alone)
    assert exog.shape[1] == matrix_rank(exog) == matrix_rank(together)
    assert matrix_rank(np.c_[exog, together]) == exog.shape[1]
    multiplier = 1 if design.multiplier is None else design.multiplier
    assert_allclose(design.instrument_part * multiplier, exog[:, count:])


def test_crossed_terms_are_split_at_the_bar(data):
    design = build_design("y ~ x + h | z + x:log(z):h + I(z / x)", data)
    ones, log = np.ones(len(data)), np.log(data.z)
    assert_allclose(design.instrument_part, np.c_[data.z, log, log, data.z / data.x])
    by_level = data.x.to_numpy()[:, None] * np.c_[data.h == "p", data.h == "q"]
    assert_allclose(design.multiplier, np.c_[ones, by_level, ones])
    assert [v.name for v in design.instruments] == ["z"]
    assert build_design("y ~ x | z + I(z / x)", data).multiplier is None


def test_variables_are_the_raw_columns(data):
    data["flag"] = data.w > 0
    design = build_design("y ~ log(x) + C(k) + flag + I(u > 0) | poly(z, 2) + g", data)
    assert [(v.name, v.levels) for v in design.covariates + design.instruments] == [
        ("x", None),
        ("k", ("1", "2", "3", "4")),
        ("flag", ("False", "True")),
        ("u", None),
        ("z", None),
        ("g", ("a", "b", "c")),
    ]
    assert_allclose(design.covariates[0].values, data.x)
    assert_allclose(design.covariates[1].values, data.k - 1)
    assert build_design("y ~ C(k) + k:u | z", data).covariates[0].levels is None


def test_no_covariates(data):
    design = build_design("y ~ 1 | z", data)
    assert design.covariates == ()
    assert design.exog_names == ("Intercept", "z")


def test_an_instrument_with_many_levels(data):
    frame = data.sample(6000, replace=True, random_state=0)
    frame["site"] = np.arange(6000) % 150
    design = build_design("y ~ u | factor(site)", frame)
    assert_allclose(design.instrument_part, np.eye(150)[frame.site][:, 1:])


def test_constant_and_collinear_terms_are_named(data, refusal):
    data["one"], data["same"], data["total"] = 7.0, "a", data.u + data.x
    assert "'one' is constant" in refusal("y ~ u + one | z")
    assert "'same' is constant" in refusal("y ~ u | same")
    assert "'total' is collinear with 'u', 'x'," in refusal("y ~ u + w + x + total | z")
    assert "'I(2 * z)' is collinear with 'z'" in refusal("y ~ u | z + I(2 * z)")
    data["v"] = data.u.where(data.y.notna(), data.w)
    assert "with an observed outcome" in refusal("y ~ u + v | z")


@pytest.mark.parametrize(
    ("formula", "made"),
    [
        ("y ~ u + x | v", lambda d: 3 + d.u - 2 * d.x),
        ("y ~ log(x) | sqrt(v)", lambda d: 2.54 * d.x),
        ("y ~ k + u | v", lambda d: d.k**2),
        ("y ~ g + h + u | v", lambda d: (d.g == "a") & (d.h == "p")),
        ("y ~ g | w + v", lambda d: d.g.map({"a": "low", "b": "low", "c": "high"})),
    ],
)
def test_instrument_that_is_a_function_of_the_covariates(formula, made, data, refusal):
    message = refusal(formula, data.assign(v=made(data)))
    assert "The instrument 'v" in message
    assert "is a function of the covariates" in message


def test_basis_from_terms(data):
    design = build_design("y ~ x + h | z", data, basis="x + x:h + I(x^2) + I(2 * x)")
    expected = np.c_[data.x, data.x * (data.h == "q"), data.x**2, 2 * data.x]
    assert_allclose(design.basis, expected)
    assert design.exog_names == ("Intercept", "h[T.q]", "x", "z")


@pytest.mark.parametrize(
    ("basis", "words"),
    [
        ("u:z", "'z' is an instrument"),
        ("log(y)", "'y' is the outcome"),
        ("u:w", "'w' is not in the formula"),
        ("y ~ u", "terms alone"),
        ("uu", "Did you mean 'u'"),
    ],
)
def test_basis_takes_covariates_only(basis, words, refusal):
    assert words in refusal("y ~ u | z", basis=basis)
