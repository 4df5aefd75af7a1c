"""``mnartest instruments``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from types import SimpleNamespace
from typing import Any

from mnartest._cli import reading
from mnartest._cli.arguments import Options, add_output, given
from mnartest._cli.model_options import add_model_options, model_columns, model_keywords

USAGE = "FILE FORMULA [options]"
HELP = "rank the columns that might serve as an instrument"
EXAMPLES = """\
examples:
  mnartest instruments trial.csv 'weight ~ arm + age'
  mnartest instruments cohort.dta 'relapse ~ age' --family binomial
  mnartest instruments survey.sav 'income ~ age' --candidates educ 'log(rent)'

Strength is not validity, and no p-value for MAR is shown.

The exit status is 0 whatever is found, and 2 for bad input."""
_OPTIONS: Options = {
    "candidates": {
        "metavar": "TERM",
        "nargs": "+",
        "action": "extend",
        "help": "columns, or terms, which run as Python; the default is every unused "
        "column",
    },
}


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_file(parser)
    parser.add_argument("formula", metavar="FORMULA", help="'outcome ~ covariates'")
    add_model_options(parser, _OPTIONS)
    add_output(parser, report=False)


def run(parsed: Namespace, doubts: list[str]) -> Any:
    from mnartest._api.instruments import ranking_of
    from mnartest._design.formula import formula_columns, term_columns
    from mnartest._present.instruments import document, stored
    from mnartest._present.summary import Summary

    def needed(names: list[str]) -> list[str]:
        if parsed.candidates is None:
            return names
        used = formula_columns(parsed.formula, names)
        for term in parsed.candidates:
            used += term_columns(term, names, "candidates")
        return used + model_columns(parsed, names)

    data = reading.read(parsed, needed, doubts)
    options = model_keywords(parsed, data) | given(parsed, _OPTIONS)
    ranking = ranking_of({"formula": parsed.formula, "data": data, **options})
    return SimpleNamespace(
        summary=lambda: Summary(document(ranking)), to_dict=lambda: stored(ranking)
    )
