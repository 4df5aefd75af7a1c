import json
from pathlib import Path

import pytest

import mnartest
from mnartest._cli import main

FILE = str(Path(__file__).parents[2] / "datasets/opt.csv")
FORMULA = "depth5 ~ arm + clinic"
COMMANDS = [["describe", FILE], ["instruments", FILE, FORMULA]]


def stored(capsys, *arguments):
    assert main([*arguments, "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_describe_is_the_function(capsys):
    flags = ["--by", "arm", "--columns", "age", "depth5", "--compare", "bmi"]
    data = mnartest.read_table(FILE)
    seen = mnartest.describe_missing(data, ["age", "depth5", "bmi"], "arm")
    assert stored(capsys, "describe", FILE, *flags) == seen.to_dict("bmi")


def test_instruments_is_the_function(capsys):
    terms = ["bmi", "log(depth1)"]
    flags = ["--weights", "age", "--candidates", *terms]
    found = stored(capsys, "instruments", FILE, FORMULA, *flags)["candidates"]
    data = mnartest.read_table(FILE)
    ranked = mnartest.rank_instruments(FORMULA, data, terms, weights="age")
    assert {row["candidate"]: row["strength"] for row in found} == dict(ranked.strength)


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
@pytest.mark.parametrize("form", ["text", "markdown", "latex", "csv", "html"])
def test_every_format(capsys, command, form):
    assert main([*command, "--format", form]) == 0
    assert "birthweight" in capsys.readouterr().out


def test_the_file_options_apply(capsys):
    found = stored(capsys, "describe", FILE, "--na-values", "clinic=NY")
    assert found["counts"]["clinic"]["missing"] == 173


@pytest.mark.parametrize(
    "arguments",
    [
        ["describe", FILE, "--by", "amr"],
        ["describe", FILE, "--compare", "age"],
        ["instruments", FILE, FORMULA, "--candidates", "dept1"],
        ["instruments", FILE],
    ],
)
def test_bad_input_gives_one_message_and_status_2(capsys, arguments):
    assert main(arguments) == 2
    output = capsys.readouterr()
    assert not output.out
    assert output.err.count("mnartest: error:") == 1
