"""Missing codes: those that the user declares, and those that labels give away."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mnartest import MNARTestWarning, read_table
from mnartest._cli import main
from mnartest._files.nonanswers import is_nonanswer
from tests.design.helpers import build_design

VALUES = [-9, -2, -1, 0, 1, 8, 9, 97, 98, 99]
TEXT = "y,u\n" + "".join(f"{value},5\n" for value in VALUES)


@pytest.fixture
def survey(tmp_path):
    """Write a synthetic survey whose first rows hold the ``labels``' codes."""

    def write(labels, codes):
        rng = np.random.default_rng(0)
        frame = pd.DataFrame({"y": rng.integers(1, 8, 200), "z": rng.normal(size=200)})
        frame.loc[:39, "y"] = np.resize(codes, 40)
        frame.loc[40:59, "y"] = np.nan
        path = tmp_path / "survey.dta"
        pyreadstat.write_dta(frame, path, variable_value_labels={"y": labels})
        return path

    return write


@pytest.mark.parametrize(
    ("codes", "gone"),
    [
        ("-1,-2", [-2, -1]),
        ("-1, -2", [-2, -1]),
        ("8,9", [8, 9]),
        ("97,98,99", [97, 98, 99]),
        ("-5:-1", [-2, -1]),
        ("-1:-5", [-2, -1]),
        (":-1", [-9, -2, -1]),
        ("-9,97:", [-9, 97, 98, 99]),
        (range(97, 100), [97, 98, 99]),
    ],
)
def test_lists_and_ranges(read, codes, gone):
    assert read(TEXT, na_values=codes)["y"] == [
        None if v in gone else v for v in VALUES
    ]


def test_the_files_decimal_mark_tells_a_list_from_a_number(read):
    commas, points = "y;n\n99;99\n98;98\n99,98;1\n", "y,n\n99,99\n98,98\n99.98,1\n"
    assert read(commas, na_values="99,98") == {"y": [99, 98, None], "n": [99, 98, 1]}
    assert read(points, na_values="99,98")["y"] == [None, None, 99.98]
    assert read("y;n\n99;1\n5;1\n98;1\n", na_values="99,98")["y"] == [None, 5, None]
    with pytest.warns(MNARTestWarning, match="Give several codes apart"):
        assert read("y;n\n8;1\n9;1\n", na_values="8,9", decimal=",")["y"] == [8, 9]


def test_with_no_mark_a_list_that_is_also_a_value_is_pointed_out(read, tmp_path):
    pd.DataFrame({"y": [99, 98, 99.98]}).to_parquet(tmp_path / "typed")
    for file in (tmp_path / "typed", "y;n\n" + "99;1\n98;1\n" * 1000 + "99,98;1\n"):
        with pytest.warns(MNARTestWarning, match=r"write it as 99\.98"):
            assert read(file, na_values="99,98")["y"][-2:] == [None, 99.98]


def test_a_comma_in_a_number_or_a_label_makes_no_list(read):
    text = "y;g\n-9,99;No, never\n-9;No\n99;never\n"
    table = read(text, na_values=["-9,99", "No, never"])
    assert table == {"y": [None, -9, 99], "g": [None, "No", "never"]}
    assert read(text, na_values="No,never")["g"] == ["No, never", None, None]


@pytest.mark.parametrize(
    ("codes", "words"),
    [
        ([-1, -7], "matches '-7' in"),
        ("-1,-7", "matches '-7' in"),
        ("97-99", "a range as -5:-1"),
        ({"u": -1}, "no value of 'u'"),
    ],
)
def test_a_code_that_matches_nothing_is_named(read, codes, words):
    with pytest.warns(MNARTestWarning, match=words):
        read(TEXT, na_values=codes)


def test_a_code_for_a_column_that_is_not_read_is_no_mistake(read):
    assert read(TEXT, na_values={"u": -1, "*": "NA"}, columns="y") == {"y": VALUES}


def test_a_misspelt_label_is_corrected(survey):
    with pytest.warns(MNARTestWarning) as caught:
        read_table(survey({9: "Refused"}, [9]), na_values="Refsued")
    assert "Did you mean 'Refused'" in str(caught[-1].message)


@pytest.mark.parametrize(
    "labels",
    [
        {8: "Don't know", 9: "Refused"},
        {-2: "No answer", -1: "DK"},
        {98: "(98) Weiß nicht", 99: "keine Angabe"},
        {-2: "ei vastausta", -1: "en osaa sanoa"},
    ],
)
def test_labelled_codes_are_named_and_one_option_declares_them(survey, labels):
    path = survey({1: "Never", 7: "Always"} | labels, list(labels))
    with pytest.warns(MNARTestWarning, match="--na-labels") as caught:
        frame = read_table(path)
    (note,) = build_design("y ~ 1 | z", frame.iloc[2:]).notes
    for code, label in labels.items():
        assert f"{code} ({label!r})" in str(caught[0].message)
        assert f"19 values of {code}, labelled {label!r}" in note.text
    for options in ({"na_labels": True}, {"na_values": list(labels.values())}):
        assert read_table(path, **options).y.count() == 140


