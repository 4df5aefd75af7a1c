"""What frames a departure: the worst cases, and a yardstick from the observed data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.sensitivity.study import Range, Study, finite
from mnartest._analyses.term import Term
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.regression import worst_case
from mnartest._core.mar.propensity import fit_propensity
from mnartest._core.numerics.blocks import Floats, computing


def bounds(study: Study, term: Term, low: Any, high: Any) -> Range:
    """See :meth:`SensitivityResults.bounds`."""
    y, family = study.working.sample.y, study.regression.model.family
    low = float(y.min()) if low is None else finite(low, "low")
    high = float(y.max()) if high is None else finite(high, "high")
    if not low < high:
        raise MNARTestError(f"low must be below high; got {low:g} and {high:g}.")
    if low < family.mean_range[0] or high > family.mean_range[1]:
        raise MNARTestError(
            f"The limits {low:g} and {high:g} leave the range of the {family.name} "
            "family. Give limits that the outcome could take."
        )
    ends, notes = [], []
    with computing():
        for sign in (-1, 1):
            combination = sign * term.weights @ study.sample.coding
            try:
                found = worst_case(study.regression, y, combination, low, high)
            except Unsolvable:
                found = math.nan
            ends.append(sign * found)
    if np.isnan(ends).any():
        notes.append("In a worst case the regression has no solution, so it is NaN.")
    if y.min() < low or y.max() > high:
        notes.append(
            f"The observed outcomes run from {y.min():g} to {y.max():g}, outside the "
            f"limits {low:g} and {high:g} that the missing ones are held to."
        )
    issue_warnings(map(Note, notes))
    return Range(*ends)


@dataclass(frozen=True)
class Yardstick:
    """How strongly the observed variables bear on being observed.

    Attributes
    ----------
    name : the column that predicts it best.
    log_odds : that column's log odds ratio of being observed, per standard deviation.
    shift : how far all the variables together move the nonrespondents' predicted mean
        from the respondents' mean, on the link scale.
    """

    name: str
    log_odds: float
    shift: float


def yardstick(study: Study) -> Yardstick | None:
    """Return None if there are no covariates."""
    working = study.working
    sample, w = working.sample, working.sample.weights
    designs = (study.design, study.context, *study.auxiliary)
    columns = {
        name: design.exog[:, j]
        for design in designs
        for j, name in enumerate(design.exog_names)
    }
    if study.design.visits is not None:
        columns["the last value seen"] = _last_seen(study.design.visits.earlier)
    share = sample.in_user_order(w) / sample.n
    excess = sample.in_user_order(sample.r) - w @ sample.r / sample.n
    best, strongest = None, -1.0
    for name, values in columns.items():
        if np.ptp(values):
            centred = values - share @ values
            standard = centred / np.sqrt(share @ centred**2)
            if (strength := abs(float(share @ (standard * excess)))) > strongest:
                best, strongest = (name, standard), strength
    if best is None:
        return None
    seen, unseen = working.calibration.seen, working.calibration.unseen
    means = np.array(
        [
            np.average(sample.y, weights=w[seen]),
            np.average(working.mar.mean[unseen], weights=w[unseen]),
        ]
    )
    with computing():
        basis = np.array([np.ones(sample.n), best[1][sample.order]])
        slope = fit_propensity(sample, basis, True).gamma[1]
        shift = np.diff(study.regression.model.link.of_mean(means))[0]
    return Yardstick(best[0], float(slope), float(shift))


def _last_seen(earlier: Floats) -> Floats:
    """Return each subject's latest earlier outcome, from the mean of its visit."""
    frame = pd.DataFrame(earlier)
    return (frame - frame.mean()).ffill(axis=1).iloc[:, -1].fillna(0.0).to_numpy()
