"""Run a subcommand, print its result, and choose the exit status."""

from __future__ import annotations

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from typing import Any

from mnartest import MNARTestError
from mnartest._cli.arguments import given
from mnartest._cli.commands import parse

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
    result = parsed.run(parsed, doubts)

    def call(method: str, *arguments: str) -> Any:
        keywords = given(parsed, parsed.keywords.get(method, ()))
        return getattr(result, method)(*arguments, **keywords)

    if getattr(parsed, "report", None) is not None:
        call("report", parsed.report)
    if parsed.format == "json":
        return json.dumps(call("to_dict"), indent=2, allow_nan=False)
    return getattr(call("summary"), f"as_{parsed.format}")()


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
