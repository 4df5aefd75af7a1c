"""The paper's generator and the study runner."""

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from mnartest import MNARTestError, MNARTestWarning, mar_test, simulate

SMALL = {
    "designs": {"n": 200, "c1": [0.0, 0.6]},
    "formula": "y ~ u | z",
    "replications": 30,
}


@pytest.fixture(scope="module")
def records():
    return simulate.replicate(simulate.paper_design, **SMALL)


@pytest.mark.parametrize(
    ("f", "term"),
    [("linear", "y_full"), ("quadratic", "I(0.4 * y_full**2)"), ("threshold", "step")],
)
def test_paper_design(f, term):
    data = simulate.paper_design(
        60_000, b_z=0.5, c1=0.3, c2=0.25, f=f, missing_share=0.3, rng=0
    )
    data = data.assign(r=data["y"].notna() * 1, step=2.5 * (data["y_full"] > 1))
    assert data["r"].mean() == pytest.approx(0.7, abs=0.006)
    outcome = smf.ols("y_full ~ u + z", data).fit()
    np.testing.assert_allclose(
        [*outcome.params, outcome.scale], [1, 1, 0.5, 1], atol=0.02
    )
    response = smf.probit(f"r ~ {term} + u", data).fit(disp=False)
    np.testing.assert_allclose(response.params.iloc[1:], [0.3, 0.25], atol=0.02)


def test_rates_summarise_the_records(records):
    rates = simulate.run_study(simulate.paper_design, **SMALL, alpha=0.1)
    row = rates.query("c1 > 0 and test == 'robust'").iloc[0]
    expected = (records.query("c1 > 0")["robust"] < 0.1).mean()
    assert 0 < expected < 1
    assert (row["rate"], row["replications"], row["failed"]) == (expected, 30, 0)
    assert row["mc_error"] == pytest.approx(np.sqrt(expected * (1 - expected) / 30))


def test_workers_and_other_designs_change_nothing(records):
    settings = SMALL | {"designs": [{"c1": 0.6, "n": 200}]}
    alone = simulate.replicate(simulate.paper_design, **settings, n_jobs=2)
    assert alone["statistic"].tolist() == records["statistic"][30:].tolist()


def test_dask_cluster(records):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        with distributed.get_task_stream() as stream:
            remote = simulate.replicate(simulate.paper_design, **SMALL, n_jobs=-1)
        assert stream.data
    pd.testing.assert_frame_equal(remote, records, check_exact=True)


def test_an_interrupted_study_goes_on_from_its_checkpoint(records, tmp_path):
    calls, path = [], tmp_path / "study.jsonl"

    def generator(rng, stop=45, **design):
        calls.append(design)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return simulate.paper_design(rng=rng, **design)

    with pytest.raises(KeyboardInterrupt):
        simulate.replicate(generator, **SMALL, checkpoint=path)
    path.write_text(path.read_text() + '["cut sho')
    resumed = simulate.replicate(generator, **SMALL, checkpoint=path)
    pd.testing.assert_frame_equal(resumed, records, check_exact=True)
    assert len(calls) == 45 + 2 + 30  # a probe of each design, and the second design


def test_a_checkpoint_is_not_reused_for_another_generator(records, tmp_path):
    def study(b_z):
        return simulate.replicate(
            lambda **design: simulate.paper_design(b_z=b_z, **design),
            **SMALL,
            checkpoint=tmp_path / "study.jsonl",
        )

    study(2.0)
    pd.testing.assert_frame_equal(study(1.0), records)


def rejects_below(limits):
    return lambda res: {"rejects": res.robust_pvalue < limits[0]}


def with_literal(limit):
    return eval(f"lambda res: {{'rejects': res.robust_pvalue < {limit[0]}}}")


@pytest.mark.parametrize("measure", [rejects_below, with_literal])
def test_a_checkpoint_is_not_reused_for_another_measure(measure, tmp_path):
    def study(**options):
        settings = SMALL | {"designs": {"n": 100}, "replications": 8}
        return simulate.replicate(simulate.paper_design, **settings, **options)

    # Two limits that the first replication cannot tell apart, and the others can.
    pvalues = study()["robust"]
    limits = (0.0, float(pvalues[0]) * 0.999)
    for limit in limits:
        found = study(measure=measure([limit]), checkpoint=tmp_path / "study.jsonl")
        assert found["rejects"].tolist() == (pvalues < limit).tolist()
    assert not (pvalues < limits[0]).equals(pvalues < limits[1])


def test_a_foreign_file_is_left_alone(tmp_path):
    (path := tmp_path / "data.csv").write_text("a,b\n")
    with pytest.raises(MNARTestError, match="not a checkpoint"):
        simulate.run_study(simulate.paper_design, **SMALL, checkpoint=path)
    assert path.read_text() == "a,b\n"


def test_failed_fits_are_counted():
    settings = SMALL | {"designs": {"n": 60, "missing_share": 0.02}}
    with pytest.warns(MNARTestWarning, match="fits failed"):
        rates = simulate.run_study(simulate.paper_design, **settings)
    assert 0 < rates["failed"][0] < rates["replications"][0] == 30


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formula": None}, "needs a formula"),
        ({"formula": "y ~ v | z"}, "Every fit"),
        ({"replications": 0}, "at least 1"),
        ({"designs": []}, "at least one design"),
        ({"fits": {"family": "poisson"}}, "maps a name"),
        ({"rng": "seed"}, "rng must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_studies(changes, message):
    with pytest.raises(MNARTestError, match=message):
        simulate.run_study(simulate.paper_design, **SMALL | changes)


def test_progress_bar(capsys):
    simulate.run_study(
        simulate.paper_design, **SMALL | {"replications": 2}, progress=True
    )
    assert "/4" in capsys.readouterr().err
    mar_test("y ~ u | z", simulate.paper_design(rng=0))
    assert not capsys.readouterr().err
