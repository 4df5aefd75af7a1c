import bz2
import csv
import gzip
import io
import lzma
import os
import sys
import warnings
import zipfile

import pandas as pd
import pytest
import rdata

from mnartest import MNARTestError, read_table
from mnartest._files import limits

TEXT = b"y,u\n1,2\n,4\n"
TABLE = {"y": [1, None], "u": [2, 4]}


def zipped(content, names=("data.csv", "__MACOSX/._data.csv")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_compression_is_found_from_the_content(read, pack):
    assert read(pack(TEXT)) == TABLE
    assert read(io.BytesIO(pack(TEXT))) == TABLE


@pytest.mark.parametrize("pack", PACKERS)
def test_a_cut_archive_is_refused(read, pack):
    with pytest.raises(MNARTestError, match="cut short"):
        read(pack(TEXT * 100)[:-12])


@pytest.mark.parametrize("pack", PACKERS)
def test_the_unpacked_size_is_limited(read, pack, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED", 1 << 20)
    with pytest.raises(MNARTestError, match=r"unpacks to more than .* MiB"):
        read(pack(b"y,u\n" + b"1,2\n" * 600_000))


def test_layers_and_members_are_limited(read):
    content = TEXT
    for _ in range(5):
        content = gzip.compress(content)
    with pytest.raises(MNARTestError, match="many times over"):
        read(content)
    with pytest.raises(MNARTestError, match=r"holds 'a\.csv', 'b\.csv'"):
        read(zipped(TEXT, ["a.csv", "b.csv"]))


def test_the_length_of_a_line_is_limited(read, monkeypatch):
    monkeypatch.setattr("mnartest._files.text.LONGEST_LINE", 100)
    with pytest.raises(MNARTestError, match="a line of 100 characters or more"):
        read("y,u" * 50)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs pipes with paths")
def test_a_pipe_given_by_its_path():
    out, into = os.pipe()
    os.write(into, TEXT)
    os.close(into)
    assert read_table(f"/dev/fd/{out}").u.tolist() == [2, 4]
    os.close(out)


def test_sources_that_are_not_files(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "absent.csv'?: No such file"),
        (tmp_path, "is a folder"),
        (f"file://{tmp_path}/data.csv", "only local files"),
        (3, "a path or an open file"),
    ]:
        with pytest.raises(MNARTestError, match=message):
            read_table(source)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"RDX3\nX\n", "cut short"),
        (b"<html><table>", "HTML or XML"),
        (b'[{"y": 1}]', "JSON"),
        (bytes(range(256)) * 4, "not text"),
        (b"<stata_dta>" + bytes(50), "damaged"),
        (b"$FL2" + bytes(50), "damaged"),
        (b"PAR1\x15" + bytes(50), "damaged"),
        (b"X\n\0\0\0\3", "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
    ],
)
def test_other_and_damaged_formats_are_named(read, content, message):
    with pytest.raises(MNARTestError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "module", "install"),
    [
        (b"$FL2", "pyreadstat", "pyreadstat"),
        (b"\xd0\xcf\x11\xe0", "python_calamine", "python-calamine"),
        (b"PAR1\x15", "pyarrow.parquet", "pyarrow"),
        (b"X\n\0\0\0", "rdata", "rdata"),
    ],
)
def test_a_missing_reader_gives_the_install_command(
    read, monkeypatch, content, module, install
):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MNARTestError, match=rf"pip install {install}`.*\[io\]"):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";;"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"header_row": 0},
        {"header_row": 99},
        {"sheet": "wave1"},
        {"na_values": [[1]]},
        {"columns": 3},
    ],
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(MNARTestError, match=f"{next(iter(options))}="):
        read(TEXT, **options)


@pytest.mark.parametrize("form", ["csv", "rds"])
def test_reading_changes_no_global_state_even_for_a_moment(tmp_path, form):
    """Another thread would see such a change, and might put it back later."""
    path = tmp_path / "table"
    frame = pd.DataFrame({"y": [1.5, 2.5], "g": pd.Series(["a", "b"], dtype=object)})
    rdata.write_rds(path, frame) if form == "rds" else frame.to_csv(path, index=False)
    states = []

    def watch(frame, event, argument):
        if "_files" in frame.f_code.co_filename:
            states.append((csv.field_size_limit(), list(warnings.filters)))

    read_table(path)  # libraries add filters of their own as they are imported
    before = (csv.field_size_limit(), list(warnings.filters))
    sys.setprofile(watch)
    try:
        read_table(path)
    finally:
        sys.setprofile(None)
    assert states == [before] * len(states) != []
