"""The formats that store types: Stata, SPSS, SAS, R and Parquet."""

import dataclasses
import datetime
import decimal
import gzip
import json
import pickle
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from mnartest import MNARTestError, MNARTestWarning, read_table
from mnartest._files import limits

FRAME = pd.DataFrame(
    {
        "y": [1.5, np.nan, -200.0, 0.0],
        "u": [1.0, 2.0, 3.0, 4.0],
        "g": pd.Series(["None", " b ", "", "-200,0"], dtype=object),
    }
)
WRITERS = {
    "dta": pyreadstat.write_dta,
    "old dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt 5": lambda f, path: pyreadstat.write_xport(f, path, file_format_version=5),
    "xpt 8": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "parquet": lambda frame, path: frame.set_axis([*"abcd"]).to_parquet(path),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "données"


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_with_codes_and_a_choice_of_columns(read, path, form):
    WRITERS[form](FRAME, path)
    assert read(path, na_values="-200") == {
        "y": [1.5, None, None, 0],
        "u": [1, 2, 3, 4],
        "g": ["None", "b", None, None],
    }
    packed = gzip.compress(path.read_bytes())
    assert read(packed, columns=["u"]) == {"u": [1, 2, 3, 4]}


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_cut_short_is_refused(read, path, form):
    WRITERS[form](FRAME, path)
    with pytest.raises(MNARTestError, match="cut short"):
        read(path.read_bytes()[: -70 if form == "dta" else -20])


@pytest.mark.parametrize("form", ["dta", "zsav", "parquet", "rds"])
def test_the_size_in_memory_is_limited(read, path, form, monkeypatch):
    WRITERS[form](FRAME, path)
    monkeypatch.setattr(limits, "LARGEST_UNPACKED", 50)
    with pytest.raises(MNARTestError, match="unpacks to"):
        read(path)


def test_a_transport_file_of_two_data_sets_is_refused(read, path):
    pyreadstat.write_xport(FRAME, path, file_format_version=5)
    content = path.read_bytes()
    with pytest.raises(MNARTestError, match="2 data sets"):
        read(content + content[240:])


def test_stata_extended_missing_values(read, path):
    frame = pd.DataFrame({"y": [1.0, "a", "z", 2.0]})
    pyreadstat.write_dta(frame, path, missing_user_values={"y": ["a", "z"]})
    assert read(path) == {"y": [1, None, None, 2]}


def test_sas_special_missing_values(read, path):
    pyreadstat.write_xport(FRAME, path)
    plain, special = b"." + bytes(7), b"A" + bytes(7)
    assert path.read_bytes().count(plain) == 1
    assert read(path.read_bytes().replace(plain, special))["y"] == [1.5, None, -200, 0]


def test_spss_user_missing_values_and_ranges(read, path):
    frame = pd.DataFrame({"y": [1.0, 9.0, 97.0, 2.0], "g": ["a", "x", "b", "a"]})
    missing = {"y": [9, {"lo": 90, "hi": 99}], "g": ["x"]}
    pyreadstat.write_sav(frame, path, missing_ranges=missing)
    assert read(path) == {"y": [1, None, None, 2], "g": ["a", None, "b", "a"]}


def test_a_code_matches_in_single_precision(read, path):
    pd.DataFrame({"y": np.float32([1.5, -99.9])}).to_stata(path, write_index=False)
    assert read(path, na_values=-99.9) == {"y": [1.5, None]}


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(read, path, write):
    frame = pd.DataFrame(
        {"age": [18, 19, 89], "years": [18, 19, 89], "arm": [2, 1, 9], "job": [1, 2, 3]}
    )
    labels = {
        "age": {89: "89 or older"},
        "years": {18: "18 years", 19: "19 years", 89: "89 or older"},
        "arm": {1: "placebo", 2: "drug", 9: "Refused"},
        "job": {1: "other", 2: "other", 3: "nurse"},
    }
    write(frame, path, variable_value_labels=labels)
    assert read(path, na_values="Refused") == {
        "age": [18, 19, 89],
        "years": [18, 19, 89],
        "arm": ["drug", "placebo", None],
        "job": ["other (1)", "other (2)", "nurse (3)"],
    }
    arms = read_table(path, na_values=9).arm
    assert list(arms.cat.categories) == ["placebo", "drug"]
    with pytest.warns(MNARTestWarning, match="Refused"):
        assert read(path, labels=False) == frame.to_dict("list")


def test_an_old_stata_file_in_a_code_page(read, path):
    frame = pd.DataFrame({"g": ["abc"]})
    frame.to_stata(path, write_index=False, version=114)
    content = path.read_bytes().replace(b"abc", "вес".encode("cp1251"))
    assert read(content, encoding="cp1251") == {"g": ["вес"]}


@pytest.mark.parametrize("form", ["rds", "parquet"])
def test_factors_and_nullable_columns(read, path, form):
    frame = pd.DataFrame(
        {
            "f": pd.Categorical(["NA", "EU", "EU", "x"], ["x", "NA", "EU"]),
            "n": pd.array([1, None, 3, 4], dtype="Int32"),
            "b": pd.array([True, None, False, True], dtype="boolean"),
        }
    )
    WRITERS[form](frame, path)
    assert read(path, na_values="x") == {
        "f": ["NA", "EU", "EU", None],
        "n": [1, None, 3, 4],
        "b": [True, None, False, True],
    }
    assert list(read_table(path).f.cat.categories) == ["x", "NA", "EU"]


def test_parquet_decimals(read, path):
    values = [decimal.Decimal("1.5"), None, decimal.Decimal("-200.0")]
    pd.DataFrame({"y": values}).to_parquet(path)
    assert read(path, na_values=-200) == {"y": [1.5, None, None]}


def r_vector(values, **attributes):
    """Build an R vector with attributes, which rdata's writer does not offer."""
    to_r = rdata.conversion.to_r
    if isinstance(values, rdata.parser.RObject):
        return values
    node = to_r.convert_python_to_r_object(np.array(values))
    if not attributes:
        return node
    pairs = [
        (
            to_r.build_r_object(
                rdata.parser.RObjectType.SYM, value=r_vector([key]).value[0]
            ),
            r_vector(value),
        )
        for key, value in attributes.items()
    ]
    info = dataclasses.replace(node.info, attributes=True, object="class" in attributes)
    return dataclasses.replace(node, info=info, attributes=to_r.build_r_list(pairs))


def write_r_column(path, vector):
    data = rdata.conversion.convert_python_to_r_data(pd.DataFrame({"y": [0.0] * 4}))
    data.object.value[0] = vector
    rdata.unparser.unparse_file(path, data)


def test_r_columns_from_haven_keep_their_missing_codes_and_labels(read, path):
    vector = r_vector(
        [1.0, 2.0, 9.0, 98.0],
        labels=r_vector([1.0, 2.0], names=["no", "yes"]),
        na_values=[9.0],
        na_range=[97.0, 99.0],
        **{"class": ["haven_labelled_spss", "haven_labelled"]},
    )
    write_r_column(path, vector)
    assert read(path) == {"y": ["no", "yes", None, None]}


def test_r_dates_and_long_integers_are_not_plain_doubles(read, path):
    write_r_column(path, r_vector([0.0, 1.0, 2.0, 3.0], **{"class": ["Date"]}))
    assert read(path)["y"][1] == pd.Timestamp("1970-01-02")
    bits = np.array([5, -(2**63), 7, 8]).view(float)
    write_r_column(path, r_vector(bits, **{"class": ["integer64"]}))
    assert read(path) == {"y": [5, None, 7, 8]}


def test_an_rds_file_without_a_data_frame(read, path):
    rdata.write_rds(path, np.arange(3.0))
    with pytest.raises(MNARTestError, match="no data frame"):
        read(path)


@pytest.mark.parametrize("compression", ["gzip", "xz", None])
def test_a_workspace_gives_its_one_data_frame(read, path, compression):
    objects = {"note": np.arange(3.0), "trial": FRAME}
    rdata.write_rda(path, objects, compression=compression)
    assert read(path, columns=["u"]) == {"u": [1, 2, 3, 4]}


def test_one_of_several_data_frames_must_be_named(read, path):
    rdata.write_rda(path, {"first": FRAME, "second": FRAME[["u"]]})
    for options in ({}, {"sheet": "third"}):
        with pytest.raises(MNARTestError, match=r"--sheet.*'first', 'second'"):
            read(path, **options)
    assert read(path, sheet="second") == {"u": [1, 2, 3, 4]}


def test_the_last_date_of_all(read, path):
    days = [datetime.date(9999, 12, 31), None, datetime.date(2020, 2, 1)]
    expected = [pd.Timestamp("9999-12-31"), None, pd.Timestamp("2020-02-01")]
    start = datetime.date(1582, 10, 14)  # from which SPSS counts seconds
    seconds = [np.nan if d is None else (d - start).total_seconds() for d in days]
    for form in ("DATE11", "DATETIME20"):
        frame = pd.DataFrame({"d": seconds})
        pyreadstat.write_sav(frame, path, variable_format={"d": form})
        assert read(path) == {"d": expected}
    write_r_column(path, r_vector([2932896, np.nan, 18293, 0], **{"class": ["Date"]}))
    assert read(path)["y"][:3] == expected


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_the_frame_remembers_its_labels_and_source(path, write):
    write(FRAME, path, column_labels={"y": "Weight (kg)"})
    frame = read_table(path, na_values=np.array([-200]), labels=False).head()
    expected = {
        "variable_labels": {"y": "Weight (kg)"},
        "source": {
            "path": str(path),
            "options": {"na_values": [-200], "labels": False},
        },
    }
    assert json.loads(json.dumps(frame.attrs)) == expected
    assert b"mnartest._" not in pickle.dumps(frame)


def test_a_variable_label_from_r(path):
    write_r_column(path, r_vector([1.0, 2.0, 3.0, 4.0], label=["Weight"]))
    assert read_table(path).attrs["variable_labels"] == {"y": "Weight"}


def test_a_workspace_of_many_objects(read, tmp_path, monkeypatch):
    path, limit = tmp_path / "many.rda", sys.getrecursionlimit()
    objects = {f"x{j}": np.zeros(1) for j in range(1200)} | {"trial": FRAME[["u"]]}
    sys.setrecursionlimit(10_000)  # the writer recurses too
    try:
        rdata.write_rda(path, objects)
    finally:
        sys.setrecursionlimit(limit)
    assert read(path) == {"u": [1, 2, 3, 4]}
    monkeypatch.setattr("mnartest._files.rds._MOST_OBJECTS", 10)
    with pytest.raises(MNARTestError, match="more than 10 objects"):
        read(path)
    assert sys.getrecursionlimit() == limit
