"""Run the examples in the README, the manual and the docstrings."""

import doctest
import importlib
import pkgutil
import re
import shlex
import sys
from pathlib import Path

import pytest

import mnartest
from mnartest._cli import main
from mnartest._cli.commands import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)(`{3,})(\w*)[^\n]*\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    if "matplotlib" in sys.modules:
        sys.modules["matplotlib"].use("agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def sessions(text):
    """Blank all but the pycon blocks, so that a failure gives the page's own line."""
    lines = [""] * (text.count("\n") + 1)
    for block in FENCE.finditer(text):
        if block[3] == "pycon":
            start, body = text.count("\n", 0, block.start(4)), block[4].split("\n")
            lines[start : start + len(body)] = body
    return "\n".join(lines)


def page_test(page):
    source = sessions(page.read_text(encoding="utf-8"))
    names = {"__name__": "__main__"}
    return doctest.DocTestParser().get_doctest(source, names, page.name, str(page), 0)


def failures(test):
    output = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=output.append)
    return "".join(output)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    test, text = page_test(page), page.read_text(encoding="utf-8")
    prompts = re.findall(r"^ *>>> +[^#\s]", text, re.MULTILINE)
    assert len(test.examples) == len(prompts), "an example is outside a pycon fence"
    if report := failures(test):
        pytest.fail(report, pytrace=False)


def test_docstrings():
    tests = [
        test
        for module in pkgutil.walk_packages(mnartest.__path__, "mnartest.")
        if not module.name.endswith("__main__")
        for test in doctest.DocTestFinder().find(importlib.import_module(module.name))
        if test.examples
    ]
    assert any(test.name.endswith(".mar_test") for test in tests)
    if report := "".join(map(failures, tests)):
        pytest.fail(report, pytrace=False)


def test_the_readme_shows_what_its_example_prints(capsys):
    blocks = {b[3]: b[4] for b in FENCE.finditer(PAGES[0].read_text(encoding="utf-8"))}
    exec(blocks["python"], {})
    assert capsys.readouterr().out.split() == blocks["text"].split()


def commands(page):
    """Return the page's calls of the command whose file we ship."""
    blocks = FENCE.finditer(page.read_text(encoding="utf-8"))
    text = "".join(b[4] for b in blocks if b[3] == "console").replace("\\\n", "")
    calls = [shlex.split(line) for line in re.findall(r"^\$ mnartest (.*)", text, re.M)]
    files = {file.name: str(file) for file in ROOT.glob("datasets/*.csv")}
    return [
        [name, files[Path(file).name], *rest]
        for name, file, *rest in (call for call in calls if len(call) > 1)
        if Path(file).name in files
    ]


@pytest.mark.parametrize(
    "arguments",
    [call for page in PAGES for call in commands(page)],
    ids=lambda call: f"{call[0]}-{Path(call[1]).stem}",
)
def test_command(arguments, capsys):
    assert main(arguments) == 0, capsys.readouterr().err


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_in_the_manual(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.M))
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    assert "--format" in flags
    assert flags <= set(re.findall(r"--[a-z-]+", page))


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(mnartest.__all__) <= set(re.findall(r":: (?:mnartest\.)?(\w+)", page))


def test_a_wrong_example_is_caught_at_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```pycon\n>>> x = 1\n```\nText\n```pycon\n>>> x + 1\n3\n```\n")
    assert "line 6" in failures(page_test(page))
