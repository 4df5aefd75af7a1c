"""Cells remove the structure that the basis misses, and nothing else."""

import numpy as np
import pandas as pd
import pytest

from mnartest import MNARTestError, mar_test
from mnartest._core.inference import direction
from mnartest._core.mar.structure.cells import Coordinate, Layer, score_grids
from mnartest._core.mar.structure.subsets import SubsetSearch
from mnartest._core.sample.rows import Covariate, prepare
from tests.core.helpers import fitted
from tests.validation.random_shapes import random_data
from tests.validation.shapes import named_data
from tests.validation.synthetic import draw_shape, synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


def bias(formula, frame):
    """Return the score statistic's mean, from the true chances of being observed."""
    analysis = mar_test(formula, frame)._fitted.analysis
    chance, propensity = (
        frame["chance"].to_numpy()[analysis.sample.order],
        analysis.propensity,
    )
    error = np.sqrt(analysis.robust.score.variance[0, 0])
    return abs((chance - propensity.probability) @ analysis.direction) / error


@pytest.mark.parametrize(
    "name",
    [
        "a corner in 2 of 8 covariates",
        "obesity, from height and weight",
        "the signs of 2 of 6 covariates agree",
        "the product of 3 of 8 covariates",
        "diagonal stripes in 2 of 4 covariates",
    ],
)
def test_most_of_the_bias_goes(name, monkeypatch):
    draws = [named_data(name, np.random.default_rng(seed)) for seed in range(3)]
    assert np.mean([bias(*data) for data in draws]) < 0.45  # a level of 7.4%
    monkeypatch.setattr(direction, "find_hidden", lambda *_: ())
    assert bias(*draws[0]) > 1.2


def test_sharp_cuts_follow_thresholds_in_many_covariates(monkeypatch):
    data = named_data("at least 3 of 5 covariates are high", np.random.default_rng(0))
    with_cuts = bias(*data)
    monkeypatch.setattr(
        "mnartest._core.mar.structure.hidden.sharpest_cuts", lambda *_: {}
    )
    assert with_cuts < 0.6 * bias(*data)


def test_a_correlated_covariate_does_not_stand_in_for_finer_cells(monkeypatch):
    def sets():
        name = "a band among correlated covariates"
        draws = (named_data(name, np.random.default_rng(seed)) for seed in range(12))
        fits = (mar_test(*data)._fitted.analysis for data in draws)
        return [fit.directions.residualiser.hidden[0].covariates for fit in fits]

    assert set(sets()) == {(1, 2)}
    monkeypatch.setattr(SubsetSearch, "_sharpest_part", lambda _, subset: subset)
    assert max(map(len, sets())) > 2


def test_the_refinement_is_the_fine_means_less_the_coarse():
    rng = np.random.default_rng(0)
    layer = Layer.over([Coordinate(rng.random(200))], 8)
    e = pd.Series(rng.standard_normal(200))
    a, b, c, d = (e.groupby(grid.cell).transform("mean") for grid in layer.grids)
    found = layer.refinement(e.to_numpy(), np.ones(200))
    np.testing.assert_allclose(found, (a + b) / 2 - (c + d) / 2)


def test_codes_held_as_numbers_do_not_look_like_mnar(monkeypatch):
    res = fitted("gaussian", n=10_000, shape="codes")
    assert min(res.robust_pvalue, res.pvalue) > 1e-3
    monkeypatch.setattr(direction, "find_hidden", lambda *_: ())
    res = fitted("gaussian", n=10_000, shape="codes")
    assert max(res.robust_pvalue, res.pvalue) < 1e-6


def test_mnar_still_shows_through_hidden_structure():
    name = "a corner in 2 of 3 covariates"
    res = mar_test(*named_data(name, np.random.default_rng(0), effect=0.3))
    assert res.robust_pvalue < 1e-6
    assert any(
        "vary with u1, u2 and perhaps other covariates, in" in note
        for note in res.notes
    )


@pytest.mark.parametrize("family", ["ball", "band", "half-planes"])
def test_a_false_alarm_from_leftover_structure_is_flagged(family):
    draws = (random_data(family, np.random.default_rng(seed)) for seed in range(6))
    tests = [mar_test(*data)._fitted.analysis.robust for data in draws]
    assert {test.leftover_structure for test in tests if test.pvalue < 0.05} == {True}


def test_structure_in_the_instrument_alone_does_not_flag_a_true_rejection():
    name, logit = "a corner in 2 of 3 covariates", (1.5, 0.0, 0.5)
    data = named_data(name, np.random.default_rng(0), logit=logit, effect=0.5)
    analysis = mar_test(*data)._fitted.analysis
    assert analysis.residualiser.hidden and analysis.robust_pvalue < 1e-6
    assert not analysis.robust.leftover_structure


def test_the_bias_that_is_left_widens_the_variance():
    name = "a threshold in the sum of 6 covariates"
    analysis = mar_test(*named_data(name, np.random.default_rng(0)))._fitted.analysis
    pi, h = analysis.propensity.probability, analysis.direction
    plain = ((analysis.sample.r - pi) @ h) ** 2 / (pi * (1 - pi) @ h**2)
    left = analysis.directions.bias_left
    assert left > 0.5
    assert analysis.robust.score.test.statistic == pytest.approx(
        plain / (1 + left**2), rel=0.01
    )


