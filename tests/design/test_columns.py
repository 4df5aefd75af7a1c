import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from mnartest import MNARTestError
from mnartest._design.columns import factorize, read_column
from mnartest._design.table import DataTable
from tests.design.helpers import build_design

LONG = [10**17 + 1, 10**17 + 2, None, 10**17 + 3]


@pytest.fixture
def data(arrays):
    y, exog, z = arrays
    return pd.DataFrame(
        {"y": y, "u": exog[:, 1], "z": z, "k": np.arange(100) % 20 * 75}
    )


@pytest.mark.parametrize("form", ["{}%", "{} %", "${:,.2f}", "{} €", "{} kg", "EUR {}"])
def test_numbers_with_a_unit_are_never_a_factor_unasked(data, form):
    data["v"] = data.k.map(form.format)
    with pytest.raises(MNARTestError, match=r"numbers as text.*as\.numeric"):
        build_design("y ~ v | z", data)
    assert_allclose(build_design("y ~ as.numeric(v) | z", data).exog[:, 1], data.k)


@pytest.mark.parametrize(
    "levels",
    [["5 mg", "10 mg", "20 mg"], ["1st", "2nd", "3rd"], ["18-24", "25-34", "35+"]],
)
def test_levels_with_digits_stay_levels(data, levels):
    data["v"] = np.resize(levels, 100)
    assert build_design("y ~ v | z", data).n_covariate_columns == 3


def test_several_units_are_not_one_number(data):
    data["v"] = np.resize(["$1", "$2", "€3"], 100)
    with pytest.raises(MNARTestError, match="several units"):
        build_design("y ~ as.numeric(v) | z", data)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"id": pd.array(LONG, "Int64")}),
        pl.DataFrame({"id": LONG}),
        pa.table({"id": LONG}),
        {"id": LONG},
    ],
)
def test_long_identifiers_stay_distinct(table):
    values = DataTable(table)["id"]
    factorize(values, "id")
    assert pd.factorize(values)[0].tolist() == [0, 1, -1, 2]
    assert read_column(values, "id").labels == tuple(str(i) for i in LONG if i)


@pytest.mark.parametrize(
    "values", [np.array(LONG, float), np.float32([20_000_002, 20_000_003])]
)
def test_identifiers_that_have_lost_digits_are_refused(values):
    with pytest.raises(MNARTestError, match="lost their last digits"):
        factorize(values, "id")


@pytest.mark.parametrize("index", [["u"], ["k", "u"], ["y", "z"]])
def test_a_variable_may_be_the_index(data, index):
    expected = build_design("y ~ u + k | z", data)
    design = build_design("y ~ u + k | z", data.set_index(index))
    assert_allclose(design.exog, expected.exog)
    assert_allclose(design.endog, expected.endog)


def test_a_column_hides_an_index_of_its_name(data):
    frame = data.set_axis(pd.Index(data.k, name="u"))
    assert_allclose(build_design("y ~ u | z", frame).exog[:, 1], data.u)
