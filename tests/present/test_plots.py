import io
import sys

import numpy as np
import pytest
import statsmodels.api as sm

from mnartest import MNARTestError

matplotlib = pytest.importorskip("matplotlib")
Figure = pytest.importorskip("matplotlib.figure").Figure

pytestmark = [
    pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently"),
    pytest.mark.usefixtures("quick_power"),
]
PLOTS = ["coefficients", "response", "instrument", "residuals", "W", "power"]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def pyplot():
    matplotlib.use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def points(ax, label):
    """Return the coordinates of the line or error bars whose label starts so."""
    handles, labels = ax.get_legend_handles_labels()
    handle = next(
        h for h, t in zip(handles, labels, strict=True) if t.startswith(label)
    )
    return (handle[0] if isinstance(handle, tuple) else handle).get_xydata().T


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_awkward_names_on_the_given_axes(awkward, ax, name):
    assert getattr(awkward, f"plot_{name}")(ax=ax) is ax.figure
    ax.figure.savefig(io.BytesIO(), format="svg")  # stray mathtext fails only here
    assert ax.has_data()


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_makes_its_own_figure(fit, pyplot, name):
    figure = getattr(fit("y ~ 1 | arm"), f"plot_{name}")()
    assert pyplot.get_fignums() == [figure.number]
    assert figure.axes[0].has_data()


@pytest.mark.parametrize("raw", [False, True])
def test_coefficients_and_intervals(res, ax, raw):
    res.plot_coefficients(alpha=0.1, raw=raw, ax=ax)
    for name, fit in {
        "MAR": res.mar,
        "Instrument-based": res.adjusted,
        "MNAR": res.mnar,
    }.items():
        bars = [each for each in ax.containers if each.get_label().strip("_") == name]
        drawn = [float(each[0].get_xdata()[0]) for each in bars]
        np.testing.assert_allclose(drawn, fit.params)
        ends = [each[2][0].get_segments()[0][:, 0] for each in bars]
        np.testing.assert_allclose(ends, fit.conf_int(0.1))


def test_a_strong_effect_in_small_units_lies_far_from_zero(fit, make_data, ax):
    data = make_data().assign(u=lambda d: 1e4 * d.u)
    fit("y ~ u | z", data).plot_coefficients(ax=ax)
    point = next(bars for bars in ax.containers if bars.get_label() == "_MAR")[0]
    estimate, zero = (
        (point.get_transform() - ax.transAxes).transform((float(x), 1))[0]
        for x in (point.get_xdata()[0], 0)
    )
    assert 0 < zero < 0.1
    assert 0.6 < estimate < 1


def test_a_logistic_model_is_labelled_in_odds_ratios(fit, make_data, ax):
    data = make_data().assign(y=lambda d: (d.y > 1).where(d.y.notna()).astype(float))
    results = fit("y ~ arm | z", data, family="binomial")
    results.plot_coefficients(ax=ax, raw=True)
    sens_ax = results.sensitivity().plot(ax=Figure().add_subplot()).axes[0]
    for axis in (ax.xaxis, sens_ax.yaxis):
        shown = [float(text.get_text()) for text in axis.get_ticklabels()]
        np.testing.assert_allclose(np.exp(axis.get_ticklocs()), shown, rtol=1e-2)
        assert axis.get_label_text() == "Odds ratio"


def test_many_terms_are_cut_and_the_title_says_so(fit, ax):
    fit("y ~ u + arm + C(site) | z").plot_coefficients(ax=ax)
    names = [text.get_text() for text in ax.texts if text.get_weight() == "bold"]
    assert names == ["Intercept", "arm[T.b]", "arm[T.c]", "u", "z"]
    assert "5 of 44 terms" in ax.get_title()


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_takes_labels(res, ax, name):
    labels = {"y": "Named y", "u": "Named u", "z": "Named z"}
    getattr(res, f"plot_{name}")(ax=ax, labels=labels)
    texts = [
        ax.get_xlabel(),
        *(t.get_text() for t in [*ax.get_yticklabels(), *ax.texts]),
    ]
    assert any("Named" in text for text in texts)


def test_response_by_level_is_the_weighted_share(fit, make_data, ax):
    data = make_data()
    fit("y ~ u + arm | z", data, weights="w").plot_response("arm", ax=ax)
    shares = (data.w * data.y.notna()).groupby(data.arm).sum()
    shares /= data.w.groupby(data.arm).sum()
    np.testing.assert_allclose(points(ax, "Observed")[1], shares)
    np.testing.assert_allclose(points(ax, "Fitted")[1], shares, atol=1e-3)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["a", "b", "c"]


