import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mnartest
from mnartest import MNARTestError
from tests.design.helpers import build_design, design_from_arrays

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

STORED = Path(__file__).parents[1] / "stored" / "survey_nhanes2.json"
FORMULA = "zinc ~ C(region) + highbp | diabetes"
NESTED = {"weights": "finalwgt", "strata": "stratid", "groups": "psuid"}


@pytest.fixture(scope="module")
def survey():
    return mnartest.datasets.load("nhanes2")


def one_cluster(data):
    return (data["stratid"] == 3) & (data["psuid"] == 1)


def jackknife(data):
    """Add a replicate without each cluster, whose stratum's other cluster doubles."""
    columns = {}
    for stratum, cluster in data.groupby(["stratid", "psuid"]).groups:
        factor = np.where(data["stratid"] == stratum, 2 * (data["psuid"] != cluster), 1)
        columns[f"finalwgt{len(columns) + 1}"] = data["finalwgt"] * factor
    return pd.concat([data, pd.DataFrame(columns)], axis=1)


REPLICATES = {"weights": "finalwgt", "replicates": "finalwgt*", "replicate_scale": 0.5}
CASES = {
    "strata and clusters": NESTED,
    "binomial": NESTED
    | {"formula": "highlead ~ highbp | C(race)", "family": "binomial"},
    "strata alone": {"weights": "finalwgt", "strata": "stratid"},
    "two columns name a cluster": {
        "weights": "finalwgt",
        "groups": ["stratid", "psuid"],
    },
    "subpopulation that leaves clusters empty": NESTED | {"subset": "race == 2"},
    "cluster of zero weight": NESTED
    | {"edit": lambda d: d.assign(finalwgt=d["finalwgt"] * ~one_cluster(d))},
    "lonely cluster": NESTED | {"edit": lambda d: d[~one_cluster(d)]},
    "jackknife": REPLICATES | {"edit": jackknife},
}


@pytest.mark.parametrize("case", CASES)
def test_complete_cases_agree_with_r(case, survey):
    options = dict(CASES[case])
    data = options.pop("edit", lambda d: d)(survey)
    formula = options.pop("formula", FORMULA)
    res = mnartest.mar_test(formula, data, estimator="complete-case", **options)
    expected = json.loads(STORED.read_text())["fits"][case]
    assert_allclose(res.mar.params, expected["coef"], rtol=1e-6)
    # R refits the model to each replicate, where we linearise.
    assert_allclose(res.mar.bse, expected["se"], 0.01 if case == "jackknife" else 1e-6)
    # R counts the rows that lack a covariate, which matters if each is a cluster.
    dropped = res.nobs_dropped if case == "strata alone" else 0
    assert res._fitted.df == expected["df"] - dropped


def test_a_subset_is_a_condition_a_column_or_a_mask(survey):
    mask = (survey["race"] == 2) & (survey["region"] > 1)
    data = survey.assign(chosen=mask.astype(int))
    for subset in ("race == 2 & region > 1", "race == 2 && region > 1", "chosen", mask):
        design = build_design(FORMULA, data, subset=subset, **NESTED)
        assert_array_equal(design.kept, mask & survey["diabetes"].notna())
        assert design.n_outside == (~mask).sum()
        assert design.n_dropped == survey["diabetes"][mask].isna().sum()


def test_rows_where_the_subset_is_unknown_are_outside_it(survey):
    design = build_design("zinc ~ 1 | highbp", survey, subset="diabetes == 0")
    assert len(design.endog) == (survey["diabetes"] == 0).sum()
    assert "unknown in 2 rows" in design.notes[0].text


