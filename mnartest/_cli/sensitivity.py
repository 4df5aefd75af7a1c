"""``mnartest sensitivity``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from typing import Any

import mnartest
from mnartest._cli import reading
from mnartest._cli.arguments import Options, add_options, add_output, given
from mnartest._cli.model_options import add_model_options, model_columns, model_keywords

USAGE = "FILE FORMULA [options]"
HELP = "find how large a departure from MAR a regression's conclusion survives"
EXAMPLES = """\
examples:
  mnartest sensitivity trial.csv 'depth5 ~ arm + depth1' --by arm
  mnartest sensitivity trial.csv 'depth5 ~ arm' --auxiliary age --instrument depth1
  mnartest sensitivity visits.csv 'y ~ arm + baseline' --subject id --time week --by arm
  mnartest sensitivity survey.dta 'poor ~ age' --family binomial --report poor.html

A formula is Python code: run only those that you trust.

The exit status is 0 whatever the conclusion, and 2 for bad input."""

_OPTIONS: Options = {
    "by": {"metavar": "COLUMN", "help": "let the departure differ by its levels"},
    "auxiliary": {
        "metavar": "TERMS",
        "help": "they inform the missing outcomes, and stay out of the regression",
    },
    "instrument": {
        "metavar": "TERMS",
        "help": "it says which departures are plausible",
    },
}
_OWN_OPTIONS: Options = {
    "term": {"metavar": "NAME", "help": "the coefficient that the conclusion is about"},
    "dependence": {
        "metavar": "EXPRESSION",
        "help": "what drives selection, written in y, such as 'abs(y - 3)' or 'y > 1'",
    },
}


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_file(parser)
    parser.add_argument("formula", metavar="FORMULA", help="'outcome ~ terms'")
    add_options(parser, "departure from MAR", _OPTIONS | _OWN_OPTIONS)
    add_model_options(parser)
    add_output(parser, report=True)


@dataclass(frozen=True)
class _About:
    """Results whose every form leads with one coefficient."""

    results: Any
    term: str | None

    def summary(self) -> Any:
        return self.results.summary(term=self.term)

    def to_dict(self) -> Any:
        return self.results.to_dict(term=self.term)

    def report(self, path: str) -> None:
        self.results.report(path, term=self.term)


def run(parsed: Namespace, doubts: list[str]) -> _About:
    from mnartest._design.formula import formula_columns, function_of_y, term_columns

    def needed(names: list[str]) -> list[str]:
        columns = formula_columns(parsed.formula, names) + model_columns(parsed, names)
        for role, terms in given(parsed, ("auxiliary", "instrument")).items():
            columns += term_columns(terms, names, role)
        return columns + list(given(parsed, ("by",)).values())

    data = reading.read(parsed, needed, doubts)
    options = model_keywords(parsed, data) | given(parsed, _OPTIONS)
    if parsed.dependence is not None:
        options["dependence"] = function_of_y(parsed.dependence)
    results = mnartest.sensitivity(parsed.formula, data, **options)
    results.notes[:0] = doubts  # a report must carry the reader's warnings too
    return _About(results, parsed.term)
