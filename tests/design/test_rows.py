import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mnartest._base.errors import MNARTestError
from tests.design.helpers import design_from_arrays

STEPS = np.arange(1.0, 101.0)


@pytest.mark.parametrize("role", ["offset", "exposure", "weights", "groups", "basis"])
def test_missing_option_is_like_a_missing_covariate(role, arrays):
    option = {role: np.where(STEPS == 3, np.nan, STEPS)}
    design = design_from_arrays(*arrays, **option)
    assert_array_equal(design.kept, STEPS != 3)
    held = vars(design) | {
        "exposure": design.offset,
        "groups": design.variance.units,
    }
    assert len(held[role]) == 99
    assert f"{role}: 1" in design.notes[0].text
    with pytest.raises(MNARTestError, match="1 of 100 rows"):
        design_from_arrays(*arrays, missing="raise", **option)


def test_zero_weights_drop_their_rows_but_their_groups_still_count(arrays):
    weights = np.where(STEPS <= 10, 0, STEPS)
    design = design_from_arrays(
        *arrays, weights=weights, groups=(STEPS - 1) // 10, missing="raise"
    )
    assert_array_equal(design.weights, STEPS[10:])
    assert_array_equal(design.variance.units, np.repeat(np.arange(1, 10), 10))
    assert (design.variance.count, design.variance.df) == (10, 8)
    assert [note.text for note in design.notes] == ["Dropped 10 rows of zero weight."]


def test_long_integer_group_labels_stay_distinct(arrays):
    design = design_from_arrays(*arrays, groups=2**60 + np.arange(100))
    assert_array_equal(design.variance.units, np.arange(100))


def test_series_is_aligned_by_label(arrays):
    y, exog, z = arrays
    weights = pd.Series(STEPS).sample(frac=1, random_state=0)
    design = design_from_arrays(pd.Series(y), exog, z, weights=weights)
    assert_array_equal(design.weights, STEPS)
    with pytest.raises(MNARTestError, match="index of 'weights'"):
        design_from_arrays(pd.Series(y), exog, z, weights=pd.Series(STEPS, STEPS))


def test_basis_need_not_have_full_rank(arrays):
    basis = np.c_[STEPS, 2 * STEPS]
    assert_allclose(design_from_arrays(*arrays, basis=basis).basis, basis)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"weights": STEPS - 3}, "negative, as in 2 rows"),
        ({"weights": 0 * STEPS}, "Every weight is zero"),
        ({"weights": STEPS[1:]}, "99 rows but the data have 100"),
        ({"weights": "w"}, "no data frame"),
        ({"exposure": STEPS - 1}, "zero or negative, as in 1 row"),
        ({"offset": STEPS * np.inf}, "infinite"),
        ({"offset": STEPS * np.nan}, "none is left"),
        ({"offset": 1.0}, "a value for each row"),
        ({"groups": ["a"] * 100}, "at least 2 groups"),
        ({"missing": "none"}, "'drop' or 'raise'"),
    ],
)
def test_bad_options(option, words, arrays):
    with pytest.raises(MNARTestError, match=words):
        design_from_arrays(*arrays, **option)
