"""The tables of a trial with a mixed model: by strategy, by visit and by level."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import interval, two_sided_pvalue
from mnartest._analyses.sensitivity.estimators import SHIFT
from mnartest._analyses.sensitivity.path import Path
from mnartest._analyses.sensitivity.study import Study
from mnartest._base.checks import finite
from mnartest._core.numerics.blocks import computing


def strategies(
    study: Study, term: Any, null: float, alpha: float, level: Any = None
) -> pd.DataFrame:
    """See :meth:`SensitivityResults.strategies`."""
    trial, term, levels = study.mixed("strategies()"), study.term(term), study.levels
    places: list[int | None] = [k for k in range(len(levels)) if k != trial.reference]
    if level is not None or len(levels) == 1:
        places = [None if level is None else levels.find(level)]
    rows = {}
    for name in trial.strategies:
        paths = [
            Path(study, term, k, SHIFT, None, study.strategy(name)) for k in places
        ]
        shifts = np.array([path.tipping_shift(null, alpha) for path in paths])
        weakest = int(np.nan_to_num(np.abs(shifts), nan=math.inf).argmin())
        with computing():
            estimate, error = paths[0].point(SHIFT, 0.0)
            anchored = trial.fit(
                trial.strategy(name), term.weights[None], anchored=True
            )
        place = places[weakest]
        rows[name] = {
            "estimate": estimate,
            "se": error,
            "anchored_se": math.sqrt(anchored[1].item()),
            "tipping_point": shifts[weakest],
            "level": None if place is None else levels.labels[place],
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
