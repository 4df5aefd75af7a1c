"""``mnartest test``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

import mnartest
from mnartest._base.errors import Note
from mnartest._cli import reading
from mnartest._cli.arguments import QUESTION, add_options, add_output, given
from mnartest._cli.model_options import (
    FIT_OPTIONS,
    add_model_options,
    model_columns,
    model_keywords,
)

USAGE = "FILE FORMULA [options]"
HELP = "test whether a regression's outcome is missing at random"
EXAMPLES = """\
examples:
  mnartest test trial.csv 'weight ~ base_wt | bmi'
  mnartest test cohort.dta 'relapse ~ age + C(stage) | marker' --family binomial
  mnartest test survey.xlsx 'income ~ age | educ' --sheet wave2 --na-values -99 -98
  mnartest test nhanes.xpt 'y ~ age | z' --weights wt --strata stratum --groups psu
  mnartest test visits.csv 'y ~ arm + lag(y) | baseline' --subject id --time week
  mnartest test trial.sav 'weight ~ base_wt | bmi' --report trial.html
  cat trial.csv | mnartest test - 'weight ~ base_wt | bmi' --format json

Put the formula in quotes, or the shell takes its | for a pipe. A formula is Python
code: run only those that you trust.

The exit status is 0 whatever the verdict, and 2 for bad input."""

KEYWORDS = {"summary": ("term", "null", "full"), "report": ("term", "null")}


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_file(parser)
    parser.add_argument(
        "formula", metavar="FORMULA", help="'outcome ~ covariates | instruments'"
    )
    add_options(parser, "the question", QUESTION)
    add_model_options(parser, FIT_OPTIONS)
    add_output(parser, report=True)


def run(parsed: Namespace, doubts: list[str]) -> Any:
    from mnartest._design.formula import formula_columns

    def needed(names: list[str]) -> list[str]:
        return formula_columns(parsed.formula, names) + model_columns(parsed, names)

    data = reading.read(parsed, needed, doubts)
    options = model_keywords(parsed, data) | given(parsed, FIT_OPTIONS)
    result = mnartest.mar_test(parsed.formula, data, **options)
    # A report must carry the reader's warnings too.
    notes = (*map(Note, doubts), *result._fitted.notes)
    return type(result)(result.model, replace(result._fitted, notes=notes), data)
