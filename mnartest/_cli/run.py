"""Read the file, run the test, print the result, and choose the exit status."""

from __future__ import annotations

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout, suppress
from typing import Any

import mnartest
from mnartest import MNARTestError, MNARTestWarning
from mnartest._cli.arguments import FILE_OPTIONS, MODEL_OPTIONS, parse

_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141  # the last two as shells have it


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    doubts: list[str] = []
    try:
        parsed = parse(sys.argv[1:] if arguments is None else arguments)
        # What a formula's own code prints must not mix with the result.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore")  # the summary's notes say the same
            text = _run(parsed, doubts)
        for doubt in doubts:
            print(f"mnartest: warning: {doubt}", file=sys.stderr)
        _print(text, parsed.format)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except (MNARTestError, OSError, ImportError) as error:
        return _fail(str(error), doubts)
    except MemoryError:
        return _fail("There is not enough memory. Use fewer rows or terms.", doubts)
    return 0


def _fail(message: str, doubts: list[str]) -> int:
    with suppress(OSError):
        print(f"mnartest: error: {message}", *doubts, sep="\n", file=sys.stderr)
    return _BAD_INPUT


def _run(parsed: Namespace, doubts: list[str]) -> str:
    source = _source(parsed.file)
    if parsed.report is not None:
        _check_report(parsed.report, source)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MNARTestWarning)
        data = mnartest.read_table(
            source,
            columns=lambda names: _needed(parsed, names),
            **_given(parsed, FILE_OPTIONS),
        )
    doubts += [str(w.message) for w in caught if w.category is MNARTestWarning]
    result: Any = mnartest.mar_test(
        parsed.formula, data, **_given(parsed, MODEL_OPTIONS)
    )
    result.notes[:0] = doubts  # a report must carry the reader's warnings too
    if parsed.report is not None:
        result.report(parsed.report)
    if parsed.format == "json":
        return json.dumps(result.to_dict(), indent=2, allow_nan=False)
    return getattr(result.summary(), f"as_{parsed.format}")()


def _given(parsed: Namespace, names: Iterable[str]) -> dict[str, Any]:
    values = vars(parsed)
    return {name: values[name] for name in names if values[name] is not None}


def _source(file: str) -> Any:
    if file != "-":
        return file
    if sys.stdin is None or sys.stdin.isatty():
        raise MNARTestError("FILE is '-', but nothing is piped in. Name a file.")
    return sys.stdin.buffer


def _needed(parsed: Namespace, names: list[str]) -> list[str]:
    from mnartest._formula import formula_columns, term_columns

    needed = formula_columns(parsed.formula, names)
    if parsed.basis is not None:
        needed += term_columns(parsed.basis, names)
    extras = _given(parsed, ("offset", "exposure", "weights", "groups"))
    return [*needed, *extras.values()]


def _check_report(report: str, source: Any) -> None:
    """Refuse a bad destination before the fit, which may be long."""
    path = os.path.expanduser(report)
    if _is_source(path, source):
        raise MNARTestError(
            f"--report {report!r} is the data file, and would overwrite it. Choose "
            "another name, such as report.html."
        )
    folder, name = os.path.split(path)
    if not name or os.path.isdir(path) or not os.path.isdir(folder or "."):
        raise MNARTestError(
            f"--report {report!r} must name a file in a folder that exists."
        )


def _is_source(path: str, source: Any) -> bool:
    """Compare by identity, so that links and a redirected standard input count."""
    try:
        data = (
            os.path.expanduser(source) if isinstance(source, str) else source.fileno()
        )
        return os.path.samestat(os.stat(path), os.stat(data))
    except (OSError, ValueError):
        return False


def _print(text: str, form: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        escape = "xmlcharrefreplace" if form == "html" else "backslashreplace"
        sys.stdout.reconfigure(errors=escape)
    try:
        print(text.replace("\r\n", "\n").rstrip("\n"), flush=True)
    except OSError:
        # Python flushes once more as it exits, and would report the failure again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
