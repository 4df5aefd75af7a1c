"""The summary, the plots, the report, the stored form and the command."""

import html
import json
import pickle
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import mnartest
from mnartest._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.mark.parametrize("form", ["text", "html", "latex", "csv", "markdown"])
def test_each_format_has_the_tables_under_their_labels(sens, form):
    text = getattr(sens.summary(labels={"arm": "Treatment"}, full=True), f"as_{form}")()
    for part in ("Tipping points", "What the instrument says", "Treatment = drug"):
        assert part in text


@pytest.mark.parametrize("link", ["inverse", "identity"])
def test_the_conclusion_gives_the_direction_in_the_outcomes_own_units(link):
    """Treatment lowers the depth, so only deeper missing pockets can undo that."""
    data = mnartest.datasets.load("opt")
    options = {"family": "gamma", "link": link, "by": "arm"}
    text = mnartest.sensitivity("depth5 ~ arm", data, **options).conclusion()
    means = re.search(r"treated group.* averaged? ([\d.]+), against ([\d.]+)", text)
    assert float(means[1]) > float(means[2]) + 1


def test_the_summary_sets_the_instruments_range_against_the_tipping_point(sens):
    level = sens.to_dict()["answer"]["groups"][0]["group"].removeprefix("arm = ")
    effects = sens.selection_range(level=level)
    ends = sorted(sens.curve("arm", level, values=effects, along="selection")["shift"])
    found = re.search(
        r"group is (\S+) to (\S+), a", " ".join(str(sens.summary()).split())
    )
    assert list(map(float, found.groups())) == pytest.approx(ends, rel=0.05)


def test_the_means_over_time_are_plotted_under_a_strategy():
    options = {"subject": "id", "time": "month", "by": "arm", "reference": "control"}
    data, ax = mnartest.datasets.load("btheb"), Figure().add_subplot()
    sens = mnartest.sensitivity(
        "bdi ~ arm + baseline", data, estimator="mmrm", **options
    )
    sens.plot_visits("JR", ax=ax)
    drawn = [y for bars in ax.containers for y in bars[0].get_ydata()]
    assert drawn == pytest.approx(list(sens.means("JR")["estimate"]))
    stored = {row["strategy"]: row for row in sens.to_dict()["trial"]["strategies"]}
    for name, row in sens.strategies("arm").iterrows():
        found = [stored[name][key] for key in ("estimate", "bse", "anchored_bse")]
        assert found == pytest.approx(list(row[["estimate", "se", "anchored_se"]]))
    by_reason = data.assign(plan=data["drug"].map({0: "JR", 1: "MAR"}))
    sens = mnartest.sensitivity("bdi ~ arm", by_reason, estimator="mmrm", **options)
    estimate = sens.at(strategy="plan").params["arm[T.treated]"]
    text = sens.conclusion(strategy="plan")
    assert f"own strategy (plan), the difference was {estimate:.2f}" in text


def test_the_curve_marks_the_tipping_point(sens):
    ax = Figure().add_subplot()
    sens.plot("arm", "drug", ax=ax)
    mark = next(line for line in ax.lines if "Tipping" in line.get_label())
    assert mark.get_xdata()[0] == sens.tipping_point("arm", "drug").shift
    assert "Allowed by the instrument" in ax.get_legend_handles_labels()[1]


def test_the_map_has_each_level_on_its_own_axis(plain, trial):
    ax = Figure().add_subplot()
    plain.plot_map("arm", ax=ax)
    assert ax.get_xlabel().endswith("control group") and ax.get_ylabel().endswith(
        "drug group"
    )
    regions = ax.collections[0].get_paths()
    for control, drug, region in ((0.9, -0.9, 0), (-0.9, 0.9, 2)):
        control, drug = (value * ax.get_xlim()[1] for value in (control, drug))
        fit = plain.at(shift={"control": control, "drug": drug})
        ratio = fit.tvalues["arm[T.drug]"]
        assert regions[region].contains_point((control, drug)) == (abs(ratio) > 1.96)
    with pytest.raises(mnartest.MNARTestError, match="two levels"):
        mnartest.sensitivity("y ~ arm", trial).plot_map()


def test_the_reports_code_repeats_the_analysis(sens, trial, tmp_path, capsys):
    sens.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/svg+xml") == 2
    code = re.search(r"(?s)(import mnartest.*?)</", page)[1]
    exec(html.unescape(code), {"data": trial})
    assert str(sens.summary()) in capsys.readouterr().out


def kinds(value, path=""):
    if isinstance(value, dict):
        return set().union(*(kinds(v, f"{path}/{k}") for k, v in value.items()))
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return kinds(value[0], path)
    return {(path, type(value))}


def test_every_key_of_the_stored_form_is_still_written(sens):
    path = Path(__file__).parents[1] / "stored/sensitivity_schema_1.json"
    written = json.loads(json.dumps(sens.to_dict(), allow_nan=False))
    assert kinds(json.loads(path.read_text())) <= kinds(written)
    assert written["schema_version"] == 1


def test_results_survive_pickling(sens):
    assert pickle.loads(pickle.dumps(sens)).to_dict() == sens.to_dict()


def test_the_command_gives_what_the_function_does(trial, tmp_path, capsys):
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    flags = (
        "--by arm --auxiliary x --instrument z --term arm --groups site --format json"
    )
    assert (
        main(
            [
                "sensitivity",
                str(path),
                "y ~ arm",
                *flags.split(),
                "--dependence",
                "y > 1",
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    options = {"by": "arm", "auxiliary": "x", "instrument": "z", "groups": "site"}
    sens = mnartest.sensitivity("y ~ arm", trial, dependence=lambda y: y > 1, **options)
    assert found["conclusion"] == sens.conclusion()
    assert main(["sensitivity", str(path), "y ~ arm", "--term", "x"]) == 2
