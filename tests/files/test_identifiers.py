import decimal
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mnartest import MNARTestError, MNARTestWarning, read_table
from mnartest._cli import main
from tests.files.test_cells import column

DOTTED = [f"{site}.{unit}" for site in (1, 2) for unit in range(1, 12)]


@pytest.mark.parametrize("start", [10**17, 2**63, 10**25])
@pytest.mark.parametrize("gap", ["", "NA", "-9"])
def test_long_identifiers_beside_a_missing_one(read, start, gap):
    cells = [start + 1, gap, start + 2]
    found = read(column(cells, ","), na_values="-9" if gap == "-9" else None)["y"]
    assert [x and int(x) for x in found] == [start + 1, None, start + 2]


def test_long_identifiers_with_a_decimal_point(read):
    cells = [f"{10**17 + i}.0" for i in range(3)]
    assert read(column(cells, ","))["y"] == cells


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(30)])
def test_long_identifiers_in_parquet(read, tmp_path, kind):
    ids = [10**17 + 1, None, 10**17 + 2]
    values = [i and decimal.Decimal(i) for i in ids]
    pq.write_table(pa.table({"y": pa.array(values).cast(kind)}), tmp_path / "ids")
    assert [x and int(x) for x in read(tmp_path / "ids")["y"]] == ids


@pytest.mark.parametrize(
    "cells",
    [DOTTED, ["1.1"] * 3000 + DOTTED, ["007", "7", "8"], ["1E2", "100", "10E1"]],
)
def test_spellings_that_only_identifiers_have(read, cells):
    with pytest.warns(MNARTestWarning, match="to keep identifiers"):
        assert read(column(cells, ","))["y"] == cells


def test_identifiers_with_a_decimal_comma(read):
    cells = [text.replace(".", ",") for text in DOTTED]
    with pytest.warns(MNARTestWarning, match="to keep identifiers"):
        assert read(column(cells, ";"))["y"] == cells
    assert read(column(cells, ";"), identifiers="y")["y"] == cells
    assert read(column(["1", "1,0", "2,5"], ";"), identifiers="y")["y"] == [1, 1, 2.5]


def test_measurements_spelt_in_two_ways_stay_numbers(read):
    assert read(column(["2.1", "2.10", "2.05"], ","))["y"] == [2.1, 2.1, 2.05]
    assert read(column(["01", "02", "10"], ","))["y"] == [1, 2, 10]


def test_the_user_settles_a_doubt(read):
    text = column(["1.7", "1.70", "1.65"], ",")
    with pytest.warns(MNARTestWarning, match="--identifiers"):
        assert read(text)["y"] == [1.7, 1.7, 1.65]
    assert read(text, identifiers="y")["y"] == ["1.7", "1.70", "1.65"]
    assert read(column(["1", "1.0", "2"]), identifiers="y")["y"] == [1, 1, 2]
    with pytest.raises(MNARTestError, match="no column 'site'"):
        read(text, identifiers="site")


def test_the_command_keeps_its_groups_distinct(tmp_path, capsys):
    rng = np.random.default_rng(0)
    z = rng.normal(size=300)
    frame = pd.DataFrame({"y": z + rng.normal(size=300), "z": z})
    frame.loc[::4, "y"] = np.nan
    cluster = np.arange(300) % 30
    frame["plain"] = cluster
    frame["dotted"] = [f"{c // 2}.05{'0' * (c % 2)}" for c in cluster]
    frame.to_csv(tmp_path / "ids.csv", index=False)
    assert read_table(tmp_path / "ids.csv").dotted.nunique() == 15
    outputs = []
    for name in ("plain", "dotted"):
        arguments = ["y ~ 1 | z", "--groups", name, "--format", "json"]
        assert main(["test", str(tmp_path / "ids.csv"), *arguments]) == 0
        outputs.append(json.loads(capsys.readouterr().out)["pvalue"])
    assert outputs[0] == pytest.approx(outputs[1])
