import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mnartest._base.errors import MNARTestError
from mnartest._design.aligned import aligned_column
from mnartest._design.table import as_frame
from tests.design.helpers import design_from_arrays


@pytest.fixture
def frame(arrays):
    y, exog, z = arrays
    frame = pd.DataFrame({"y": y, "u": exog[:, 1], "z": z}, index=range(200, 300))
    frame["gold"] = np.where(np.arange(100) == 9, np.nan, np.arange(100))
    frame.loc[203, "u"] = np.nan
    return frame


def design_of(frame):
    return design_from_arrays(frame.y, frame.u, frame.z)


def test_every_form_gives_the_rows_in_use(frame):
    in_use = frame.gold.drop(203)
    for value in (
        "gold",
        frame.gold,
        frame.gold[::-1],
        frame.gold.tolist(),
        in_use[::-1],
        in_use.to_numpy(),
    ):
        assert_array_equal(
            aligned_column(value, frame, design_of(frame), "gold"), in_use
        )


def test_repeated_index(frame):
    frame.index = np.arange(100) % 3
    gold = aligned_column("gold", frame, design_of(frame), "gold")
    assert_array_equal(gold, frame.gold[frame.u.notna()])


def test_two_levels_are_coded_like_the_outcome(frame):
    labels = pd.Series(np.where(frame.y > 0, "ill", "well"), frame.index)
    frame["y"] = pd.Categorical(labels.where(frame.y.notna()), ["well", "ill"])
    design, ill = design_of(frame), labels == "ill"
    for value in (labels, labels.astype("category"), ill, 1 * ill):
        assert_array_equal(aligned_column(value, None, design, "gold"), ill.drop(203))
    assert aligned_column(["ill"] * 100, None, design, "gold").min() == 1
    for value in (labels.str.upper(), 1 + ill):
        with pytest.raises(MNARTestError, match="coded like the outcome"):
            aligned_column(value, None, design, "gold")


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("gold", "no data frame"),
        (np.ones(50), "100, of which 99 are in use"),
        (pd.Series(np.ones(100)), "index"),
        (["a", "b"] * 50, "like the outcome: numbers"),
        (np.full(100, np.inf), "infinite"),
    ],
)
def test_bad_values(value, words, frame):
    with pytest.raises(MNARTestError, match=words):
        aligned_column(value, None, design_of(frame), "gold")


def test_as_frame(frame):
    assert as_frame(frame) is frame
    expected = pd.DataFrame({"b": [3, 4]})
    pd.testing.assert_frame_equal(as_frame({"a": [1, 2], "b": [3, 4]}, ["b"]), expected)
