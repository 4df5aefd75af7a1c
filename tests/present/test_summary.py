import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

import mnartest
from mnartest._present.cells import width

FORMATS = ("as_text", "as_html", "as_latex", "as_csv", "as_markdown")

FITS = {"MAR": "mar", "Instrument-based": "adjusted", "MNAR": "mnar"}


def flat(summary):
    return " ".join(str(summary).split())


def numbers(line):
    return [float(cell.strip("<%")) for cell in line.split()[1:]]


def test_it_is_a_statsmodels_summary(res):
    summary = res.summary()
    assert isinstance(summary, Summary)
    assert str(summary) == repr(summary) == summary.as_text()
    assert summary._repr_html_() == summary.as_html()
    text = summary.as_text()
    assert {isinstance(table, SimpleTable) for table in summary.tables} == {True}
    assert summary.as_text() == text
    assert pickle.loads(pickle.dumps(summary)).as_csv() == summary.as_csv()


def test_a_short_summary_keeps_every_table_for_programs(res):
    short, full = res.summary(), res.summary(full=True)
    assert [table.data for table in short.tables] == [t.data for t in full.tables]
    assert short.as_csv() == full.as_csv()
    for method in set(FORMATS) - {"as_csv"}:
        assert len(getattr(short, method)()) < len(getattr(full, method)()) / 2
    assert str(pickle.loads(pickle.dumps(short))) == str(short)


def test_the_tables_hold_the_results(res):
    lines = str(res.summary()).splitlines()
    coefficients, w = (line for line in lines if line.startswith("z  "))
    expected = (
        res.comparison()
        .loc["z"]
        .drop(["difference_se", "z", "adjusted", "adjusted_se"])
    )
    expected["relative_bias"] = round(100 * expected["relative_bias"], 1)
    assert numbers(coefficients) == pytest.approx(list(expected), rel=5e-3, abs=1e-4)
    assert numbers(w) == pytest.approx(list(res.W["z"]), rel=1e-3)
    tests = {row[0]: row[1:4] for row in res.summary().tables[5].data}
    assert float(tests["Robust"][2]) == pytest.approx(res.robust_pvalue, 5e-3, 0)
    for name, test in [
        ("Score", res.score_test),
        ("Omnibus", res.selection_test),
        ("Hausman T", res),
        ("Regression", res.misfit_test),
        ("Instrument", res.instrument_test),
    ]:
        expected = [test.statistic, test.df, test.pvalue]
        assert list(map(float, tests[name])) == pytest.approx(expected, 5e-3, 0)


def test_alpha_sets_the_intervals_and_the_verdict(res):
    summary = res.summary(alpha=0.2)
    header, *means, selection = (row[1:] for row in summary.tables[4].data)
    assert header[2:] == ["[0.1", "0.9]"]
    np.testing.assert_allclose(np.array(means, dtype=float), res.mean(0.2), rtol=1e-3)
    interval = list(map(float, selection[2:]))
    assert interval == pytest.approx(res.selection.conf_int(0.2), rel=1e-3)
    assert res.verdict(0.2) in flat(summary)


@pytest.mark.parametrize("method", FORMATS)
def test_every_format_has_every_part(fit, make_data, method):
    data = make_data()
    data.loc[0, "u"] = np.nan
    summary = fit("y ~ u | z", data).summary(full=True)
    summary.add_extra_txt(["My own remark"])
    text = " ".join(getattr(summary, method)().split())
    for part in (
        "Instrument",
        "Rows dropped",
        "rel. bias",
        "W: covariance",
        "Selection effect",
        "Hausman T",
        "Act on this one",
        "The data cannot tell which",
        "Dropped 1 of 600 rows",
        "rests on subject knowledge",
        "My own remark",
    ):
        assert part in text


def test_edits_to_the_tables_are_printed(res):
    summary = res.summary()
    del summary.tables[3]
    summary.tables[2][1][0].data = "Constant"
    summary.tables.append(SimpleTable([[1.5]], ["<own>"], ["row"]))
    assert "W: covariance" not in str(summary)
    assert "Constant" in str(summary)
    assert "&lt;own&gt;" in summary.as_html()


def test_roles_coding_and_design_are_named(fit, make_data):
    data = make_data()
    data["ill"] = (data.y > 1).map({True: "yes", False: "no"}).where(data.y.notna())
    options = {"weights": "w", "groups": "site", "offset": data.u / 9}
    text = flat(
        fit("ill ~ u | z + arm", data, family="binomial", **options).summary(full=True)
    )
    assert (
        "Outcome: ill (0 = no, 1 = yes) Covariates: u Instruments: z, arm "
        "Offset: given as an array Weights: w Clusters: site (40 clusters)"
    ) in text
    assert "Link: logit" in text
    assert "Scale: fixed at 1" in text


def test_settings_are_those_used(fit):
    options = {"smoother": "kernel", "bandwidth": 0.2, "scale": 1.5, "debias": False}
    summary = fit("y ~ u | z", estimator="complete-case", **options).summary()
    shown = dict(summary.tables[1].data)
    assert shown["Scale"] == "known, 1.5"
    assert shown["Density bandwidth (sd)"] == "0.2000"
    assert (shown["Debiased"], shown["MAR estimator"]) == ("no", "complete-case")


