"""The tables of a trial with a mixed model: by strategy, by visit and by level."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mnartest._analyses.answer.record import Answer
from mnartest._analyses.estimates import interval, two_sided_pvalue
from mnartest._analyses.sensitivity.study import Study
from mnartest._base.checks import finite
from mnartest._core.numerics.blocks import computing


def strategies(study: Study, term: Any, null: float, alpha: float) -> pd.DataFrame:
    """Return the numbers of the summary's table of strategies."""
    study.mixed("strategies()")
    answer = Answer.of(study, term, null, alpha, strategy="MAR")
    rows = {
        name: {
            "estimate": own.estimate,
            "se": own.error,
            "anchored_se": anchored.error,
            "tipping_point": tipping.shift,
            "shifted": ", ".join(map(str, tipping.group.conditions)) or "all",
        }
        for name, (own, anchored, tipping) in answer.strategies.items()
    }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("strategy")
    return _completed(study, table, alpha, null)


def by_visit(
    study: Study, term: Any, strategy: Any, null: float, alpha: float
) -> pd.DataFrame:
    trial, weights = study.mixed("by_visit()"), study.term(term).weights
    with computing():
        table = trial.by_visit(trial.strategy(strategy), weights)
    return _completed(study, table, alpha, null)


def means(study: Study, strategy: Any, alpha: float) -> pd.DataFrame:
    trial = study.mixed("means()")
    with computing():
        return _completed(study, trial.means(trial.strategy(strategy)), alpha, None)


def _completed(
    study: Study, table: pd.DataFrame, alpha: float, null: float | None
) -> pd.DataFrame:
    """Follow the standard error by its interval, and each of the two by its test."""
    lower, upper = interval(table["estimate"], table["se"], alpha, study.df)
    table.insert(2, "lower", lower)
    table.insert(3, "upper", upper)
    if null is not None:
        for place, prefix in ((4, ""), (6, "anchored_")):
            ratio = (table["estimate"] - finite(null, "null")) / table[f"{prefix}se"]
            table.insert(place, f"{prefix}pvalue", two_sided_pvalue(ratio, study.df))
    return table
