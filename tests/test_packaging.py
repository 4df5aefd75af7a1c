"""Build the source distribution, then the wheel from it, and look inside."""

import email
import os
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest

import mnartest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    work = tmp_path_factory.mktemp("packaging")
    source = work / "source"
    for folder in ("mnartest", "datasets"):
        shutil.copytree(ROOT / folder, source / folder)
    for name in ("setup.cfg", "pyproject.toml", "MANIFEST.in", "LICENSE", "README.md"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--outdir", work, source]
    if int(version("setuptools").split(".")[0]) >= 71:  # it can build wheels alone
        command.append("--no-isolation")
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with zipfile.ZipFile(next(work.glob("*.whl"))) as wheel:
        wheel.extractall(work / "site")
    return work / "site"


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {p.relative_to(folder) for p in found if "__pycache__" not in p.parts}


def test_the_wheel_has_one_top_level_package(installed):
    names = {path.name for path in installed.iterdir()}
    assert names == {"mnartest", f"mnartest-{mnartest.__version__}.dist-info"}


def test_the_wheel_has_every_file_once(installed):
    data = {"_data" / path for path in files(ROOT / "datasets")}
    assert files(installed / "mnartest") == files(ROOT / "mnartest") | data
    assert (installed / "mnartest" / "py.typed").exists()
    assert files(installed / "mnartest" / "_present" / "templates")


def test_metadata(installed):
    info = next(installed.glob("*.dist-info"))
    metadata = email.message_from_bytes((info / "METADATA").read_bytes())
    extras = set(metadata.get_all("Provides-Extra"))
    assert extras == {"io", "plot", "dask", "test", "validation", "docs", "dev"}
    assert "mnartest = mnartest._cli:main" in (info / "entry_points.txt").read_text()


def test_the_data_load_from_the_wheel(installed):
    code = "import mnartest as m; print(m.__file__, len(m.datasets.load('mroz')))"
    out = subprocess.check_output(
        [sys.executable, "-B", "-c", code],
        cwd=installed.parent,
        env={**os.environ, "PYTHONPATH": str(installed)},
        text=True,
    )
    assert out.strip() == f"{installed / 'mnartest' / '__init__.py'} 753"
