"""Any text file as UTF-8 whose lines end in LF or CRLF."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mnartest._files.request import ReadOptions, option

_CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark starts this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
# The bytes that were not UTF-8, as Western Windows reads them. No two bytes share a
# letter, so levels stay apart even if the file is in another code page.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
_UNDECODED = re.compile(r"\w{0,15}[\udc80-\udcff][\w\udc80-\udcff]{0,15}")
_PADDING = re.compile("[\0\x1a\ufeff]")


def whole_lines(file: IO[bytes]) -> Iterator[bytes]:
    """Yield the rest of a file in large pieces that end where a line does."""
    while chunk := file.read(_CHUNK):
        yield chunk + file.readline(64 * _CHUNK)


def as_utf8(path: Path, request: ReadOptions) -> Path:
    """Return the file itself if it is clean already, or else a converted copy."""
    with path.open("rb") as file:
        encoding = _encoding(file.read(4096), request)
        file.seek(0)
        if encoding is None and all(map(_is_clean, whole_lines(file))):
            return path
    target = request.scratch / "utf8"
    errors = "strict" if encoding else "surrogateescape"
    with (
        path.open(encoding=encoding or "utf-8", errors=errors) as source,
        target.open("w", encoding="utf-8", newline="") as copy,
    ):
        try:
            while text := source.read(_CHUNK):
                copy.write(_PADDING.sub("", _western(text, request)))
        except UnicodeError as error:
            raise request.error(
                f"it is not valid {encoding} text ({getattr(error, 'reason', error)}). "
                f"Give its true {option('encoding')}, or save it again as UTF-8."
            ) from error
    return target


def _encoding(head: bytes, request: ReadOptions) -> str | None:
    """Return the encoding that is marked or given. None is UTF-8, with lapses."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith(codecs.BOM_UTF8):
        return None
    if request.encoding:
        return request.encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(_CONTROLS.findall(head.replace(b"\0", b""))) > len(head) / 50:
        raise request.error(
            "it is not text, nor an Excel, Stata, SPSS, SAS, R or Parquet file. Save "
            "it in one of these formats."
        )
    return None


def _is_clean(chunk: bytes) -> bool:
    if b"\0" in chunk or b"\x1a" in chunk:
        return False
    if b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n"):
        return False
    try:
        return chunk.isascii() or bool(chunk.decode())
    except UnicodeDecodeError:
        return False


def _western(text: str, request: ReadOptions) -> str:
    try:
        text.encode()
    except UnicodeEncodeError as error:
        found = _UNDECODED.search(text, max(0, error.start - 15))
        if found and not request.encoding_doubt:
            request.encoding_doubt = (
                "the text is not UTF-8 and was read as Western Windows text (cp1252), "
                f"which gives {found[0].translate(_WESTERN)!r}. If that is wrong, give "
                f"the {option('encoding')}, such as cp1250, cp1251, gbk or cp932."
            )
        return text.translate(_WESTERN)
    return text