def test_a_model_from_arrays_has_no_formula(make_data):
    data = make_data()
    text = flat(
        mnartest.MARTest(data.y, np.ones(len(data)), data.z).fit().summary(full=True)
    )
    assert "Formula" not in text
    assert "Covariates: none" in text


def test_a_selection_effect_without_a_solution_is_explained(fit, make_data):
    data = make_data()
    # Response follows z, which says nothing of the outcome.
    data["y"] = (data.u + data.w).where(data.z + data.site / 40 > 0)
    results = fit("y ~ u | z", data)
    assert np.isnan(results.selection.estimate)
    assert "Selection effect n/a" in flat(results.summary(full=True))
    assert "not available (n/a), because" in flat(results.summary(full=True))


@pytest.mark.parametrize("unit", [1, 1e-6, 1e11])
def test_text_keeps_to_80_columns(fit, make_data, unit):
    data = make_data().assign(y=lambda d: d.y * unit, u=lambda d: d.u / unit)
    results = fit("y ~ u * g | z", data)
    text = f"{results.summary()}\n{results.mnar.summary()}"
    assert max(map(width, text.splitlines())) == 80
    assert "\x1b" not in text
    estimates = [float(row[1]) for row in results.summary().tables[2].data[1:]]
    np.testing.assert_allclose(estimates, results.mar.params, rtol=1e-3)


@pytest.mark.parametrize("method", FORMATS)
def test_the_verdict_opens_the_full_summary(res, method):
    text = getattr(res.summary(full=True), method)()
    assert text.index("MAR is rejected") < text.index("Formula")


def test_each_fit_has_its_interval_and_its_own_pvalue(res):
    rows = res.summary(0.1).tables[6].data
    start = [row[0] for row in rows].index("u") + 1
    names = [row[0].strip() for row in rows[start:]]
    for name in names[: names.index("z")]:
        fit, row = getattr(res, FITS[name]), rows[start + names.index(name)]
        expected = [fit.params.u, fit.bse.u, *fit.conf_int(0.1).loc["u"], fit.pvalues.u]
        np.testing.assert_allclose([float(cell) for cell in row[1:]], expected)
    assert names[:3] == list(FITS)
    assert "P>|z|" not in str(res.summary())


def test_a_relative_bias_needs_a_base_away_from_zero(fit):
    results = fit("y ~ u + w | z")
    assert abs(results.mar.tvalues["w"]) < 2
    biases = {row[0]: row[-1] for row in results.summary().tables[2].data}
    assert biases["w"] == "n/a"
    assert biases["u"].endswith("%")


def test_a_factor_with_many_levels_is_listed_once(fit):
    summary = fit("y ~ u + arm + C(site) | z").summary(full=True)
    assert str(summary).count("C(site)[T.17]") == 1
    assert summary.tables[3].data[0][1:] == [
        "Intercept",
        "arm[T.b]",
        "arm[T.c]",
        "u",
        "z",
    ]
    assert "Only 5 of the 44 terms are shown. All of W is in res.W" in flat(summary)


def test_labels_name_the_variables_but_not_the_keys(fit):
    results = fit("y ~ arm | z")
    summary = results.summary(labels={"y": "Weight", "arm": "Diet", "z": "Height"})
    assert "varies with Height. Either Weight is" in flat(summary)
    assert [row[0] for row in summary.tables[2].data[2:]] == [
        "Diet [b]",
        "Diet [c]",
        "Height",
    ]
    assert "Weight" not in f"{results.summary()}{results.to_dict()}"


def test_control_characters_never_reach_the_terminal(fit, make_data):
    y, u, z, gold = (f"{name}\x1b[2J\x07" for name in ("y", "u", "z", "gold"))
    data = make_data().assign(gold=lambda d: d.y.fillna(d.u))
    data = data.rename(columns={"y": y, "u": u, "z": z, "gold": gold})
    results = fit(f"`{y}` ~ `{u}` | `{z}`", data)
    with warnings.catch_warnings(action="ignore"):
        check = results.validate(gold)
    things = [results, results.model, results.mar, results.selection, check]
    texts = [*map(repr, things), results.verdict(), check.verdict()]
    texts += [str(each.summary()) for each in (results, results.mar, check)]
    assert [text for text in texts if "\x1b" in text or "\x07" in text] == []
    assert r"z\x1b[2J" in results.verdict()


def test_the_summary_of_one_fit(res):
    fit = res.mnar
    line = next(x for x in str(fit.summary(0.1)).splitlines() if x.startswith("u "))
    parts = (fit.params, fit.bse, fit.tvalues, fit.pvalues)
    expected = [*(part["u"] for part in parts), *fit.conf_int(0.1).loc["u"]]
    assert numbers(line) == pytest.approx(expected, rel=5e-3, abs=1e-4)


def test_summary_col(res):
    text = str(summary_col([res.mar, res.mnar], model_names=["MAR", "MNAR"]))
    for fit in (res.mar, res.mnar):
        assert f"{fit.params['z']:.4f}" in text
        assert f"({fit.bse['z']:.4f})" in text


def test_a_fit_loads_neither_statsmodels_nor_matplotlib():
    code = (
        "import sys, mnartest\n"
        "data = mnartest.datasets.load('nhefs')\n"
        "res = mnartest.mar_test('wt82 ~ age | wt71', data)\n"
        "print('statsmodels' in sys.modules)\n"
        "str(res.summary())\n"
        "print('matplotlib' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout.split() == ["False", "False"], run.stderr
