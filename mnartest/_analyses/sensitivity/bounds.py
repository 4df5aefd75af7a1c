"""What frames a departure: the worst cases, and a yardstick from the observed data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.adjusted import strongest_predictor
from mnartest._analyses.answer.question import Question, Questions
from mnartest._analyses.sensitivity.estimators import MAR
from mnartest._analyses.sensitivity.study import Range, Study
from mnartest._base.checks import check_share, finite
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._core.departure.bounds import (
    imbens_manski,
    trimmed_difference,
    worst_case,
)
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.selection import is_two_valued
from mnartest._core.numerics.blocks import Floats, computing
from mnartest._design.design import Design


def bounds(study: Study, term: Any, low: Any, high: Any, alpha: Any = None) -> Range:
    """See :meth:`SensitivityResults.bounds`."""
    y, family, term = study.sample.y, study.model.family, study.term(term)
    low = float(y.min()) if low is None else finite(low, "low")
    high = float(y.max()) if high is None else finite(high, "high")
    if not low < high:
        raise MNARTestError(f"low must be below high; got {low:g} and {high:g}.")
    if low < family.mean_range[0] or high > family.mean_range[1]:
        raise MNARTestError(
            f"The limits {low:g} and {high:g} leave the range of the {family.name} "
            "family. Give limits that the outcome could take."
        )

    def upper(sign: int) -> tuple[float, Floats]:
        combination = sign * term.weights @ study.sample.coding
        if not study.identifies(term):
            return math.inf, np.zeros(study.nobs)
        try:
            return worst_case(
                study.regression.unrestricted(), y, combination, low, high
            )
        except Unsolvable:
            return math.nan, np.full(study.nobs, np.nan)

    ends, notes = _both_ends(study, upper, alpha), []
    if np.isnan(ends).any():
        notes.append("In a worst case the regression has no solution, so it is NaN.")
    if y.min() < low or y.max() > high:
        notes.append(
            f"The observed outcomes run from {y.min():g} to {y.max():g}, outside the "
            f"limits {low:g} and {high:g} that the missing ones are held to."
        )
    issue_warnings(map(Note, notes))
    return ends


def lee_bounds(study: Study, term: Any, alpha: Any = None) -> Range:
    """See :meth:`SensitivityResults.lee_bounds`."""
    sample, question = study.sample, Questions(study).ask(study.term(term))
    if sample.offset is not None:
        raise MNARTestError(
            "Lee's bounds compare plain means, so they take no offset or exposure. "
            "Make the outcome a rate, as in 'I(events / years) ~ arm', or use bounds()."
        )
    signs = _two_groups(question, study.design)[sample.order]
    first, second = sample.weights * (signs > 0), sample.weights * (signs < 0)
    if study.model.link.name != "identity":
        text = "Lee's bounds are on the difference in means, not on the {} scale."
        issue_warnings([Note(text.format(study.model.link.name))])
    y = sample.y * signs.max()
    return _both_ends(study, lambda s: trimmed_difference(s * y, first, second), alpha)


def _two_groups(question: Question, design: Design) -> Floats:
    """Return each row's group mean's weight in a term that is a difference of two."""
    if question.kind == "comparison":
        return 1.0 * question.groups[0].rows - question.groups[1].rows
    column = design.exog @ question.term.weights
    if question.kind == "slope" and is_two_valued(column):  # such as doses of 0 and 10
        return np.where(column == column.max(), 1, -1) / np.ptp(column)
    raise MNARTestError(
        f"Lee's bounds compare two randomised groups, and {question.term.name!r} is "
        "not the difference between two levels of one variable. Name such a term, as "
        "a trial's arm, or use bounds()."
    )


def _both_ends(
    study: Study, upper: Callable[[int], tuple[float, Floats]], alpha: Any
) -> Range:
    """``upper`` bounds the term times a sign. With ``alpha``, allow for chance."""
    variance = study.sample.variance
    with computing():
        values, influence = map(np.array, zip(upper(-1), upper(1), strict=True))
        ends = values * [-1, 1]
        if alpha is not None:
            check_share(alpha)
            # As in least squares, for a sandwich is too small in a small sample.
            df = max(study.nobs_observed - len(study.sample.x), 1)
            variances = variance.covariance(influence).diagonal()
            errors = np.sqrt(variances * study.nobs_observed / df)
            ends = imbens_manski(ends, errors, alpha, min(variance.df, df))
    return Range(*ends.tolist())


@dataclass(frozen=True)
class Yardstick:
    """How strongly the observed variables bear on being observed.

    Attributes
    ----------
    name : the column that predicts it best.
    log_odds : that column's log odds ratio of being observed, per standard deviation.
    shift : how far all the variables together move the missing outcomes' predicted mean
        from that of the observed ones, on the link scale.
    """

    name: str
    log_odds: float
    shift: float


def yardstick(study: Study) -> Yardstick | None:
    """Return None if there are no covariates, or no missing outcomes."""
    sample, w = study.sample, study.sample.weights
    designs = (study.design, study.context, *study.auxiliary)
    columns = {
        name: design.exog[:, j]
        for design in designs
        for j, name in enumerate(design.exog_names)
    }
    if (visits := study.design.visits) is not None and visits.endpoint > 0:
        columns["the last value seen"] = _last_seen(visits.earlier)
    if not study.missing.any() or not (best := strongest_predictor(sample, columns)):
        return None
    with computing():
        missing = study.estimator.missing_means(MAR)
        means = np.array(
            [
                np.average(sample.y, weights=w[sample.observed]),
                np.average(missing, weights=w[sample.n_observed :]),
            ]
        )
        shift = np.diff(study.model.link.of_mean(means))[0]
    return Yardstick(*best, float(shift))


def _last_seen(earlier: Floats) -> Floats:
    """Return each subject's latest earlier outcome, from the mean of its visit."""
    frame = pd.DataFrame(earlier)
    return (frame - frame.mean()).ffill(axis=1).iloc[:, -1].fillna(0.0).to_numpy()
