import io
import json
import os
import subprocess
import sys

import pytest

import mnartest
from mnartest._cli import main

FORMULA = "weight ~ base_wt | bmi"
pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.fixture(scope="module")
def trial():
    return mnartest.datasets.load("synthetic_weight_trial")


@pytest.fixture(scope="module")
def expected(trial):
    return mnartest.mar_test(FORMULA, trial)


@pytest.fixture
def file(trial, tmp_path):
    trial.to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path / "trial.csv"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main(["test", *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.fixture
def call(monkeypatch):
    """Record what the command gives to mar_test, and stop it there with Ctrl-C."""
    seen = {}

    def record(formula, data, **options):
        seen.update(data=data, options=options)
        raise KeyboardInterrupt

    monkeypatch.setattr(mnartest, "mar_test", record)
    return seen


def python(*arguments, **options):
    options.setdefault("stdout", subprocess.PIPE)
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["--version"], f"mnartest {mnartest.__version__}"),
        (["--help"], "examples:"),
        (["test", "--help"], "--na-values"),
    ],
)
def test_help_and_version_import_nothing_heavy(arguments, shown):
    done = python("-X", "importtime", "-m", "mnartest", *arguments)
    assert done.returncode == 0
    assert shown in done.stdout
    assert "mnartest._cli" in done.stderr
    assert "numpy" not in done.stderr


@pytest.mark.parametrize("form", ["text", "markdown", "latex", "csv", "html"])
def test_each_format_is_the_summary(run, file, expected, form):
    status, out, err = run(file, FORMULA, "--format", form)
    summary = getattr(expected.summary(), f"as_{form}")()
    assert (status, out.split(), err) == (0, summary.split(), "")


def test_json_from_standard_input(run, file, expected, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(file.read_bytes())))
    status, out, err = run("-", FORMULA, "--format", "json")
    found = json.loads(out)
    assert (status, err) == (0, "")
    assert (found["nobs"], found["nobs_observed"], found["nobs_dropped"]) == (
        191,
        101,
        0,
    )
    for key in ("statistic", "df", "pvalue", "robust_pvalue"):
        assert found[key] == pytest.approx(getattr(expected, key))


def test_a_european_file_with_a_code_gives_the_same_test(run, trial, file, expected):
    text = trial.fillna(-200).to_csv(index=False, sep=";", decimal=",")
    file.write_text(f"Synthetic trial\n\n{text}Source: none\n", encoding="utf-16")
    status, out, err = run(file, FORMULA, "--na-values", "-200", "--format", "json")
    assert status == 0
    assert json.loads(out)["statistic"] == pytest.approx(expected.statistic)
    assert err.startswith("mnartest: warning:") and "'Source: none'" in err
    assert "'Source: none'" in json.loads(out)["notes"][0]


def test_only_the_options_given_and_the_columns_needed_are_passed(run, file, call):
    run(file, FORMULA)
    assert (call["options"], list(call["data"])) == ({}, ["weight", "base_wt", "bmi"])
    file.write_text("y,u,z,a,b,c,d,e,unused\n1,2,3,4,5,6,7,8,9\n")
    options = {
        "family": "poisson", "link": "log", "offset": "a", "exposure": "b",
        "weights": "c", "groups": "d", "basis": "u:e", "missing": "raise",
        "smoother": "kernel", "bandwidth": 0.5, "scale": 2.0, "estimator": "ipw",
    }  # fmt: skip
    flags = [f"--{name}={value}" for name, value in options.items()]
    run(file, "y ~ u | z", *flags, "--no-debias")
    assert call["options"] == {**options, "debias": False}
    assert sorted(call["data"]) == [*"abcdeuyz"]


def test_negative_and_per_column_codes(run, file, call):
    file.write_text("y,u,z\n-200,9,1\n-1000,-0.5,9\n9,1,--\n")
    codes = ["-200,0", "-1e3", "u=9", "--family", "gaussian", "--na-values", "-.5"]
    run(file, "y ~ u | z", "--na-values", *codes, "--na-values", "z=--")
    assert call["data"].isna().sum().to_dict() == {"y": 2, "u": 2, "z": 1}


def test_ctrl_c_is_quiet(run, file, call):
    assert run(file, FORMULA) == (130, "", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["weight ~ base_wt"], "|"),
        (["weight ~ base_wt | bmj"], "'bmi'"),
        ([FORMULA, "--family", "cauchy"], "cauchy"),
        ([FORMULA, "--scale", "big"], "big"),
        ([FORMULA, "--weights", "w"], "no column 'w'"),
        ([FORMULA, "--sheet", "one"], "--sheet"),
        ([FORMULA, "--format", "pdf"], "pdf"),
        ([FORMULA, "--bandwidth", "wide"], "--bandwidth"),
        ([FORMULA, "--report", "no/such/folder.html"], "folder that exists"),
        (["--na-values", "-9", FORMULA], "before --na-values"),
    ],
)
def test_bad_input_gives_one_message(run, file, arguments, message):
    status, out, err = run(file, *arguments)
    assert (status, out, err.count("mnartest: error:")) == (2, "", 1)
    assert message in err


def test_a_report_is_written_beside_the_output(run, file):
    report = file.with_suffix(".html")
    status, out, _ = run(file, FORMULA, "--report", report, "--format", "json")
    assert (status, json.loads(out)["nobs"]) == (0, 191)
    assert "base_wt" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize("way", ["name", "link", "standard input"])
def test_a_report_never_overwrites_the_data(run, file, way, monkeypatch):
    before, link = file.read_bytes(), file.with_suffix(".html")
    os.link(file, link)
    with file.open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        source = "-" if way == "standard input" else file
        status, _, err = run(
            source, FORMULA, "--report", link if way == "link" else file
        )
    assert (status, file.read_bytes()) == (2, before)
    assert "would overwrite" in err


def test_a_console_that_cannot_encode_a_name(run, trial, file, monkeypatch):
    trial.rename(columns={"weight": "вес"}).to_csv(file, index=False)
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        assert run(file, "вес ~ base_wt | bmi")[0] == 0
    assert rb"\u0432\u0435\u0441" in console.buffer.getvalue()


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe differently")
def test_a_closed_pipe_is_quiet(file):
    out, into = os.pipe()
    os.close(out)
    done = python("-m", "mnartest", "test", file, FORMULA, "--format=json", stdout=into)
    os.close(into)
    assert (done.returncode, done.stderr) == (141, "")
