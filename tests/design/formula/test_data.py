import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.design.helpers import build_design

FORMULA = "y ~ u + g + I(k^4) | z"


def assert_same(design, expected):
    assert design.exog_names == expected.exog_names
    assert_allclose(design.exog, expected.exog)
    assert_allclose(design.endog, expected.endog)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.astype({"k": "int8", "g": "category"}),
        lambda d: d.astype(object),
        lambda d: d.to_dict("list"),
        lambda d: d.to_records(index=False),
    ],
)
def test_pandas_and_numpy_containers(convert, data):
    data.loc[3, "g"] = None
    assert_same(build_design(FORMULA, convert(data)), build_design(FORMULA, data))


def test_arrow_and_polars(data):
    pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    data.loc[3, "g"] = None
    for frame in (
        data.convert_dtypes(dtype_backend="pyarrow"),
        pa.Table.from_pandas(data),
        pl.from_pandas(data),
    ):
        assert_same(build_design(FORMULA, frame), build_design(FORMULA, data))


def test_design_and_frame_share_nothing(data):
    before = data.copy()
    options = {"offset": "w", "weights": "x", "groups": "k", "basis": "u"}
    design = build_design("y ~ u + log(x) | z", data, **options)
    pd.testing.assert_frame_equal(data, before)
    held = [design.endog, design.exog, design.offset, design.weights, design.basis]
    held += [v.values for v in design.covariates + design.instruments]
    for name in "yuxzwk":
        assert not any(np.shares_memory(a, data[name].to_numpy()) for a in held)


def test_columns_that_are_not_named_are_not_read(data):
    junk = data.assign(a=np.inf, b=[[1]] * len(data), c=pd.Timestamp(0), d=np.nan)
    assert_same(build_design(FORMULA, junk), build_design(FORMULA, data))


@pytest.mark.parametrize("written", ["y ~ t | z", "t ~ u | z", "y ~ u | log(t)"])
def test_numbers_held_as_text(written, data, refusal):
    data["t"] = data.x.round(1).astype(str)
    data.loc[[1, 2], "t"] = [".", "n/a"]
    assert "'t' holds numbers as text, with '.', 'n/a'" in refusal(written)


def test_text_digits_are_a_factor_when_the_formula_says_so(data, term):
    data["t"] = data.k.astype(str)
    assert_allclose(term("C(t)"), term("C(k)"))
    assert_allclose(term("I(t == '2')"), data.k == 2)


@pytest.mark.parametrize("dtype", ["datetime64[ns]", str, object])
def test_dates(dtype, data, refusal):
    data["day"] = pd.date_range("2020-01-01", periods=len(data)).astype(dtype)
    assert "'day' holds dates or times, such as '2020-01-01" in refusal("y ~ day | z")


def test_unusable_data(data, refusal):
    assert "read_table" in refusal("y ~ u | z", "data.csv")
    assert "no rows" in refusal("y ~ u | z", data[:0])
    assert "2 columns called 'u'" in refusal("y ~ u | z", data[["y", "u", "u", "z"]])


def test_unused_levels_are_dropped(data):
    data["g"] = pd.Categorical(data.g, ["never", "c", "a", "b"])
    data.loc[data.g == "a", "u"] = np.nan
    design = build_design("y ~ u + g | z", data)
    assert design.exog_names == ("Intercept", "g[T.b]", "u", "z")
    assert design.covariates[1].levels == ("c", "b")


def test_rows_with_missing_covariates_are_dropped_and_counted(data, refusal):
    data.loc[[1, 2], "u"] = np.nan
    data.loc[[2, 5], "g"] = None
    design = build_design("y ~ scale(u) | g", data)
    complete = data.drop([1, 2, 5])
    assert_same(design, build_design("y ~ scale(u) | g", complete))
    assert design.index.equals(complete.index)
    assert_array_equal(np.flatnonzero(~design.kept), [1, 2, 5])
    (note,) = design.notes
    assert note.warn
    assert "3 of 240 rows" in note.text
    assert "u: 2, g: 2" in note.text
    assert "assumes" in note.text
    assert "3 of 240 rows" in refusal("y ~ u | g", missing="raise")


def test_shuffled_rows_and_a_repeated_index(data):
    order = np.random.default_rng(0).permutation(len(data))
    shuffled = data.iloc[order].set_axis(np.arange(len(data)) % 7)
    formula = "center(y) ~ I(u * x) + g | poly(z, 2)"
    design = build_design(formula, shuffled, weights=shuffled.x)
    expected = build_design(formula, data)
    assert_allclose(design.exog, expected.exog[order], atol=1e-12)
    assert_allclose(design.endog, expected.endog[order], atol=1e-12)
    assert design.index.equals(shuffled.index)


def test_units_and_large_means_are_not_mistaken_for_collinearity(data):
    frame = data.assign(
        u=1e-6 * data.u, z=1e11 * data.z, x=1.7e9 + data.x, k=2015 + data.k
    )
    design = build_design("y ~ u + x + k + I(k^2) | z + u:z", frame)
    assert_allclose(design.exog[:, 1:3], frame[["u", "x"]])


def test_options_name_columns(data):
    design = build_design("y ~ u | z", data, offset="w", exposure="x", groups="g")
    assert_allclose(design.offset, data.w + np.log(data.x))
    assert_array_equal(design.variance.units, pd.factorize(data.g)[0])


def test_misspelt_option_gets_the_nearest_column(refusal):
    assert "Did you mean 'x'" in refusal("y ~ u | z", weights="X")
