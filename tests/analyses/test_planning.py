"""The placebo experiment, the bootstrap, and bad arguments to them and to power."""

import io
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mnartest
from mnartest import MNARTestError, MNARTestWarning, mar_test, simulate
from mnartest._analyses import catalogue
from mnartest._analyses.resampling import _bootstrap_once
from mnartest._base import progress
from mnartest._core.inference import engine
from mnartest._core.sample.variance import Clustered
from tests.core.helpers import fitted

DATA = simulate.paper_design(500, c1=0.2, rng=0)


@pytest.fixture(scope="module")
def res():
    return mar_test("y ~ u | z", DATA)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.power("big"), "finite numbers"),
        (lambda r: r.power(0.3, power=80), "between 0 and 1"),
        (lambda r: r.power(0.0, power=0.8), "other than zero"),
        (lambda r: r.power(0.3, power=0.8, nobs=10), "leave out nobs"),
        (lambda r: r.power(0.3, dependence=np.log), "finite numbers"),
        (lambda r: r.placebo(covariate="z"), "one of 'u'"),
        (lambda r: r.placebo(covariate=lambda rows: rows["z"]), "covariates \\('u'\\)"),
        (lambda r: r.placebo(covariate=lambda rows: 1.0), "for each row"),
        (lambda r: r.power(0.3, method="local", tests="robust"), "one of"),
        (lambda r: r.placebo(missing_share=1), "between 0 and 1"),
        (lambda r: r.bootstrap(n_resamples=0), "at least 1"),
        (lambda r: r.verdict(5), "between 0 and 1"),
    ],
)
def test_bad_arguments(res, call, message):
    with pytest.raises(MNARTestError, match=message):
        call(res)


def test_placebo_shows_the_false_alarms_of_T_on_real_data():
    data = mnartest.datasets.load("nhanes_bodyfat")
    table = mar_test("bodyfat ~ age + female | bmi", data).placebo(
        n_resamples=40, nobs=2000
    )
    rates = table.set_index("test")["rate"]
    assert rates["hausman"] > 0.6
    assert rates["robust"] < 0.2


def test_placebo_deletes_by_a_function_of_the_covariates(res):
    by_name = res.placebo(covariate="u", n_resamples=10, alpha=0.5)
    same = res.placebo(covariate=lambda rows: 2 * rows["u"], n_resamples=10, alpha=0.5)
    other = res.placebo(covariate=lambda rows: rows["u"] > 1, n_resamples=10, alpha=0.5)
    pd.testing.assert_frame_equal(same, by_name)
    assert not other.equals(by_name)


def test_placebo_with_replicates_has_the_size_asked_for(monkeypatch):
    cluster = np.arange(len(DATA)) % 50
    jackknife = (cluster[:, None] != np.arange(50)) * 50 / 49
    design = {"weights": np.ones(500), "replicates": jackknife}
    res = mar_test("y ~ u | z", DATA, **design, replicate_scale=49 / 50)
    monkeypatch.setattr(catalogue, "pvalues", lambda fit: {"robust": fit.sample.n})
    monkeypatch.setattr(catalogue, "rejection_rates", lambda table, alpha: table)
    sizes = res.placebo(n_resamples=2, nobs=10_000)["robust"]
    np.testing.assert_allclose(sizes, 10_000, rtol=0.03)


def test_bootstrap_pvalues_are_near_uniform_under_mar(res):
    rng = np.random.default_rng(0)
    records = [_bootstrap_once(res._fitted.analysis, rng) for _ in range(60)]
    for test in ("hausman", "robust"):
        assert stats.kstest([r[test] for r in records], "uniform").pvalue > 0.01


def test_bootstrap_agrees_with_the_large_sample_results(res):
    boot = res.bootstrap(n_resamples=150, n_jobs=2)
    np.testing.assert_allclose(boot.mar.std(), res.mar.bse, rtol=0.25)
    np.testing.assert_allclose(boot.mnar.std(), res.mnar.bse, rtol=0.25)
    assert boot.pvalue == pytest.approx(res.pvalue, abs=0.1)
    assert boot.robust_pvalue == pytest.approx(res.robust_pvalue, abs=0.1)
    bounds = boot.conf_int()
    assert res.mnar.params.between(bounds["mnar_lower"], bounds["mnar_upper"]).all()
    few = res.bootstrap(n_resamples=3)
    pd.testing.assert_frame_equal(few.mnar, boot.mnar[:3], check_exact=True)


def test_bootstrap_resamples_clusters():
    copies = pd.concat([DATA[:150].assign(person=np.arange(150))] * 5)
    res = mar_test("y ~ u | z", copies, groups="person")
    np.testing.assert_allclose(
        res.bootstrap(n_resamples=60).mar.std(), res.mar.bse, rtol=0.35
    )
    groups = np.array([2, 0, 1, 2, 0, 2])
    draw = Clustered(groups, 3).draw(6, 6, np.random.default_rng(0))
    rows, labels = draw.rows, draw.variance.units
    for label in range(3):
        drawn = rows[labels == label]
        assert list(drawn) == list(np.flatnonzero(groups == groups[drawn[0]]))


@pytest.mark.parametrize("name", ["gaussian-crossed", "poisson", "gamma-log"])
def test_bootstrap_coefficients_are_on_the_users_scale(name):
    res = fitted(name)
    centre = res.bootstrap(n_resamples=12).mar.mean()
    assert (abs(centre - res.mar.params) < res.mar.bse).all()


def test_failed_resamples_are_reported():
    rare = pd.Series(False, DATA.index)
    rare[DATA["y"].first_valid_index()] = True
    with pytest.warns(MNARTestWarning, match="resamples could not be fitted"):
        boot = mar_test("y ~ u + g | z", DATA.assign(g=rare)).bootstrap(n_resamples=12)
    assert 0 < boot.failed < 12


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_long_fit_shows_progress_and_stops_cleanly(monkeypatch, res):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(progress, "_DELAY", 0.0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(engine, "fit_mnar", interrupt)
        mar_test("y ~ u | z", simulate.paper_design(30_000, rng=0))
    assert "MAR fit" in sys.stderr.getvalue()
    assert not [t for t in threading.enumerate() if "ThreadPoolExecutor" in t.name]
    assert mar_test("y ~ u | z", DATA).statistic == res.statistic
