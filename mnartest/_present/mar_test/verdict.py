"""What the test shows, in plain words."""

from __future__ import annotations

import math

from mnartest._base.wording import printable
from mnartest._present.cells import p_equals
from mnartest._present.sensitivity import readings
from mnartest._present.view import View

# A selection effect is large if a standard deviation of the outcome triples the odds
# of being observed, which takes a chance of 50% to 75%.
_LARGE = math.log(3)


def verdict(view: View) -> str:
    fitted, y, z = view.fitted, view.outcome, view.instruments
    if math.isnan(p := fitted.robust_pvalue):
        return printable(
            "MAR could not be tested with these data: the notes say why. That is no "
            f"evidence that {y} is missing at random, nor that it is not."
        )
    evidence = f"at the {100 * view.alpha:g}% level (robust {p_equals(p)})"
    if p < view.alpha:
        given = "given the covariates, " if fitted.design.covariates else ""
        return printable(
            f"MAR is rejected {evidence}: {given}who is observed varies with {z}. "
            f"{readings.for_verdict(view.answer, fitted, y, z)}"
        )
    largest = max(map(abs, fitted.selection_interval(view.alpha)))
    limit = "the test can miss a small departure"
    if not largest * fitted.analysis.sample.y.std() < _LARGE:
        limit = f"in this sample, {z} cannot rule out a large departure"
    return printable(
        f"MAR is not rejected {evidence}. That does not prove it: {limit}."
    )


def held_fixed(view: View) -> str:
    return (
        f"The coefficients control for the instrument ({view.instruments}), which "
        "distorts the effect of a treatment if it was measured after the treatment. "
        "res.sensitivity(formula) fits a regression without it."
    )