def test_response_intervals_are_wilsons(fit, make_data, ax):
    data = make_data()
    fit("y ~ arm | z", data).plot_response(ax=ax)
    counts = data.y.groupby(data.arm).agg(["count", "size"])
    expected = sm.stats.proportion_confint(*counts.to_numpy().T, method="wilson")
    ends = np.array(ax.containers[0][2][0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends.T, expected, rtol=1e-6)


def test_response_has_a_panel_for_each_covariate(fit, pyplot):
    figure = fit("y ~ u + arm + C(site) | z").plot_response()
    assert [ax.get_xlabel() for ax in figure.axes] == ["u", "arm", "site"]
    assert figure.axes[2].get_xticklabels()[-1].get_text() == "21 others"


def test_a_binary_instrument_shows_the_score_test(fit, make_data, ax):
    data = make_data().assign(z=lambda d: 1.0 * (d.z > 0))
    results = fit("y ~ arm | z", data)
    results.plot_instrument(ax=ax)
    seen = data.y.notna()
    excess = 100 * (seen - seen.groupby(data.arm).transform("mean"))
    heights = points(ax, "Rows")[1]
    np.testing.assert_allclose(heights, excess.groupby(data.z).mean(), atol=0.01)
    z = heights / [bar.get_height() / 2 / 1.959964 for bar in ax.patches]
    np.testing.assert_allclose(z**2, results.score_test.statistic, rtol=1e-3)


@pytest.mark.parametrize("instrument", [None, "z"])
def test_the_evidence_slopes_with_selection(fit, make_data, ax, instrument):
    fit("y ~ u | z + arm", make_data(4000)).plot_instrument(instrument, ax=ax)
    assert np.corrcoef(points(ax, "Bins"))[0, 1] > 0.8


def test_the_evidence_shows_no_trend_that_the_test_has_removed(fit, ax):
    rng = np.random.default_rng(0)
    u = rng.uniform(0, 100, 3000)
    z = np.sin(u) + rng.standard_normal(3000)
    y = np.where(rng.logistic(size=3000) < 2 * np.sin(u), rng.normal(z), np.nan)
    fit("y ~ u | z", {"y": y, "u": u, "z": z}).plot_instrument(ax=ax)
    lowest, *_, highest = points(ax, "Bins")[1]
    seen = ~np.isnan(y)
    assert (
        seen[z > np.quantile(z, 0.92)].mean() - seen[z < np.quantile(z, 0.08)].mean()
        > 0.4
    )
    assert abs(highest - lowest) < 10  # percentage points


def test_residuals_are_pearsons(res, make_data, ax):
    res.plot_residuals(ax=ax)
    y = make_data().y.dropna()
    mean = res.mar.predict()[y.index]
    expected = [mean, (y - mean) / res.mar.scale**0.5]
    np.testing.assert_allclose(points(ax, "Observed"), expected, atol=1e-9)


def test_many_rows_are_thinned_and_the_legend_says_so(fit, make_data, ax):
    results = fit("y ~ u | z", make_data(10_000))
    results.plot_residuals(ax=ax)
    assert points(ax, f"2,000 of {results.nobs_observed:,}").shape == (2, 2000)
    assert points(ax, "Mean").shape == (2, 20)


def test_the_heat_map_is_the_correlation_of_the_influence_gap(res, ax):
    res.plot_W(ax=ax)
    expected = (res.mnar.influence - res.mar.influence).corr()
    np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=0.02)


def test_power_curves(res, ax):
    res.plot_power([0.2, 0.1], nobs=900, alpha=0.1, ax=ax)
    table = res.power([0.1, 0.2], nobs=900, alpha=0.1, tests=["score", "robust"])
    for test, rows in table.groupby("test"):
        np.testing.assert_allclose(points(ax, test.title())[1], rows["power"])


def test_bad_arguments_are_refused(res, ax):
    with pytest.raises(MNARTestError, match="covariate must be one of 'u'"):
        res.plot_response("z", ax=ax)
    with pytest.raises(MNARTestError, match="instrument must be one of 'z'"):
        res.plot_instrument("u", ax=ax)
    for plot in (res.plot_W, res.plot_response):
        with pytest.raises(MNARTestError, match="matplotlib Axes"):
            plot(ax=ax.figure)


def test_without_matplotlib_plots_give_the_remedy_and_reports_say_so(
    res, monkeypatch, tmp_path
):
    for name in [n for n in sys.modules if n.startswith("mnartest._present.plots")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        res.plot_W()
    res.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("This report has no plots") == 1
    assert "<img" not in page
