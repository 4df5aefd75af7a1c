"""Whatever is typed gives a sound design or an MNARTestError, and no warning."""

import warnings

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mnartest._base.errors import MNARTestError
from tests.design.helpers import build_design

seeded = settings(
    max_examples=200,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)

# Formulas are code, so the text is drawn from words that can do no harm.
COLUMNS = ["u", "x", "z", "w", "g", "h", "k", "`u`", "Q('g')"]
VALUES = [*COLUMNS, "y", "0", "1", "2", "0.5", "1e308", "'a'", "TRUE", "None", "Sum"]
FUNCTIONS = ["I", "C", "log", "exp", "factor", "poly", "ns", "bs", "cr", "scale", "c"]
FUNCTIONS += ["relevel", "cut", "ifelse", "mean", "Q", "Treatment", "as.numeric", ""]
OPERATORS = ["+", "-", "*", "/", ":", "^", "**", "%in%", ">", "==", "&", "|", ","]
MARKS = [*"()[]{}`'\"~.=!#\\ \n\0é²", "df=", "levels=", "if", "not", "lambda"]

expressions = st.recursive(
    st.sampled_from(COLUMNS) | st.sampled_from(VALUES),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(FUNCTIONS), inner, inner)
    ),
    max_leaves=4,
)
words = st.sampled_from(VALUES + FUNCTIONS + OPERATORS + MARKS)
jumble = st.lists(words, max_size=8).map("".join)


def assert_design_or_refusal(formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            design = build_design(formula, data, **options)
        except MNARTestError as error:
            assert str(error)
            return
    assert design.exog.shape == (len(data), len(design.exog_names))
    assert np.isfinite(design.exog).all()
    assert np.array_equal(np.isnan(design.endog), data.y.isna())
    assert np.allclose(design.encoder.exog(data[:3]), design.exog[:3])


@seeded
@given(left=expressions, right=st.just("z") | expressions)
def test_any_terms(left, right, data):
    assert_design_or_refusal(f"y ~ {left} | {right}", data)


@seeded
@given(
    form=st.sampled_from(["{}", "{} ~ u | z", "y ~ {} | z", "y ~ u | I({})"]),
    text=jumble | expressions,
)
def test_any_text_in_any_place(form, text, data):
    assert_design_or_refusal(form.format(text), data)


@seeded
@given(basis=jumble | expressions)
def test_any_basis(basis, data):
    assert_design_or_refusal("y ~ u + x + g + k | z", data, basis=basis)
