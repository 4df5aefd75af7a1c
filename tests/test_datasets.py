import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mnartest
from mnartest.datasets import load

FOLDER = Path(__file__).parents[1] / "datasets"
COUNTS = {
    "opt": ("depth5", 823, 164),
    "btheb": ("bdi", 400, 120),
    "nhanes2": ("zinc", 10337, 1148),
    "nhanes_bodyfat": ("bodyfat", 5055, 1411),
    "nhefs": ("wt82", 1629, 63),
    "mroz": ("lwage", 753, 325),
    "nwtco": ("unfav_subcohort", 4028, 3360),
    "synthetic_weight_trial": ("weight", 191, 90),
}


@pytest.mark.parametrize("name", COUNTS)
def test_rows_and_missing_outcomes(name):
    outcome, rows, missing = COUNTS[name]
    data = load(name)
    assert (len(data), data[outcome].isna().sum()) == (rows, missing)


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.csv")), ids=lambda f: f.stem)
def test_every_file_loads_and_every_column_is_described(file):
    text = (FOLDER / "README.md").read_text(encoding="utf-8")
    section = text.split(f"## `{file.stem}`")[1].split("\n## ")[0]
    assert [name for name in load(file.stem) if f"`{name}`" not in section] == []
    assert "Terms:" in section


def test_nwtco_hides_the_truth_by_its_two_designs():
    data = load("nwtco")
    sampled = data.in_subcohort == 1
    designs = {"subcohort": sampled, "casecohort": sampled | (data.rel == 1)}
    for design, seen in designs.items():
        expected = data.unfav_true.where(seen)
        np.testing.assert_array_equal(data[f"unfav_{design}"], expected)


def test_nhanes_bmi_agrees_with_weight_and_height():
    data = load("nhanes_bodyfat")
    np.testing.assert_allclose(data.bmi, 1e4 * data.weight / data.height**2, atol=0.06)


def test_opt_has_the_published_arms():
    assert load("opt").arm.value_counts().to_dict() == {"treated": 413, "control": 410}


def test_btheb_has_its_sources_arms_and_dropout():
    data = load("btheb")
    arms = data.drop_duplicates("id").arm.value_counts().to_dict()
    assert arms == {"treated": 52, "control": 48}
    assert data.groupby("month").bdi.count().to_dict() == {2: 97, 4: 73, 6: 58, 8: 52}


def test_nhanes2_has_two_clusters_in_each_stratum():
    clusters = load("nhanes2").groupby("stratid").psuid.nunique()
    assert clusters.tolist() == [2] * 31


def test_the_synthetic_file_is_what_its_script_draws():
    script = runpy.run_path(str(FOLDER / "rebuild.py"))
    drawn = script["synthetic_weight_trial"]()
    pd.testing.assert_frame_equal(load("synthetic_weight_trial"), drawn)


def test_each_load_is_a_new_frame():
    first = load("mroz")
    first["educ"] = 0
    assert load("mroz").educ.min() > 0


@pytest.mark.parametrize("name", ["nhanes", "../datasets/mroz", None, ["mroz"]])
def test_an_unknown_name_lists_the_choices(name):
    with pytest.raises(mnartest.MNARTestError, match="mroz, nhanes2, nhanes_bodyfat"):
        load(name)