def test_an_instrument_of_clusters_is_not_absorbed():
    res = fitted("gaussian", n=3000, clusters=100, shared=True, effect=1.0)
    assert not res._fitted.analysis.directions.residualiser.hidden
    assert res.robust_pvalue < 1e-4


@pytest.mark.parametrize("clustered", [False, True])
def test_copies_of_rows_are_not_taken_for_structure(clustered, monkeypatch):
    """In a sample drawn with replacement, the covariates do identify the instrument."""
    rng = np.random.default_rng(0)
    formula, frame, _ = synthetic_data(rng, 300, 2, effect=1.0)
    drawn = rng.integers(100, size=700)
    frame = frame.iloc[(3 * drawn[:, None] + np.arange(3)).ravel()]
    options = {"groups": np.arange(2100) // 3} if clustered else {}

    def layers():
        analysis = mar_test(formula, frame, **options)._fitted.analysis
        return len(analysis.directions.residualiser.hidden), analysis.instrument_left

    count, left = layers()
    assert count == 0
    monkeypatch.setattr("mnartest._core.sample.rows.originals", lambda *_: None)
    assert layers()[1] < 0.75 * left


@pytest.mark.parametrize("levels", [2, 5, 50])
def test_rows_that_agree_by_chance_are_not_copies(levels):
    rng = np.random.default_rng(0)
    code = rng.integers(200, size=3000)
    z = pd.qcut(rng.normal(size=200)[code] + rng.normal(size=3000), levels, False)
    y = np.where(rng.random(3000) < 0.7, z + rng.normal(size=3000), np.nan)
    res = mar_test("y ~ code | z", pd.DataFrame({"y": y, "code": code, "z": z}))
    assert res._fitted.analysis.sample.units is None


@pytest.mark.parametrize("shape", ["codes", "logarithm", "quadratic"])
def test_an_instrument_computed_from_a_covariate_is_refused(shape):
    formula, frame, _ = synthetic_data(np.random.default_rng(2), shape=shape)
    with pytest.raises(MNARTestError, match="function of the covariates"):
        mar_test(formula, frame.assign(z=draw_shape(shape, frame)))


@pytest.mark.parametrize("clustered", [False, True])
def test_scores_of_cells_against_pandas(clustered):
    rng = np.random.default_rng(0)
    grid, e = Coordinate(rng.random(300)).cut(7), rng.standard_normal(300)
    units = rng.integers(12, size=300) if clustered else np.arange(300)
    parts = pd.Series(e).groupby([grid.cell, units]).sum()
    expected = parts.groupby(level=0).agg(lambda p: p.sum() ** 2 / (p**2).sum()).sum()
    scores = score_grids([grid] * 2, e[None], 0 * e, units if clustered else None)
    np.testing.assert_allclose(scores.statistics, expected)
    assert (scores.cells[1], scores.units[1]) == (7, len(parts))


@pytest.mark.parametrize("parts", [2, 3, 4, 9])
@pytest.mark.parametrize("n", [35, 36])
def test_cells_mirror_with_the_sign_and_keep_ties_together(n, parts):
    rng = np.random.default_rng(0)
    values, w = rng.permutation(np.maximum(np.arange(n), 5.0)), np.ones(n)
    e = rng.standard_normal((1, n))
    first, second = (Layer.over([Coordinate(v)], parts) for v in (values, -values))
    np.testing.assert_allclose(first.remove(e, w), second.remove(e, w))
    assert all(np.ptp(grid.cell[values == 5]) == 0 for grid in first.grids)


def search_in(residuals, values, contents):
    """Search columns of ``values`` directly, with no basis before it."""
    n = values.shape[1]
    covariates = tuple(Covariate(row, False) for row in values)
    sample = prepare(np.zeros(n), np.ones((1, n)), np.empty((0, n)), None, covariates)
    coordinates = list(map(Coordinate, values))
    return SubsetSearch(sample, coordinates, residuals, np.zeros(n), contents, n)


def test_a_product_in_the_basis_brings_its_partner_into_a_set():
    def share_joined(contents):
        draws = np.random.default_rng(0).standard_normal((40, 2, 2, 500))
        return np.mean(
            [search_in(*d, contents).completed((0,)) == (0, 1) for d in draws]
        )

    assert share_joined({}) < 0.15
    assert share_joined({(0, 1): 1}) > 0.85


def test_fine_structure_gets_cells_that_follow_it_and_no_finer():
    """The search's own 36 cells miss 144 steps, which the coarse grid must follow."""
    rng, values = np.random.default_rng(0), np.arange(8000.0)[None]
    residuals = rng.standard_normal((2, 8000))
    residuals[0] += 0.3 * rng.choice([-1, 1], 144)[np.arange(8000) * 144 // 8000]
    assert search_in(residuals, values, {}).resolution((0,)) == 2 * 144
