"""The command's arguments and its help."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from mnartest import MNARTestError, __version__

_EXAMPLES = """\
examples:
  mnartest test trial.csv 'weight ~ base_wt | bmi'
  mnartest test cohort.dta 'relapse ~ age + C(stage) | marker' --family binomial
  mnartest test survey.xlsx 'income ~ age | educ' --sheet wave2 --na-values -99 -98
  mnartest test trial.sav 'weight ~ base_wt | bmi' --report trial.html
  cat trial.csv | mnartest test - 'weight ~ base_wt | bmi' --format json

Put the formula in quotes, or the shell takes its | for a pipe. A formula is Python
code: run only those that you trust.

The exit status is 0 whatever the verdict, and 2 for bad input."""


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# Each key is a keyword of mar_test or of read_table, which check the values.
MODEL_OPTIONS: dict[str, dict[str, Any]] = {
    "family": {
        "metavar": "NAME",
        "help": "gaussian (the default), binomial, poisson, gamma, inverse-gaussian "
        "or negative-binomial",
    },
    "link": {"metavar": "NAME", "help": "such as log, probit or cloglog"},
    "offset": {"metavar": "COLUMN", "help": "added to the linear predictor"},
    "exposure": {"metavar": "COLUMN", "help": "its log is added as an offset"},
    "weights": {"metavar": "COLUMN", "help": "sampling weights"},
    "groups": {"metavar": "COLUMN", "help": "clusters, for robust standard errors"},
    "basis": {"metavar": "TERMS", "help": "terms for the smoothers, such as 'age:sex'"},
    "missing": {
        "metavar": "RULE",
        "help": "drop (the default) or raise, for rows that lack a covariate or an "
        "instrument",
    },
    "smoother": {"metavar": "NAME", "help": "spline (the default) or kernel"},
    "bandwidth": {"metavar": "NUMBER", "type": float, "help": "the kernel's bandwidth"},
    "scale": {
        "metavar": "SCALE",
        "type": _number_or_name,
        "help": "auto (the default), joint, two-stage, or the known variance",
    },
    "debias": {"action": "store_false", "help": "do not correct for the smoother"},
    "estimator": {"metavar": "NAME", "help": "ipw (the default) or complete-case"},
}
FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "na_values": {
        "metavar": "CODE",
        "nargs": "+",
        "action": "extend",
        "help": "more codes for a missing value; COLUMN=CODE for one column only",
    },
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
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


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Give one message, without the screenful of usage."""
        raise MNARTestError(f"{message}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, with None for each option that was not given."""
    try:
        parsed = _parser().parse_args(_shield_codes(arguments))
    except MNARTestError as error:
        if "--na-values" in arguments and "FORMULA" in str(error):
            hint = "Put FILE and FORMULA before --na-values."
            raise MNARTestError(f"{error} {hint}") from None
        raise
    if parsed.na_values:
        parsed.na_values = _by_column(parsed.na_values)
    return parsed


def _parser() -> argparse.ArgumentParser:
    shared: dict[str, Any] = {
        "description": "Test whether a regression's outcome is missing at random.",
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a later option would break scripts that abbreviate
    }
    parser = _Parser(prog="mnartest", **shared)
    parser.add_argument(
        "--version", action="version", version=f"mnartest {__version__}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    test = commands.add_parser(
        "test",
        prog="mnartest test",
        usage="%(prog)s FILE FORMULA [options]",
        help="run the test on a data file; `mnartest test --help` lists the options",
        **shared,
    )
    test.add_argument(
        "file",
        metavar="FILE",
        help="delimited text, Excel, Stata, SPSS, SAS, rds or Parquet, compressed or "
        "not; - for standard input",
    )
    test.add_argument(
        "formula", metavar="FORMULA", help="'outcome ~ covariates | instruments'"
    )
    for title, options in (("model", MODEL_OPTIONS), ("reading FILE", FILE_OPTIONS)):
        group = test.add_argument_group(title)
        for name, settings in options.items():
            prefix = "--no-" if settings.get("action") == "store_false" else "--"
            flag = prefix + name.replace("_", "-")
            group.add_argument(flag, dest=name, default=None, **settings)
    output = test.add_argument_group("output")
    output.add_argument(
        "--format",
        choices=["text", "json", "markdown", "latex", "csv", "html"],
        default="text",
        metavar="FORMAT",
        help="text (the default), json, markdown, latex, csv or html",
    )
    output.add_argument(
        "--report", metavar="OUT.html", help="also write a self-contained report"
    )
    return parser


def _shield_codes(arguments: Sequence[str]) -> list[str]:
    """Put a space before codes such as -200,0, which argparse takes for options."""
    shielded, among_codes = [], False
    for argument in arguments:
        if among_codes and re.match(r"-([\d.,]|inf$|-+$)", argument, re.IGNORECASE):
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
