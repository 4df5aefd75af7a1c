import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import mnartest
from tests.design.helpers import build_design, design_from_arrays

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.fixture
def data():
    """Synthetic, with gaps in a number, a factor and the instrument."""
    rng = np.random.default_rng(0)
    u, v, z, noise = rng.normal(size=(4, 600))
    g = rng.choice(["a", "b", "c"], 600)
    frame = pd.DataFrame({"y": u + v + z + noise, "u": u, "g": g, "z": z})
    return frame.mask(rng.random(frame.shape) < [0.3, 0.2, 0.15, 0.15]).assign(v=v)


def test_it_is_the_missing_indicator_regression(data):
    res = mnartest.mar_test(
        "y ~ u + v + g | z", data, missing="keep", estimator="complete-case"
    )
    by_hand = data.fillna({"u": 0, "z": 0, "g": "d"}).assign(
        no_u=data["u"].isna(), no_z=data["z"].isna()
    )
    expected = smf.ols("y ~ u + v + g + z + no_u + no_z", by_hand).fit(cov_type="HC0")
    slopes = ["g[T.b]", "g[T.c]", "u", "v", "z"]
    assert (res.nobs, res.nobs_dropped) == (600, 0)
    assert_allclose(res.mar.params[slopes], expected.params[slopes])
    assert_allclose(res.mar.bse[slopes], expected.bse[slopes])
    assert_allclose(res.mar.predict(), expected.predict(by_hand))
    complete = data.dropna(subset=["u", "g", "z"])
    assert_allclose(res.mar.predict(complete), res.mar.predict()[complete.index])
    assert any("is biased" in note for note in res.notes)


def test_units_and_reference_levels_do_not_matter(data):
    first = mnartest.mar_test("y ~ u * g + v | z", data, missing="keep")
    recoded = data.assign(u=50 - 3 * data["u"], g=data["g"].replace("a", "x"))
    second = mnartest.mar_test("y ~ v + g * u | z", recoded, missing="keep")
    assert_allclose(second.mar.predict(), first.mar.predict(), atol=1e-4)
    assert second.robust_pvalue == pytest.approx(first.robust_pvalue, rel=1e-3)


def test_a_row_without_the_instrument_has_no_direction_to_test(data):
    data["z"] += data["v"] ** 2
    analysis = mnartest.mar_test("y ~ v | z", data, missing="keep")._fitted.analysis
    direction = analysis.sample.in_user_order(analysis.direction)
    assert_array_equal(direction == 0, data["z"].isna())


def test_a_transform_learns_from_real_values_alone(data):
    known = data["u"].notna().to_numpy()
    kept = build_design("y ~ ns(u, 3) | v", data, missing="keep")
    dropped = build_design("y ~ ns(u, 3) | v", data)
    assert_allclose(kept.exog[known, :4], dropped.exog[:, :4])
    assert_allclose(kept.exog[~known, :4][0], dropped.exog[:, :4].mean(axis=0))


def test_arrays_give_the_formulas_design(data):
    exog = data[["u", "v"]].assign(const=1.0)[["const", "u", "v"]]
    arrays = design_from_arrays(data["y"], exog, data["z"], missing="keep")
    formula = build_design("y ~ u + v | z", data, missing="keep")
    assert arrays.exog_names == ("const", "u", "v", "u[missing]", "z[missing]", "z")
    assert_allclose(arrays.exog, formula.exog)
    assert_allclose(arrays.basis, formula.basis)
    assert_array_equal(arrays.has_instrument, data["z"].notna())


def test_gaps_that_coincide_or_are_rare_get_no_coefficient_of_their_own(data):
    data["w"] = data["u"] ** 2
    data.loc[data["y"].first_valid_index(), "v"] = np.nan
    design = build_design("y ~ u + w + v | z", data, missing="keep")
    marks = [name for name in design.exog_names if "missing" in name]
    assert (marks, design.n_dropped) == (["u[missing]", "z[missing]"], 0)


def test_a_gap_that_only_nonrespondents_have_is_dropped(data):
    lacking = data["y"].isna() & (data.index < 100)
    data["v"] = data["v"].mask(lacking)
    design = build_design("y ~ u + v | z", data, missing="keep")
    assert_array_equal(design.kept, ~lacking)
    assert "can be kept only if" in design.notes[0].text


def test_where_a_covariate_is_missing_the_others_have_their_own_slopes(data):
    design = build_design("y ~ u + v | z", data, missing="keep")
    columns = np.column_stack([design.exog[:, :-1], design.basis])
    slope = data["u"].isna() * data["v"]
    assert_allclose(
        columns @ np.linalg.lstsq(columns, slope, None)[0], slope, atol=1e-9
    )
