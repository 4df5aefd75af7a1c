"""The list of tests that a fit runs, and their rates of rejection in a study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import ChiSquareTest
from mnartest._core.inference.engine import Analysis
from mnartest._core.inference.statistics import ChiSquare


@dataclass(frozen=True)
class Kind:
    """One of the tests.

    Attributes
    ----------
    label : its name in a summary.
    question : what a small p-value answers with yes.
    null : its null hypothesis.
    of : finds its result in an analysis.
    """

    label: str
    question: str
    null: str
    of: Callable[[Analysis], ChiSquare]


# The robust test combines others, so it has a p-value and no statistic of its own.
CHI_SQUARE_TESTS = {
    "score": Kind(
        "Score",
        "Do missing rows differ in fitted outcome?",
        "Given the covariates, the predicted outcome does not predict being observed.",
        lambda analysis: analysis.robust.score.test,
    ),
    "selection": Kind(
        "Omnibus",
        "Do missing rows differ in the instrument?",
        "Given the covariates, the instrument does not predict being observed.",
        lambda analysis: analysis.robust.selection.test,
    ),
    "hausman": Kind(
        "Hausman T",
        "Do the MAR and MNAR coefficients differ?",
        "The two estimators have the same limit.",
        lambda analysis: analysis.hausman.test,
    ),
    "misfit": Kind(
        "Regression",
        "Does the regression fit poorly?",
        "The regression fits the observed outcomes.",
        lambda analysis: analysis.misfit,
    ),
}
TESTS = tuple(dict.fromkeys(["hausman", "robust", *CHI_SQUARE_TESTS]))


def described(test: ChiSquare, null: str) -> ChiSquareTest:
    return ChiSquareTest(test.statistic, test.df, test.pvalue, null)


def pvalues(analysis: Analysis) -> dict[str, float]:
    found = {name: kind.of(analysis).pvalue for name, kind in CHI_SQUARE_TESTS.items()}
    found["robust"] = analysis.robust_pvalue
    return {name: found[name] for name in TESTS}


def rejection_rates(table: pd.DataFrame, alpha: float) -> list[dict[str, Any]]:
    """Summarise a column of p-values for each test, NaN where the fit failed."""
    rows = []
    for test in TESTS:
        p = (
            table[test].to_numpy(float)
            if test in table
            else np.full(len(table), np.nan)
        )
        done = int(np.isfinite(p).sum())
        rate = (p < alpha).sum() / done if done else np.nan
        rows.append(
            {
                "test": test,
                "rate": rate,
                "mc_error": np.sqrt(rate * (1 - rate) / max(done, 1)),
                "replications": len(p),
                "failed": len(p) - done,
            }
        )
    return rows
