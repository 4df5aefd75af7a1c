import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from tests.design.helpers import build_design


def underlined(message):
    *_, line, carets = message.splitlines()
    return line.ljust(len(carets))[carets.index("^") : len(carets)]


@pytest.mark.parametrize(
    "left",
    [
        "1",
        "u + g",
        "0 + g + u",
        "g + h - 1",
        "-1 + u",
        "g * h",
        "g:h",
        "u:g + x",
        "g / u",
        "(g + h) / u",
        "(u + x + g) ** 2 - u:x",
        "(u + x + h) ** 3",
        "C(k) * u",
        "C(g, Sum) + C(k, Treatment(2))",
        "C(g, Helmert):u + C(k, Poly)",
        "C(g, levels=['c', 'a', 'b'])",
        "np.log(x) + I(u > 0)",
        "center(u) + standardize(x)",
        "bs(x, df=5) + cr(u, df=3, constraints='center')",
    ],
)
def test_covariate_columns_are_those_of_patsy_alone(left, data):
    expected = patsy.dmatrix(left, data, return_type="dataframe")
    design = build_design(f"y ~ {left} | z", data)
    assert design.exog_names == (*expected.columns, "z")
    assert design.n_covariate_columns == expected.shape[1]
    assert_allclose(design.exog[:, :-1], expected, atol=1e-12)
    assert design.exog.flags.f_contiguous


@pytest.mark.parametrize(
    ("in_r", "spelt_out"),
    [("(u + x)^2", "u + x + u:x"), ("g + u %in% g", "g + u:g"), ("u +\n x", "u + x")],
)
def test_operators_of_r(in_r, spelt_out, term):
    assert_allclose(term(in_r), term(spelt_out))


def test_only_the_top_level_bar_splits(data, term):
    data["a"], data["b"], data["a|b"] = data.k % 2, data.k // 4, data.w
    assert_allclose(term("I(a | b)"), data.a | data.b)
    assert_allclose(term('Q("a|b")'), data.w)
    assert_allclose(term("`a|b`"), data.w)
    data["g"] = data.g.replace("b", "|~")
    assert_allclose(term("I(g == 'a' | g == '|~')"), data.g != "c")


@pytest.mark.parametrize(
    ("formula", "place", "words"),
    [
        ("y ~ u", " ", "outcome ~ covariates | instruments"),
        ("y ~ u | z | w", "|", "outcome ~ covariates | instruments"),
        ("u | z", " ", "no '~'"),
        ("y ~ u ~ x | z", "~", "more than one"),
        ("y | z ~ u", "|", "before the '~'"),
        ("~ u | z", "~", "no outcome"),
        ("y + w ~ u | z", "+", "one outcome"),
        ("y ~ | z", "|", "y ~ 1 | z"),
        ("y ~ u |", "|", "No instrument"),
        ("y ~ u | 1", "| 1", "No instrument"),
        ("y ~ u | z - 1", "z - 1", "left of the bar"),
        ("y ~ u + (1 | g)", "|", "groups="),
        ("y ~ u + x^2 | z", "x^2", "I(x^2)"),
        ("y ~ u | z + z**2", "z**2", "I(z**2)"),
        ("y ~ x*x | z", "x*x", "I(x^2)"),
        ("y ~ (u + x)^1.5 | z", "(u + x)^1.5", "whole power"),
        ("y ~ . | z", ".", "List them"),
        ("y ~ 2*u | z", "2", "I(2 * x)"),
        ("y ~ u + * x | z", "*", "term is missing"),
        ("y ~ (u) x | z", "x", "operator"),
        ("y ~ u x | z", "u x", "not a valid expression"),
        ("y ~ log(u | z", "(", "never closed"),
        ("y ~ u) | z", ")", "closes no bracket"),
        ("y ~ `u | z", "`", "never closed"),
        ("y ~ data$u | z", "$", "by itself"),
        ("y ~ I(x^2) +\n\tlog(`x`) + uu | z", "uu", "Did you mean 'u'"),
        ("y ~ " + "u + " * 50 + "xx + " + "u + " * 50 + "x | z", "xx", "no column"),
        ("y ~ lgo(x) | z", "lgo", "Did you mean 'log'"),
        ("y ~ u + offset(log(x)) | z", "offset", "offset="),
        ("cbind(y, w) ~ u | z", "cbind", "one column"),
        ("y ~ u + log(g) | z", "log(g)", "'g' holds categories"),
        ("y ~ C(g, Treatment('d')) | z", "C(g, Treatment('d'))", "'a', 'b', 'c'"),
        ("y ~ mean(u) | z", "mean(u)", "each of the 240 rows"),
        ("y ~ u | z + u", "u", "Move the term"),
        ("y ~ u | z + I(u^2)", "I(u^2)", "Move the term"),
        ("y ~ u + y | z", "y", "outcome cannot also be"),
    ],
)
def test_error_points_at_the_place_as_typed(formula, place, words, refusal):
    message = refusal(formula)
    assert words in message
    assert underlined(message) == place


def test_formula_must_be_text(refusal):
    assert "must be a string" in refusal(None)


def test_limits_on_length_and_nesting(refusal):
    assert "10,000" in refusal("y ~ " + "u + " * 3000 + "x | z")
    assert "limit of 20" in refusal("y ~ " + "(" * 21 + "u" + ")" * 21 + " | z")
    assert "too long" in refusal("y ~ I(" + "u+" * 4000 + "u) | z")


def test_limits_on_expansion(refusal):
    names = [f"v{i}" for i in range(40)]
    assert "1,000 terms" in refusal(f"y ~ ({' + '.join(names)})^20 | z")
    assert "limit" in refusal(f"y ~ {' * '.join(names)} | z")
    assert "more than 8 variables" in refusal(f"y ~ {':'.join(names)} | z")
    assert "from 1 to 20" in refusal("y ~ poly(x, 1e9) | z")
    assert "to 100" in refusal("y ~ ns(x, 1e9) | z")
    assert "to 100" in refusal("y ~ cr(x, df=100000000) | z")


def test_a_long_sum_is_within_the_limits():
    values = np.random.default_rng(1).normal(size=(700, 602))
    frame = pd.DataFrame(values).add_prefix("v")
    frame.loc[:20, "v0"] = np.nan
    design = build_design(f"v0 ~ {' + '.join(frame.columns[2:])} | v1", frame)
    assert_allclose(design.exog[:, 1:-1], values[:, 2:])


@pytest.mark.parametrize("n", [240, 60_000])
@pytest.mark.parametrize("written", ["name", "C(number)", "category", "name:g"])
def test_an_identifier_as_a_factor_is_named(written, n, data, refusal):
    frame = data.sample(n, replace=True, random_state=0).assign(number=np.arange(n))
    frame["name"] = "p" + frame.number.astype(str)
    frame["category"] = frame.name.astype("category")
    message = refusal(f"y ~ {written} | z", frame)
    assert f"'{written.removesuffix(':g')}'" in message
    assert "groups=" in message


def test_an_interaction_of_large_factors_is_refused_before_it_is_built(data, refusal):
    frame = data.sample(50_000, replace=True, random_state=0)
    frame["a"], frame["b"] = np.random.default_rng(0).integers(0, 900, (2, len(frame)))
    message = refusal("y ~ C(a):C(b) | z", frame)
    assert "limit is 1,000" in message
    assert "'C(a):C(b)'" in message
