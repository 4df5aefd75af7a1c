import pandas as pd
import pytest

from mnartest import MNARTestWarning
from tests.files.test_cells import column


@pytest.mark.parametrize(
    "cells",
    [
        ["1250.5%", "-5%", "0"],
        ["1250,5 %", "\u22125\xa0%", "0 %"],
        ["%1250,5", "-%5", "%0"],
        ["$1,250.50", "-$5.00", "$0.00"],
        ["$1,250.50", "($5.00)", "0"],
        ["$ 1,250.50", "$ (5.00)", "$0"],
        ["1.250,50 €", "-5,00 €", "0,00 €"],
        ["R$ 1.250,50", "R$ -5,00", "R$ 0,00"],
        ["£1250.5", "-5", "£0"],
    ],
)
def test_money_and_shares_are_numbers(read, cells):
    assert read(column([*cells, "NA"]))["y"] == [1250.5, -5, 0, None]


@pytest.mark.parametrize("form", ["{} kg", "{}kg", "{} °C", "USD {}", "{} mmol/L"])
def test_a_word_is_a_unit_only_among_many_values(read, form):
    cells = [form.format(i) for i in range(1, 12)]
    assert read(column(cells))["y"] == list(range(1, 12))
    assert read(column(cells[:3]))["y"] == cells[:3]


@pytest.mark.parametrize("form", ["P{}", "site {}", "{}A", "{}-9", "({})"])
def test_names_with_digits_stay_text(read, form):
    cells = [form.format(i) for i in range(20)]
    assert read(column(cells))["y"] == cells


@pytest.mark.parametrize("odd", ["€3", "3%", "<$3", "n.d."])
def test_a_value_of_another_kind_leaves_the_column_as_text(read, odd):
    cells = ["$1", "$2", odd, "$4"]
    with pytest.warns(MNARTestWarning, match="read as text"):
        assert read(column(cells))["y"] == cells


def test_a_bare_number_among_shares_may_be_a_fraction(read):
    with pytest.warns(MNARTestWarning, match="not all written like"):
        assert read(column(["30%", "0.3", "40%"]))["y"] == ["30%", "0.3", "40%"]


def test_a_code_matches_under_its_unit(read):
    assert read(column(["5%", "-99%", "-99"]), na_values=-99)["y"] == [5, None, None]


def test_text_in_a_typed_file(read, tmp_path):
    path = tmp_path / "shares.parquet"
    cells = {"p": ["30%", None], "m": ["$1,200.50", "$3"], "unsure": ["1.200 €", "3 €"]}
    pd.DataFrame(cells).to_parquet(path)
    assert read(path) == cells | {"p": [30, None], "m": [1200.5, 3]}


def test_a_stored_factor_of_amounts_is_pointed_out(read, tmp_path):
    cells = [f"{i}%" for i in range(20)]
    pd.DataFrame({"p": pd.Categorical(cells)}).to_parquet(tmp_path / "shares")
    with pytest.warns(MNARTestWarning, match=r"stored as a factor.*as\.numeric"):
        assert read(tmp_path / "shares") == {"p": cells}
