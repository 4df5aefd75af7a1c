"""The flags of ``mnartest sensitivity``, and the code in the reports of commands."""

import html
import json
import re
import shlex

import numpy as np
import pytest

import mnartest
from mnartest._cli import main
from tests.present.test_repeat import DATA

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
LONG, VISITS = "--subject id --time week", {"subject": "id", "time": "week"}
MIXED = {**VISITS, "estimator": "mmrm", "by": "arm", "reference": "p"}
CONTRAST = "arm[T.t] - base"
CASES = [
    (
        f"--instrument z --direct-effect 0.2 --term '{CONTRAST}' --null -0.5 --full",
        {"instrument": "z", "direct_effect": 0.2},
        {"term": CONTRAST, "null": -0.5, "full": True},
    ),
    (
        f"{LONG} --visit 8 --dependence 'abs(y - 1)'",
        {**VISITS, "visit": 8, "dependence": lambda y: abs(y - 1)},
        {},
    ),
    (
        f"{LONG} --estimator mmrm --by arm --reference p --no-same-covariance "
        "--strategy reason",
        {**MIXED, "same_covariance": False},
        {"strategy": "reason"},
    ),
]


@pytest.fixture
def path(tmp_path):
    data = DATA.assign(reason=np.where(DATA["id"] % 3, "JR", "CIR"))
    data.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def output_of_its_code(report, capsys):
    code = re.search("(?s)<pre>(.*)</pre>", report.read_text(encoding="utf-8"))[1]
    capsys.readouterr()
    exec(html.unescape(code), {})
    return capsys.readouterr().out


@pytest.mark.parametrize(("flags", "options", "asked"), CASES)
def test_the_flags_give_what_the_keywords_do(path, flags, options, asked, capsys):
    command = ["sensitivity", str(path), "y ~ arm + base", *shlex.split(flags)]
    sens = mnartest.sensitivity("y ~ arm + base", mnartest.read_table(path), **options)
    report = path.with_suffix(".html")
    assert main([*command, "--report", str(report)]) == 0
    assert capsys.readouterr().out == f"{sens.summary(**asked)}\n"
    asked = {name: value for name, value in asked.items() if name != "full"}
    assert output_of_its_code(report, capsys) == f"{sens.summary(**asked)}\n"
    assert main([*command, "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["conclusion"] == sens.conclusion(**asked)


def test_the_report_of_a_test_takes_a_term_and_a_null(path, capsys):
    command = ["test", str(path), "y ~ arm + x | z", "--term", "x", "--null", "0.5"]
    report = path.with_suffix(".html")
    assert main([*command, "--full", "--report", str(report)]) == 0
    res = mnartest.mar_test("y ~ arm + x | z", mnartest.read_table(path))
    assert capsys.readouterr().out == f"{res.summary(full=True, term='x', null=0.5)}\n"
    expected = res.sensitivity().summary(term="x", null=0.5)
    assert str(expected) in output_of_its_code(report, capsys)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reference p", "needs the mixed model"),
        ("--no-same-covariance", "needs the mixed model"),
        (f"{LONG} --strategy JR", "needs the mixed model"),
        (f"{LONG} --estimator ipw", "'mmrm'"),
        ("--visit 8", "subject= and time="),
        ("--direct-effect 0.2", "needs an instrument"),
        ("--instrument z --direct-effect -1", "cannot be negative"),
        ("--null nan", "finite number"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(path, flags, message, capsys):
    assert main(["sensitivity", str(path), "y ~ arm", *flags.split()]) == 2
    assert message in capsys.readouterr().err
