"""``mnartest describe``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial
from types import SimpleNamespace
from typing import Any

import mnartest
from mnartest._cli import reading
from mnartest._cli.arguments import Options, add_options, add_output, given
from mnartest._cli.model_options import (
    STUDY_OPTIONS,
    add_label_options,
    chosen_labels,
    model_columns,
)

USAGE = "FILE [options]"
HELP = "count a file's missing values, and show who lacks them"
EXAMPLES = """\
examples:
  mnartest describe trial.csv --by arm
  mnartest describe visits.csv --subject id --time week --by arm
  mnartest describe survey.dta --columns income age educ --compare income
  mnartest describe cohort.xlsx --na-values -99 --format json

The exit status is 0 whatever is found, and 2 for bad input."""
_OPTIONS: Options = {
    "by": {"metavar": "COLUMN", "help": "also count in each group of this column"},
    "columns": {
        "metavar": "COLUMN",
        "nargs": "+",
        "action": "extend",
        "help": "the columns to describe; the default is all",
    },
    "compare": {
        "metavar": "COLUMN",
        "help": "compare the rows with and without it; the default is the column that "
        "lacks most",
    },
}
_ROWS: Options = {name: STUDY_OPTIONS[name] for name in ("subject", "time", "subset")}


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_file(parser)
    add_options(parser, "what to describe", _OPTIONS | _ROWS)
    add_label_options(parser)
    add_output(parser, report=False)


def run(parsed: Namespace, doubts: list[str]) -> Any:
    columns = parsed.columns and [*parsed.columns, *filter(None, [parsed.compare])]

    def needed(names: list[str]) -> list[str]:
        by = given(parsed, ["by"]).values()
        return [*columns, *by, *model_columns(parsed, names)] if columns else names

    data = reading.read(parsed, needed, doubts)
    options = given(parsed, _ROWS) | {"labels": chosen_labels(parsed, data)}
    seen = mnartest.describe_missing(data, columns, parsed.by, **options)
    return SimpleNamespace(
        summary=partial(seen.summary, parsed.compare),
        to_dict=partial(seen.to_dict, parsed.compare),
    )
