import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mnartest._base.errors import MNARTestError
from tests.design.helpers import design_from_arrays


def test_plain_arrays_get_the_names_of_statsmodels(arrays):
    y, exog, z = arrays
    design = design_from_arrays(y, exog, np.c_[z, z**2])
    assert (design.endog_name, *design.exog_names) == ("y", "const", "x1", "z1", "z2")
    assert_array_equal(design.endog, y)
    assert_array_equal(design.exog, np.c_[exog, z, z**2])
    assert_array_equal(design.instrument_part, np.c_[z, z**2])
    assert [v.name for v in design.covariates] == ["x1"]
    assert design.n_covariate_columns == 2
    assert design.exog.flags.f_contiguous
    assert not np.shares_memory(design.endog, y)
    assert not np.shares_memory(design.exog, exog)
    last = design_from_arrays(y, exog[:, ::-1], z)
    assert last.exog_names == ("x1", "const", "z1")


def test_pandas_keeps_its_names_and_pairs_rows_by_label(arrays):
    y, exog, z = arrays
    index = pd.Index(range(500, 600))
    design = design_from_arrays(
        pd.Series(y, index, name="weight"),
        pd.DataFrame(exog, index, ["one", "age"]),
        pd.Series(z, index, name="bmi")[::-1],
    )
    assert (design.endog_name, *design.exog_names) == ("weight", "one", "age", "bmi")
    assert_array_equal(design.exog[:, 2], z)
    assert design.index.equals(index)


def test_polars_keeps_its_names(arrays):
    pl = pytest.importorskip("polars")
    y, exog, z = arrays
    frame = pl.DataFrame(exog, ["one", "age"])
    design = design_from_arrays(pl.Series("wt", y), frame, pl.Series("bmi", z))
    assert (design.endog_name, *design.exog_names) == ("wt", "one", "age", "bmi")
    assert_array_equal(design.exog, np.c_[exog, z])


def test_masked_entries_are_missing(arrays):
    y, exog, z = arrays
    counts = np.ma.array(np.arange(100), mask=np.isnan(y))
    design = design_from_arrays(counts, exog, np.ma.array(z, mask=np.arange(100) == 1))
    assert_array_equal(design.endog, np.delete(counts.astype(float).filled(np.nan), 1))
    assert "z1: 1" in design.notes[0].text


def test_a_list_of_labels_with_nan_is_coded(arrays):
    y, exog, z = arrays
    labels = [np.nan if np.isnan(v) else "yes" if v > 0 else "no" for v in y]
    design = design_from_arrays(labels, exog, z)
    assert design.outcome_levels == ("no", "yes")
    assert_array_equal(design.endog, np.where(np.isnan(y), np.nan, y > 0))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda y, x, z: (y, x[1:], z), "'exog' has 99 rows but the data have 100"),
        (lambda y, x, z: (x, x, z), "'endog' must be one column"),
        (lambda y, x, z: (y, x, None), "'instruments' must be an array"),
        (lambda y, x, z: (y, x, x[:, :0]), "no columns"),
        (lambda y, x, z: (y, x, 2 * x[:, 1]), "function of the covariates"),
        (lambda y, x, z: (y, x.round(), x[:, 1].round() ** 2), "within each cell"),
        (lambda y, x, z: (y, x, np.c_[x[:, 0], z]), "'z1' is constant"),
        (lambda y, x, z: (y, x[:, 1], np.c_[x[:, 0], z]), "belongs in exog"),
        (lambda y, x, z: (y, x, np.where(z > 0, "a", "b")), "get_dummies"),
        (lambda y, x, z: (y, x, np.where(z > 0, np.inf, z)), "infinite"),
        (lambda y, x, z: (z, x, z), "No outcome is missing"),
        (lambda y, x, z: ("y ~ u | z", x, z), "from_formula"),
    ],
)
def test_bad_arrays(change, words, arrays):
    with pytest.raises(MNARTestError, match=words):
        design_from_arrays(*change(*arrays))


def test_encoder_takes_columns_by_position_or_by_name(arrays):
    encoder = pickle.loads(pickle.dumps(design_from_arrays(*arrays))).encoder
    assert_allclose(encoder.exog([1, 2, 3]), [[1, 2, 3]])
    new = pd.DataFrame({"z1": [3, 4], "x1": [2, np.nan]})
    assert_allclose(encoder.exog(new), [[1, 2, 3], [np.nan] * 3])
    with pytest.raises(MNARTestError, match="3 columns"):
        encoder.exog([[2, 3]])


def test_the_array_interface_does_not_import_patsy():
    code = "import sys, mnartest._design; print('patsy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"
