"""The smallest shift of a group's missing outcomes that changes a conclusion.

A shift counts only if the missing outcomes could have the mean that it implies.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._analyses.answer.question import Group
from mnartest._analyses.sensitivity.estimators import SHIFT
from mnartest._analyses.sensitivity.path import Path
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.term import Term


@dataclass(frozen=True, eq=False)
class Tipping:
    """Where a term tips as one group departs from MAR, and the others do not.

    Attributes
    ----------
    group, path : who departs, and the term as they do.
    shift : NaN if no possible shift changes the term's significance.
    observed : the mean of the group's observed outcomes.
    predicted, implied : that of its missing ones, under MAR and at the tipping point.
    """

    group: Group
    path: Path
    shift: float
    observed: float
    predicted: float
    implied: float

    @property
    def is_fully_searched(self) -> bool:
        """Under an inverse link, for one, the fit can fail at a possible mean."""
        path, steps = self.path, self.path.scales.steps(SHIFT)
        for shifts in (steps, [-step for step in steps]):
            solved = [s for s in shifts if not math.isnan(path.point(SHIFT, s)[0])]
            if shifts[-1] not in solved and all(is_possible(path, s) for s in solved):
                return False
        return True


def path_of(study: Study, term: Term, group: Group, strategy: Any = None) -> Path:
    """Follow a level of ``by`` as such, since the instrument then bounds its shift."""
    match group.conditions:
        case ():
            return Path.of(study, term, None, SHIFT, strategy)
        case ((study.levels.name, "=", label),):
            return Path.of(study, term, label, SHIFT, strategy)
    return Path.of_rows(study, term, group.rows, strategy)


def is_possible(path: Path, shift: float) -> bool:
    """The observed range is all that is known of the outcome's own."""
    y = path.study.sample.y
    return not math.isnan(shift) and y.min() <= path.missing_mean(shift) <= y.max()


def find_tipping(group: Group, path: Path, null: float, alpha: float) -> Tipping:
    shift = path.tipping_shift(null, alpha)
    if not math.isnan(shift) and not is_possible(path, shift):
        shift = path.tipping_shift(null, alpha, -int(np.sign(shift)))
    if not is_possible(path, shift):
        shift = math.nan
    implied = shift if math.isnan(shift) else path.missing_mean(shift)
    means = path.observed_mean(), path.missing_mean(0.0), implied
    return Tipping(group, path, shift, *means)


def opposite_tipping(
    first: Tipping, second: Tipping, null: float, alpha: float
) -> tuple[float, float] | None:
    """Return the groups' missing means at the equal and opposite shifts that tip."""
    signs = 1.0 * first.group.rows - second.group.rows
    path = Path.of_rows(first.path.study, first.path.term, signs)
    shift = path.tipping_shift(null, alpha)
    if is_possible(first.path, shift) and is_possible(second.path, -shift):
        return first.path.missing_mean(shift), second.path.missing_mean(-shift)
    return None
