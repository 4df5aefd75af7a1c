import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mnartest import MNARTestError, read_table
from mnartest._design import formula as formulas
from mnartest._design.options import DesignOptions
from tests.design.helpers import build_design


@pytest.fixture
def data():
    """Synthetic: 20 sites of 10, with every fourth outcome missing."""
    y, u, z = np.random.default_rng(0).normal(size=(3, 200))
    y[::4] = np.nan
    sex = np.tile(["f", "m", "m", "f", "m"], 40)
    return pd.DataFrame(
        {"y": y, "u": u, "z": z, "site": np.arange(200) // 10, "sex": sex}
    )


def notes(*args, **options):
    return " ".join(note.text for note in build_design(*args, **options).notes)


@pytest.mark.parametrize("site", [0, 7])
def test_a_small_level_with_no_respondent_is_set_aside(site, data):
    data.loc[data["site"] == site, "y"] = np.nan
    formula = "y ~ C(site) + scale(u) | z"
    design = build_design(formula, data)
    assert_array_equal(design.exog, build_design(formula, data[design.kept]).exog)
    assert_array_equal(design.kept, data["site"] != site)
    assert (design.n_dropped, design.n_dropped_missing) == (10, 10)
    assert f"never observed where C(site) is {site}" in notes(formula, data)


def test_a_large_level_or_an_instruments_is_refused(data):
    with pytest.raises(MNARTestError, match="no observed outcome at 1 level: 'f'"):
        build_design("y ~ sex | z", data.assign(y=data["y"].where(data["sex"] == "m")))
    data.loc[data["site"] == 3, "y"] = np.nan  # this is evidence against MAR
    with pytest.raises(MNARTestError, match="no observed outcome at 1 level: 3"):
        build_design("y ~ u | C(site)", data)


def test_a_design_within_another_has_its_rows(data):
    data.loc[data["site"] == 3, "y"] = np.nan
    data.loc[5, "z"] = np.nan
    larger = build_design("y ~ C(site) | z", data)
    smaller = formulas.build_design(
        "y ~ u", data, DesignOptions(), needs_instrument=False, within=larger
    )
    assert_array_equal(smaller.kept, larger.kept)
    assert smaller.n_dropped == 11


@pytest.mark.parametrize(
    ("levels", "warns"),
    [
        (("f", "F"), True),
        (("New York", "new-york "), True),
        (("U.S.", "US"), True),
        (("A+", "A-"), False),
        (("A", "A-"), False),
        (("<5 y", ">5 y"), False),
        (("1.5 mg", "15 mg"), False),
        (("arm 1-2", "arm 12"), False),
    ],
)
def test_levels_that_differ_only_in_spelling(levels, warns, data):
    data["g"] = np.where(data["sex"] == "f", *levels)
    assert ("differ only in case" in notes("y ~ g | z", data)) == warns


def test_a_level_with_one_row_is_named(data):
    data.loc[1, "sex"] = "x"
    assert "1 level with a single row: 'x'" in notes("y ~ sex | z", data)


def test_an_empty_cell_is_named(data):
    data["g"] = np.where(data["site"] < 10, "a", "b")
    cell = (data["g"] == "a") & (data["sex"] == "f")
    with pytest.raises(MNARTestError, match="No row has g = 'a' and sex = 'f'"):
        build_design("y ~ g * sex | z", data[~cell])
    with pytest.raises(MNARTestError, match="No row with an observed outcome has g ="):
        build_design("y ~ g * sex | z", data.assign(y=data["y"].mask(cell)))


def test_a_covariate_that_is_only_cut_up_is_noted(data):
    assert "allows for all of site" in notes("y ~ I(site == 5) | z", data)
    for formula in ("y ~ I(site == 5) + site | z", "y ~ C(site) + I(sex == 'f') | z"):
        assert "allows for all" not in notes(formula, data)


def test_dropped_rows_that_hold_many_missing_outcomes(data):
    few = data.assign(u=data["u"].mask(data.index < 8))
    assert "missing='keep'" in notes("y ~ u | z", few)
    assert "dropped rows hold" not in notes("y ~ u | z", few)
    many = data.assign(u=data["u"].mask(data["y"].isna() & (data.index < 160)))
    assert "hold 40 of the 50 missing outcomes" in notes("y ~ u | z", many)
    assert build_design("y ~ u | z", many).n_dropped_missing == 40


def test_outcomes_and_covariates_on_separate_rows(data):
    apart = pd.concat([data.drop(columns="y"), data[["y"]].dropna()])
    with pytest.raises(MNARTestError, match="Every row with an observed outcome lacks"):
        build_design("y ~ u | z", apart)


SCALE = ["poor", "fair", "good", "great"]


def test_ordered_categories_are_scored_by_their_place(data):
    codes = np.where(data["y"].isna(), -1, np.tile([0, 0, 2, 3, 3], 40))
    for ordered in (True, False):
        data["y"] = pd.Categorical.from_codes(codes, SCALE, ordered=ordered)
        design = build_design("y ~ u | z", data, ordinal=True)
        assert_array_equal(design.endog, np.where(codes < 0, np.nan, codes))
        assert design.outcome_levels == tuple(SCALE)
    with pytest.raises(MNARTestError, match=r"family='ordinal'.*--no-labels"):
        build_design("y ~ u | z", data)


@pytest.mark.parametrize("kind", [object, "category"])
def test_categories_with_no_order_are_refused(kind, data):
    text = pd.Series(np.resize(SCALE[:3], 200)).where(data["y"].notna())
    with pytest.raises(MNARTestError, match="needs the order of the levels"):
        build_design("y ~ u | z", data.assign(y=text.astype(kind)), ordinal=True)


def test_a_labelled_scale_is_ranked_by_its_codes(data, tmp_path):
    codes = pd.Series(np.resize([1, 2, 3], 200)).where(data["y"].notna())
    labels = {"y": {1: "bad", 2: "fair", 3: "good"}}  # alphabetical by chance
    data.assign(y=codes).to_stata(tmp_path / "a.dta", value_labels=labels)
    design = build_design("y ~ u | z", read_table(tmp_path / "a.dta"), ordinal=True)
    assert_array_equal(design.endog, codes - 1)


def test_numbers_are_their_own_scores_up_to_a_limit(data):
    scores = pd.Series(np.resize([0, 25, 100], 200)).where(data["y"].notna())
    for formula in ("y ~ u | z", "factor(y) ~ u | z"):
        design = build_design(formula, data.assign(y=scores), ordinal=True)
        assert_array_equal(design.endog, scores)
    with pytest.raises(MNARTestError, match=r"150 values.*at most 30"):
        build_design("y ~ u | z", data, ordinal=True)


def test_labels_and_origin(data):
    assert build_design("y ~ u | z", data, labels={"u": "Age"}).labels == {"u": "Age"}
    with pytest.raises(MNARTestError, match="they have none"):
        build_design("y ~ u | z", data, labels=True)
    with pytest.raises(MNARTestError, match="must be True, or a dict"):
        build_design("y ~ u | z", data, labels=["Age"])
    data.attrs = {"variable_labels": {"y": "Weight"}, "source": {"path": "a.dta"}}
    design = build_design("y ~ u | z", data, labels=True)
    assert (design.labels, design.origin) == ({"y": "Weight"}, {"path": "a.dta"})
    assert not build_design("y ~ u | z", data).labels


@pytest.mark.parametrize(
    "twin",
    ["caf\u200b\xe9", "\uff43af\xe9", "cafe\u0301", "ca\xadf\xe9", "\u0441af\xe9"],
)
def test_levels_that_only_look_alike(twin, data):
    data["g"] = np.resize(["caf\xe9", twin, "tea"], len(data))
    (note,) = build_design("y ~ g | z", data).notes
    assert note.warn and ascii(twin) in note.text


def test_a_factor_is_not_left_with_one_level(data):
    data["g"] = np.where(
        data.index.isin(data.index[data.y.isna()][:5]), "rare", "usual"
    )
    with pytest.raises(MNARTestError, match=r"'g' has no observed outcome at.*'rare'"):
        build_design("y ~ g | z", data)


@pytest.mark.parametrize("form", ["{}%", "${}k", '="{}"', "'{}", "{} mg"])
def test_numbers_among_signs_are_levels_with_a_note(form, data):
    data["number"] = np.resize([5, 10, 40], len(data))
    data["dose"] = data.number.map(form.format)
    design = build_design("y ~ dose | z", data)
    (note,) = design.notes
    assert len(design.exog_names) == 4
    assert "as.numeric" in note.text and note.warn == (form != "{} mg")
    assert not build_design("y ~ C(dose) | z", data).notes
    assert_array_equal(
        build_design("y ~ as.numeric(dose) | z", data).exog[:, 1], data.number
    )


@pytest.mark.parametrize("term", ["log({})", "I({} * 2)", "I({} > 7)", "poly({}, 2)"])
def test_a_few_amounts_are_numbers_where_levels_make_no_sense(term, data):
    data["number"] = np.resize([5, 1000, 4000], len(data))
    data["price"] = data.number.map("${:,}".format)
    design = build_design(f"y ~ {term.format('price')} | z", data, weights="price")
    assert_array_equal(
        design.exog, build_design(f"y ~ {term.format('number')} | z", data).exog
    )
    assert_array_equal(design.weights, data.number)
    np.testing.assert_allclose(design.encoder.exog(data[:2]), design.exog[:2])


@pytest.mark.parametrize(
    "condition",
    [
        *(
            "g.eq(2)",
            "g.ne(2)",
            "g.eq(other=2)",
            "pd.Series.eq(g, 2)",
            "np.equal(g, 2)",
        ),
        *("np.isin(g, [2])", "np.isin(g, c('male', 'femal'))", "g.isin(values=[2])"),
        *(
            "np.isin(g.to_numpy(), 2, invert=True)",
            "g.astype('str').eq('2')",
            "same(g, 2)",
        ),
        *("g.map({1: 0, 2: 1}).notna()", "g.replace({2: 'male'}) == 'male'"),
        *(
            "g.str.contains('2')",
            "np.isin(g, range(2))",
            "k.eq('2')",
            "np.isin(z, ['2'])",
        ),
    ],
)
def test_no_way_to_compare_is_silently_never_true(condition, data):
    data["g"] = pd.Categorical(np.resize(["female", "male", "male"], len(data)))
    data["k"] = pd.Categorical(np.resize([1, 2, 2], len(data)))
    names = {"same": lambda x, value: x == value}
    with pytest.raises(MNARTestError, match=r"is never|compared with the text"):
        build_design(f"I(y + ({condition})) ~ 1 | z", data, names)


def test_other_ways_to_compare_find_a_level_that_exists(data):
    data["g"] = np.resize(["female", "male", "male"], len(data))
    for term in (
        "g.eq('male')",
        "np.isin(g, ['male'])",
        "g.map({'male': 1, 'female': 0, 9: 9})",
    ):
        assert_array_equal(
            build_design(f"y ~ {term} | z", data).exog[:, 1], data.g == "male"
        )
