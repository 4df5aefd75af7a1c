"""``mnartest sensitivity``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

import mnartest
from mnartest._cli import reading
from mnartest._cli.arguments import QUESTION, Options, add_options, add_output, given
from mnartest._cli.model_options import add_model_options, model_columns, model_keywords

USAGE = "FILE FORMULA [options]"
HELP = "find how large a departure from MAR a regression's conclusion survives"
EXAMPLES = """\
examples:
  mnartest sensitivity trial.csv 'depth5 ~ arm + depth1' --by arm
  mnartest sensitivity trial.csv 'depth5 ~ arm' --auxiliary age --instrument depth1
  mnartest sensitivity visits.csv 'y ~ arm + baseline' --subject id --time week --by arm
  mnartest sensitivity adqs.xpt 'CHG ~ TRTP + BASE' --subject USUBJID --time AVISIT \\
      --by TRTP --subset "PARAMCD == 'A'" --estimator mmrm --reference Placebo
  mnartest sensitivity survey.dta 'poor ~ age' --family binomial --report poor.html

A formula, TERMS and --dependence run as Python: use only those that you trust.

The exit status is 0 whatever the conclusion, and 2 for bad input."""

_DEPARTURE: Options = {
    "by": {"metavar": "COLUMN", "help": "let the departure differ by its levels"},
    "auxiliary": {
        "metavar": "TERMS",
        "help": "they inform the missing outcomes, and stay out of the regression",
    },
    "instrument": {
        "metavar": "TERMS",
        "help": "it says which departures are plausible",
    },
    "direct_effect": {
        "metavar": "NUMBER",
        "type": float,
        "help": "the largest effect that the instrument itself may have on being "
        "observed, in log odds per standard deviation",
    },
    "dependence": {
        "metavar": "EXPRESSION",
        "help": "what drives being observed, as in 'abs(y - 3)'; it runs as Python",
    },
}
_VISITS: Options = {
    "visit": {
        "metavar": "VISIT",
        "help": "the one to analyse; the default is the last",
    },
    "estimator": {
        "metavar": "NAME",
        "help": "mmrm, for a mixed model for repeated measures",
    },
    "reference": {
        "metavar": "LEVEL",
        "help": "the level of --by that its strategies refer to, such as placebo",
    },
    "same_covariance": {
        "action": "store_false",
        "help": "give each level of --by its own covariance matrix",
    },
}
_STRATEGY: Options = {
    "strategy": {
        "metavar": "NAME",
        "help": "the one to quote beside MAR: JR, CR, CIR, LMCF, or a column of them",
    }
}
_ASKED = ("term", "null", "strategy")
KEYWORDS = {"summary": (*_ASKED, "full"), "report": _ASKED, "to_dict": _ASKED}


def add_arguments(parser: ArgumentParser) -> None:
    reading.add_file(parser)
    parser.add_argument("formula", metavar="FORMULA", help="'outcome ~ terms'")
    add_options(parser, "the question", QUESTION)
    add_options(parser, "departure from MAR", _DEPARTURE)
    add_options(parser, "trials with visits", _VISITS | _STRATEGY)
    add_model_options(parser)
    add_output(parser, report=True)


def run(parsed: Namespace, doubts: list[str]) -> Any:
    from mnartest._design.formula import formula_columns, term_columns

    def needed(names: list[str]) -> list[str]:
        columns = formula_columns(parsed.formula, names) + model_columns(parsed, names)
        for role, terms in given(parsed, ("auxiliary", "instrument")).items():
            columns += term_columns(terms, names, role)
        columns += [parsed.strategy] * (parsed.strategy in names)
        return columns + list(given(parsed, ("by",)).values())

    data = reading.read(parsed, needed, doubts)
    options = model_keywords(parsed, data) | given(parsed, _DEPARTURE | _VISITS)
    results = mnartest.sensitivity(parsed.formula, data, **options)
    results.notes[:0] = doubts  # a report must carry the reader's warnings too
    return results
