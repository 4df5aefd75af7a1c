import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import zscore

from mnartest._design.formula.transforms import ns, poly
from tests.design.helpers import build_design


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("log(x)", lambda d: np.log(d.x)),
        ("log(x, 2)", lambda d: np.log2(d.x)),
        ("sqrt(x)", lambda d: d.x**0.5),
        ("exp(u)", lambda d: np.e**d.u),
        ("np.tanh(u)", lambda d: np.tanh(d.u)),
        ("I(k^2)", lambda d: d.k * d.k),
        ("I(-k^2 + 2^-k)", lambda d: 0.5**d.k - d.k * d.k),
        ("I(k %% 2)", lambda d: d.k % 2),
        ("I((u > 0) + (w > 0))", lambda d: 1 * (d.u > 0) + 1 * (d.w > 0)),
        ("I(u > 0 & k == 2 | x > 8)", lambda d: (d.u > 0) & (d.k == 2) | (d.x > 8)),
        ("I(!u > 0)", lambda d: d.u <= 0),
        ("I(2 < x < 5)", lambda d: d.x.between(2, 5)),
        ("I(g %in% c('a', 'c'))", lambda d: d.g != "b"),
        ("ifelse(h == 'p', u, 0)", lambda d: d.u * (d.h == "p")),
        ("pmin(x, 5)", lambda d: d.x.clip(upper=5)),
        ("scale(x)", lambda d: zscore(d.x, ddof=1)),
        ("scale(x, scale=FALSE)", lambda d: d.x - d.x.mean()),
        ("scale(x, center=F)", lambda d: d.x / np.sqrt(d.x @ d.x / (len(d) - 1))),
        ("I((x - mean(x)) / sd(x))", lambda d: zscore(d.x, ddof=1)),
        ("poly(x, 2, raw=TRUE)", lambda d: np.c_[d.x, d.x**2]),
        ("factor(k)", lambda d: np.eye(5)[d.k][:, 2:]),
        ("as.factor(k)", lambda d: np.eye(5)[d.k][:, 2:]),
        ("relevel(factor(k), ref=4)", lambda d: np.eye(5)[d.k][:, 1:4]),
        ("cut(x, c(0, 4, Inf))", lambda d: d.x > 4),
        ("x.sort_values()", lambda d: d.x),
    ],
)
def test_functions_mean_what_they_do_in_r(written, expected, data, term):
    assert_allclose(term(written), expected(data), atol=1e-12)


def test_poly_is_the_orthonormal_basis_of_the_powers(data, term):
    q, r = np.linalg.qr(np.vander(data.x - data.x.mean(), 5, increasing=True))
    assert_allclose(term("poly(x, 4)"), (q * np.sign(np.diag(r)))[:, 1:], atol=1e-10)


def test_poly_of_equal_steps_gives_the_textbook_contrasts():
    years = np.arange(2001.0, 2006.0)
    expected = np.c_[[-2, -1, 0, 1, 2], [2, -1, -2, -1, 2]] / np.sqrt([10, 14])
    assert_allclose(poly(years, 2)(years), expected, atol=1e-12)


def test_ns_gives_the_columns_that_r_prints():
    # R's ns(x, df = 3), as quoted in question 360251 of stats.stackexchange.com.
    x = [-2.377, 0.029, 0.106, 2.184]
    expected = [
        [0.0, 0.0, 0.0],
        [0.2534264, 0.5250116, -0.2672809],
        [0.3119701, 0.5053060, -0.2565989],
        [-0.1665931, 0.3393594, 0.8272338],
    ]
    assert_allclose(ns(x, 3)(x), expected, atol=1e-7)


def test_ns_spans_the_natural_splines_beyond_the_boundary_too(data):
    knots = np.quantile(data.x, np.linspace(0, 1, 5))
    grid = np.linspace(-3, 13, 80)
    cubes = np.maximum(grid[:, None] - knots, 0) ** 3
    ratios = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    truncated_powers = np.c_[grid, ratios[:, :-1] - ratios[:, -1:]]
    ours = np.c_[np.ones(80), ns(data.x, 4)(grid)]
    fitted = ours @ np.linalg.lstsq(ours, truncated_powers, rcond=None)[0]
    assert_allclose(fitted, truncated_powers, atol=1e-9)


def test_boundary_knots_in_the_spelling_of_r(data, term):
    expected = ns(data.x, knots=[5], boundary_knots=[2, 8])(data.x)
    assert_allclose(term("ns(x, knots=5, Boundary.knots=c(2, 8))"), expected)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("poly(k, 4)", "distinct values"),
        ("ns(k, 9)", "tied"),
        ("C(g, levels=['a', 'b'])", "holds 'c'"),
        ("relevel(g, 'd')", "not a level"),
        ("cut(x, c(2, 4))", "undefined"),
        ("poly(log(u), 2)", "not finite"),
    ],
)
def test_impossible_settings_are_refused(written, words, refusal):
    assert words in refusal(f"y ~ {written} | z")


def test_a_function_that_works_in_place_cannot_touch_the_data(data):
    def doubled(values):
        values.iloc[:] = 2 * values
        return values**2

    before = data.copy()
    design = build_design("y ~ doubled(x) + x | z", data, namespace=locals())
    assert data.equals(before)
    assert_allclose(design.exog[:, 2], before.x)
