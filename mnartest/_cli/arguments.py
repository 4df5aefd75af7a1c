"""The pieces from which each subcommand builds its arguments."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

Options = dict[str, dict[str, Any]]
FORMATS = ("text", "json", "markdown", "latex", "csv", "html")
# What a summary or a report is to answer, and at what length.
QUESTION: Options = {
    "term": {
        "metavar": "NAME",
        "help": "the coefficient, or a contrast such as 'a - b', that it is about",
    },
    "null": {
        "metavar": "NUMBER",
        "type": float,
        "help": "the value to test it against, such as a margin; the default is 0",
    },
    "full": {"action": "store_true", "help": "print every table and remark"},
}


def add_options(parser: argparse.ArgumentParser, title: str, options: Options) -> None:
    """Add a flag for each option. One that is not given is None."""
    group = parser.add_argument_group(title)
    for name, settings in options.items():
        prefix = "--no-" if settings.get("action") == "store_false" else "--"
        flag = prefix + name.replace("_", "-")
        group.add_argument(flag, dest=name, default=None, **settings)


def add_output(parser: argparse.ArgumentParser, *, report: bool) -> None:
    output = parser.add_argument_group("output")
    output.add_argument(
        "--format",
        choices=FORMATS,
        default="text",
        metavar="FORMAT",
        help="text (the default), json, markdown, latex, csv or html",
    )
    if report:
        output.add_argument(
            "--report", metavar="OUT.html", help="also write a self-contained report"
        )


def given(parsed: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    values = vars(parsed)
    return {name: values[name] for name in names if values.get(name) is not None}
