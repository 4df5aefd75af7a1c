import io

import pandas as pd
import pytest

from mnartest import MNARTestWarning, read_table
from mnartest._design.formula import build_design
from mnartest._design.options import DesignOptions
from tests.files.test_cells import column

MANY = list(range(1, 12))


def among_many(cells):
    """Add values written like the last cell, which is a zero with its unit."""
    return [*cells, *(cells[-1].replace("0", str(i), 1) for i in MANY)]


@pytest.mark.parametrize(
    "cells",
    [
        ["1250.5%", "-5%", "0%"],
        ["1250,5 %", "\u22125\xa0%", "0 %"],
        ["%1250,5", "-%5", "%0"],
        ["$1,250.50", "-$5.00", "$0.00"],
        ["$1,250.50", "($5.00)", "$0"],
        ["$1,250.50", "$5.00-", "$0"],
        ["$ 1,250.50", "$ (5.00)", "$0"],
        ["1.250,50 €", "-5,00 €", "0,00 €"],
        ["R$ 1.250,50", "R$ -5,00", "R$ 0,00"],
        ["£1250.5", "-5", "£0"],
    ],
)
def test_money_and_shares_are_numbers(read, cells):
    found = read(column(["NA", "0", *among_many(cells)]))["y"]
    assert found == [None, 0, 1250.5, -5, 0, *MANY]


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
    cells = among_many([odd, "$0"])
    with pytest.warns(MNARTestWarning, match="read as text"):
        assert read(column(cells))["y"] == cells


def test_a_bare_number_among_shares_may_be_a_fraction(read):
    with pytest.warns(MNARTestWarning, match="not all written like"):
        assert read(column(cells := among_many(["0.3", "0%"])))["y"] == cells


def test_a_code_matches_under_its_unit(read):
    cells = among_many(["-99%", "-99", "0%"])
    assert read(column(cells), na_values=-99)["y"] == [None, None, 0, *MANY]


def test_text_in_a_typed_file(read, tmp_path):
    path = tmp_path / "shares.parquet"
    cells = {"p": among_many(["30%", "0%"]), "m": among_many(["$1,200.50", "$0"])}
    cells["unsure"] = among_many(["1.200 €", "0 €"])
    pd.DataFrame(cells).to_parquet(path)
    with pytest.warns(MNARTestWarning, match="'unsure' is taken as a factor"):
        assert read(path) == cells | {"p": [30, 0, *MANY], "m": [1200.5, 0, *MANY]}


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("spelling", ["{}%", "{} %", "${}", "£{}k", "'{}", "{}K"])
def test_a_few_amounts_are_levels_with_a_warning(read, tmp_path, form, spelling):
    cells = [spelling.format(dose) for dose in (0, 0.5, 1, 5, 5)]
    frame, path = pd.DataFrame({"n": range(5), "arm": cells}), tmp_path / f"arms.{form}"
    getattr(frame, f"to_{form}".replace("xlsx", "excel"))(path, index=False)
    with pytest.warns(
        MNARTestWarning, match=r"'arm' is taken as a factor.*as\.numeric"
    ):
        assert read(path)["arm"] == cells


@pytest.mark.parametrize("term", ["as.numeric(a)", "I(a / 1)"])
@pytest.mark.parametrize(
    ("mark", "cell", "number"),
    [(",", "1.250 €", 1250), (",", "1,250 €", 1.25), (".", "1.250 €", 1.25)],
)
def test_the_file_settles_the_mark_of_a_few_amounts(term, mark, cell, number):
    cells = [cell, "5 €", "7 €"] * 4
    rows = [f"{i}{mark}5;{a}" for i, a in enumerate(cells)]
    with pytest.warns(MNARTestWarning, match="taken as a factor"):
        data = read_table(io.StringIO("\n".join(["y;a", *rows, "NA;5 €"])))
    design = build_design(f"y ~ {term}", data, DesignOptions(), needs_instrument=False)
    assert design.exog[:3, 1].tolist() == [number, 5, 7]


@pytest.mark.parametrize(
    "cells",
    [
        ["<5", "5-9", "10+"],
        ["<6m", ">6m"],
        ["1=Low", "2=High"],
        ["Placebo", "1%", "5%"],
    ],
)
def test_bands_and_labels_are_levels_without_one(read, cells):
    assert read(column(cells))["y"] == cells


@pytest.mark.parametrize("negative", ["({})", "{}-", "{} -", "{}\u2212"])
@pytest.mark.parametrize("mark", ".,")
def test_the_negatives_of_accounts(read, negative, mark):
    first, other = negative.format(f"0{mark}3"), negative.format(2)
    text = f"y;z\n{first};{first}\n1{mark}5;1\n{other};2\nNA;3\n"
    assert read(text) == {"y": [-0.3, 1.5, -2, None], "z": [-0.3, 1, 2, 3]}


def test_grades_are_not_negatives(read):
    with pytest.warns(MNARTestWarning, match="'2-' among its numbers"):
        assert read(column(["1", "2", "2-", "3"]))["y"] == ["1", "2", "2-", "3"]


def test_a_stored_factor_of_amounts_is_pointed_out(read, tmp_path):
    cells = [f"{i}%" for i in range(20)]
    pd.DataFrame({"p": pd.Categorical(cells)}).to_parquet(tmp_path / "shares")
    with pytest.warns(MNARTestWarning, match=r"taken as a factor.*as\.numeric"):
        assert read(tmp_path / "shares") == {"p": cells}