def test_the_command_takes_lists_and_ranges_and_warns_once(survey, capsys):
    path = survey({-2: "No answer", -1: "Don't know"}, [-1, -2])
    arguments = ["test", str(path), "y ~ 1 | z", "--format", "json"]
    outputs = []
    for flags in ("", "--na-labels", "--na-values -1,-2", "--na-values y=-5:-1"):
        assert main([*arguments, *flags.split()]) == 0
        outputs.append(capsys.readouterr())
    assert outputs[0].out.count("No answer") == outputs[0].err.count("No answer") == 1
    assert [output.err for output in outputs[1:]] == [""] * 3
    assert all("No answer" not in output.out for output in outputs[1:])


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ({-7: "Far left", -1: "Left", 7: "Far right"}, [-7, -1]),
        ({-5: "Cold"}, [-5, -1]),
    ],
)
def test_real_negative_values_are_left_alone(survey, labels, codes):
    assert read_table(survey(labels, codes), na_labels=True).y.count() == 180


def test_which_labels_give_no_answer():
    none = ["DON\u2019T KNOW", "Dont know/Not sure", "-9. Refused", "Refused (vol.)"]
    none += ["N/A", "n.a.", "Prefer not to say", "NIU (not in universe)", "NS/NC"]
    none += ["Ne sait pas", "Não sabe", "Not applicable: never worked", "Valid skip"]
    real = ["Refused treatment", "Missing teeth", "None", "No", "Other", "Na", "Never"]
    none += [
        "No response",
        "Not done",
        "NOT EVALUABLE",
        "Non-evaluable",
        "Not assessed",
    ]
    none += ["Lost to follow-up", "LOST TO FOLLOWUP", "Withdrew consent", "LTFU"]
    none += ["Withdrawn", "Patient refused", "Could not be contacted", "Unanswered"]
    none += ["Consent withdrawn", "Withdrawal by subject", "Could not be assessed"]
    real += ["Trifft eher nicht zu", "Trifft nicht zu", "Unknown primary", "Withdrawal"]
    assert list(filter(is_nonanswer, none + real)) == none


def test_no_response_is_an_answer_only_among_responses(survey):
    assert read_table(survey({8: "No response"}, [8]), na_labels=True).y.count() == 140
    for other in ("Partial response", "Remission", "CR"):
        labels = {1: other, 8: "No response", 9: "Not evaluable"}
        assert read_table(survey(labels, [8, 9]), na_labels=True).y.count() == 160


def test_words_in_a_text_file_are_declared_by_the_same_option(read):
    text = "y,g\nRefused,Don't know\n1,yes\n2,no\n3,no\n"
    table = read(text, na_labels=True)
    assert table == {"y": [None, 1, 2, 3], "g": [None, "yes", "no", "no"]}


def test_labels_on_an_spss_string(read, tmp_path):
    path = tmp_path / "strings.sav"
    labels = {"g": {"f": "female", "m": "male", "x": "Refused"}}
    frame = pd.DataFrame({"g": pd.Series([*"mfx"], dtype=object)})
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    with pytest.warns(MNARTestWarning, match=r"x \('Refused'\)"):
        assert read(path) == {"g": ["male", "female", "Refused"]}
    assert read(path, na_values="Refused") == {"g": ["male", "female", None]}
    assert read(path, na_labels=True, labels=False) == {"g": ["m", "f", None]}


@pytest.mark.parametrize("form", ["csv", "xlsx", "dta"])
def test_na_can_be_kept_as_a_level(read, tmp_path, form):
    path = tmp_path / f"countries.{form}"
    frame = pd.DataFrame({"n": [1, 2, 3], "c": ["NA", "ZA", ""], "g": ["NA", "f", "m"]})
    if form == "dta":
        frame.to_stata(path, write_index=False)
    else:
        (frame.to_csv if form == "csv" else frame.to_excel)(path, index=False)
    with pytest.warns(MNARTestWarning, match="--keep-levels c=NA"):
        assert read(path)["c"] == [None, "ZA", None]
    table = read(path, keep_levels={"c": "NA"})
    assert (table["c"], table["g"]) == (["NA", "ZA", None], [None, "f", "m"])


def test_a_kept_level_is_still_missing_among_numbers(read):
    assert read("y,c\nNA,NA\n2,ZA\n3,ZA\n", keep_levels="NA")["y"] == [None, 2, 3]


def test_denmark_is_a_country_among_countries(read):
    table = read("n,c,g\n1,DK,DK\n2,SE,yes\n3,NO,no\n", na_labels=True)
    assert (table["c"], table["g"]) == (["DK", "SE", "NO"], [None, "yes", "no"])
