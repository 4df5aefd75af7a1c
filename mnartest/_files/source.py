"""Turn a path, a pipe or an archive into one plain file, and recognise its format."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._files.limits import check_unpacked
from mnartest._files.request import ReadOptions

_CHUNK = 1 << 20
_MOST_LAYERS = 3
_STREAMS: dict[str, Callable[[Path], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
# Extensions mislead: "xls" exports are often text, and a pipe has none.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Parquet": rb"PAR1[\x00-\x08\x15-\x1f]",
    "rda": rb"RD[XAB][23]\r?\n[XAB]\r?\n",
    "rds": rb"X\n\x00\x00\x00|B\n[\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_UNSUPPORTED = {
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file. Save it as sas7bdat or XPORT",
    rb".{40,200}SPSS PORT FILE": "an SPSS portable file. Save it as sav",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": (
        "an archive other than gzip, bzip2, xz or zip. Unpack it first"
    ),
    rb"ARROW1\x00|FEA1\x00": "a Feather file. Save it as Parquet",
    rb"%PDF-": "a PDF document. Save the table as CSV",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": (
        "HTML or XML. Open it in a spreadsheet and save it as xlsx or CSV"
    ),
    rb'\s*(\[\s*)?\{\s*"': "JSON. Save the table as CSV",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def source_name(source: Any) -> str:
    """Name the source for messages."""
    if isinstance(source, str | os.PathLike):
        return repr(os.fsdecode(source))
    if not hasattr(source, "read"):
        raise MNARTestError(
            f"read_table needs a path or an open file, not a {type(source).__name__}."
        )
    name = getattr(source, "name", None)
    if name == "<stdin>":
        return "standard input"
    return repr(name) if isinstance(name, str) else "the file"


def plain_file(source: Any, request: ReadOptions) -> tuple[Path, str]:
    """Return an uncompressed file that can be read more than once, and its format."""
    path = _on_disk(source, request)
    packed = path.stat().st_size
    for layer in range(_MOST_LAYERS + 1):
        kind = _format(path, request)
        if kind != "zip" and kind not in _STREAMS:
            return path, kind
        target = request.scratch / f"unpacked{layer}"
        with request.parsing(kind):
            if kind == "zip":
                with zipfile.ZipFile(path) as archive:
                    parts = archive.infolist()
                    check_unpacked(sum(p.file_size for p in parts), packed, request)
                    if _WORKBOOK_PARTS & set(archive.namelist()):
                        return path, "Excel"
                    stream = archive.open(_only_member(archive, request))
                    _copy(stream, target, request, packed)
                    stream.close()
            else:
                with _STREAMS[kind](path) as stream:
                    _copy(stream, target, request, packed)
        path = target
    raise request.error("it is compressed many times over. Unpack it first.")


def _on_disk(source: Any, request: ReadOptions) -> Path:
    copy = request.scratch / "stream"
    if not isinstance(source, str | os.PathLike):
        _copy(source, copy, request)
        return copy
    name = os.fsdecode(source)
    if re.match(r"[a-z][a-z0-9]+://", name):
        raise request.error("only local files are read. Download it first.")
    if "\0" in name:
        raise request.error("that is not the name of a file.")
    path = Path(os.path.expanduser(name))
    if path.is_file():
        return path
    if path.is_dir():
        raise request.error("it is a folder. Name one file in it.")
    with path.open("rb") as pipe:
        _copy(pipe, copy, request)
    return copy


def _copy(stream: IO[Any], target: Path, request: ReadOptions, packed: int = 0) -> None:
    with target.open("wb") as file:
        try:
            while chunk := stream.read(_CHUNK):
                if isinstance(chunk, str):
                    chunk = chunk.encode("utf-8", "surrogateescape")
                    request.encoding = None  # the stream has decoded it already
                file.write(chunk)
                if packed:
                    check_unpacked(file.tell(), packed, request)
        except UnicodeError as error:
            raise request.error(
                f"{error}. Give its path, or open it in binary mode."
            ) from error


def _format(path: Path, request: ReadOptions) -> str:
    with path.open("rb") as file:
        head = file.read(512)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return kind
    for signature, what in _UNSUPPORTED.items():
        if re.match(signature, head, re.DOTALL):
            raise request.error(f"it is {what}.")
    return "text"


def _only_member(archive: zipfile.ZipFile, request: ReadOptions) -> str:
    # macOS adds hidden files to the archives that it makes.
    names = [n for n in archive.namelist() if not re.search(r"(^|/)\.|/$", n)]
    if len(names) != 1:
        held = listing(names) or "no file"
        raise request.error(f"the archive holds {held}. Unpack it and name one file.")
    return names[0]
