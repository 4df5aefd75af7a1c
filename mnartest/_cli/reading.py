"""FILE, the flags that say how to read it, and the reading itself."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import mnartest
from mnartest import MNARTestError, MNARTestWarning
from mnartest._cli.arguments import Options, add_options, given

# Each key is a keyword of read_table, which checks the values.
FILE_OPTIONS: Options = {
    "na_values": {
        "metavar": "CODE",
        "nargs": "+",
        "action": "extend",
        "help": "more codes for a missing value, as in -99, -1,-2, -5:-1 or Refused; "
        "COLUMN=CODE for one column only",
    },
    "na_labels": {
        "action": "store_true",
        "help": "read labels such as Don't know and Refused as missing",
    },
    "keep_levels": {
        "metavar": "WORD",
        "nargs": "+",
        "action": "extend",
        "help": "words such as NA that are levels; COLUMN=WORD for one column only",
    },
    "identifiers": {
        "metavar": "COLUMN",
        "nargs": "+",
        "action": "extend",
        "help": "columns in which 2.1 and 2.10 differ, beside those of --groups",
    },
    "sheet": {
        "metavar": "NAME",
        "help": "a workbook's sheet, or an R workspace's data frame",
    },
    "sep": {"metavar": "CHARACTER", "help": "the separator, or tab, space, whitespace"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "such as utf-8, cp1252 or cp932"},
    "header_row": {
        "metavar": "N",
        "type": int,
        "help": "the line with the column names, counting from 1",
    },
    "fill": {
        "action": "store_true",
        "help": "take short lines to end in missing values",
    },
    "labels": {"action": "store_false", "help": "keep labelled codes as numbers"},
}


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="delimited text, Excel, Stata, SPSS, SAS, R or Parquet, compressed or "
        "not; - for standard input",
    )
    add_options(parser, "reading FILE", FILE_OPTIONS)


def read(
    parsed: argparse.Namespace,
    columns: Callable[[list[str]], list[str]] | None,
    doubts: list[str],
) -> Any:
    """Read the needed ``columns`` of FILE, and add its warnings to ``doubts``."""
    from mnartest._files.attrs import NONANSWERS
    from mnartest._files.units import AS_LEVELS

    source, options = _source(parsed.file), given(parsed, FILE_OPTIONS)
    if getattr(parsed, "report", None) is not None:
        _check_report(parsed.report, source)
    for name in options.keys() & {"na_values", "keep_levels"}:
        options[name] = _by_column(options[name])
    if identifiers := _identifiers(parsed):
        options["identifiers"] = identifiers
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MNARTestWarning)
        data = mnartest.read_table(source, columns=columns, **options)
    found = (str(w.message) for w in caught if w.category is MNARTestWarning)
    # The analysis itself warns of amounts that its formula leaves as levels.
    doubts += [text for text in found if AS_LEVELS not in text]
    data.attrs.pop(NONANSWERS, None)  # the doubts name these, and the notes take them
    return data


def _identifiers(parsed: argparse.Namespace) -> list[str]:
    """Return the columns that any flag uses to tell units apart."""
    names: list[str] = []
    for flag in ("identifiers", "groups", "strata", "subject"):
        value = getattr(parsed, flag, None) or []
        names += [value] if isinstance(value, str) else value
    return list(dict.fromkeys(names))


def _source(file: str) -> Any:
    if file != "-":
        return file
    if sys.stdin is None or sys.stdin.isatty():
        raise MNARTestError("FILE is '-', but nothing is piped in. Name a file.")
    return sys.stdin.buffer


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


def shield_codes(arguments: Sequence[str]) -> list[str]:
    """Put a space before codes such as -200,0, which argparse takes for options."""
    shielded, among_codes = [], False
    for argument in arguments:
        if among_codes and re.match(r"-([\d.,]|inf($|:)|-+$)", argument, re.IGNORECASE):
            argument = argument if argument == "--" else f" {argument}"
        elif argument.startswith("--"):
            among_codes = argument == "--na-values"
        shielded.append(argument)
    return shielded


def _by_column(codes: list[str]) -> dict[str, list[str]]:
    by_column: dict[str, list[str]] = {}
    for text in codes:
        column, _, code = text.rpartition("=")
        by_column.setdefault(column or "*", []).append(code if column else text)
    return by_column