def test_every_way_to_give_the_columns_makes_the_same_design(survey):
    data = jackknife(survey).dropna(subset="diabetes")
    names = [name for name in data if name.startswith("finalwgt")][1:]
    values = np.random.default_rng(0).normal(size=(2, len(data)))
    arrays = data["zinc"], np.ones(len(data)), data["diabetes"]

    def variances(role, given, **options):
        options["weights"] = data["finalwgt"]
        designs = [build_design(FORMULA, data, **{role: g}, **options) for g in given]
        designs.append(design_from_arrays(*arrays, **{role: given[-1]}, **options))
        return [design.variance.covariance(values) for design in designs]

    pair = data[["stratid", "psuid"]]
    labels = [f"{a}/{b}" for a, b in pair.to_numpy()]
    clusters = [list(pair), [data["stratid"], "psuid"], labels, pair, pair.to_numpy()]
    replicates = ["finalwgt*", "finalwgt[0-9]+", names, data[names].to_numpy()]
    for found in (
        variances("groups", clusters),
        variances("replicates", replicates, replicate_scale=[0.5] * len(names)),
    ):
        assert_allclose(found, [found[0]] * len(found))


def test_sources_can_repeat_the_call(survey):
    design = build_design(FORMULA, jackknife(survey), subset="race < 3", **REPLICATES)
    assert design.sources["replicates"] == [f"finalwgt{k}" for k in range(1, 63)]
    assert design.sources["replicate_scale"] == 0.5
    assert design.sources["subset"] == "race < 3"


def notes(*args, **options):
    return " ".join(note.text for note in build_design(*args, **options).notes)


def test_clusters_that_may_be_nested_and_lonely_clusters_are_noted(survey):
    assert "only 2 clusters" in notes(FORMULA, survey, groups="psuid")
    assert "cluster" not in notes(FORMULA, survey, **NESTED)
    lonely = survey[~one_cluster(survey)]
    assert "1 stratum has a single cluster" in notes(FORMULA, lonely, **NESTED)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strata": "stratid", "groups": "region"}, "Every stratum has a single"),
        ({"groups": ["stratid", "psu"]}, "Did you mean 'psuid'"),
        ({"groups": []}, "empty list"),
        ({"subset": "zinc > 80"}, "cannot depend on the outcome"),
        ({"subset": "race"}, "true or false"),
        ({"subset": "race > 5"}, "No row lies in the subset"),
        ({"subset": "rase == 2"}, "Did you mean 'race'"),
        ({"replicate_scale": 1}, "needs replicates"),
        (REPLICATES | {"replicate_scale": None}, "4 / 80 for the ACS"),
        (REPLICATES | {"replicate_scale": [1, 1]}, "each of the 62"),
        (REPLICATES | {"replicate_scale": -1}, "positive number"),
        (REPLICATES | {"replicates": "rep*"}, "no column 'rep\\*'"),
        (REPLICATES | {"replicates": "finalwgt1"}, "has 1 column"),
        (REPLICATES | {"strata": "stratid"}, "already carry the strata"),
        (REPLICATES | {"weights": "race"}, "If they are multipliers"),
        (REPLICATES | {"weights": None}, "Give the full weight too"),
    ],
)
def test_bad_sampling_options(options, words, survey):
    data = jackknife(survey) if "replicates" in options else survey
    with pytest.raises(MNARTestError, match=words):
        build_design(FORMULA, data, **options)


@pytest.mark.parametrize(
    ("form", "some", "every"),
    [
        ("w{}", "w[1-9]", "w[0-9]+"),
        ("w{}", "w?", "w*"),
        ("w{}", "w1*", ["w?", "w??"]),
        ("r{:02}_a", "r0._a", "r*_a"),
    ],
)
def test_a_pattern_takes_all_of_a_numbered_series(form, some, every, arrays):
    y, _, z = arrays
    data = pd.DataFrame({"y": y, "z": z, form.format(0): 1.0, "r01_b": 1.0})
    for j in range(20):
        data[form.format(j + 1)] = np.where(data.index % 20 == j, 0, 20 / 19)
    options = {"weights": form.format(0), "replicate_scale": 0.95}
    design = build_design("y ~ 1 | z", data, replicates=every, **options)
    assert len(design.sources["replicates"]) == 20
    with pytest.raises(MNARTestError, match="leaves out"):
        build_design("y ~ 1 | z", data, replicates=some, **options)
