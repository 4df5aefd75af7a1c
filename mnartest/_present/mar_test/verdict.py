"""What the test shows, in plain words."""

from __future__ import annotations

import math

from mnartest._base.wording import printable
from mnartest._present.cells import p_equals
from mnartest._present.view import View


def verdict(view: View) -> str:
    return printable(_verdict(view))


def advice(view: View) -> str:
    """Say which of the estimates to believe, or that none can be."""
    return view.fitted.advice(view.alpha).text


def what_is_held_fixed(view: View) -> str:
    return (
        f"All the coefficients are adjusted for the instrument ({view.instruments}), "
        "as it is a term of the regression. That distorts the effect of a treatment if "
        "the instrument was measured after it."
    )


def _verdict(view: View) -> str:
    p, outcome, instruments = view.fitted.robust_pvalue, view.outcome, view.instruments
    if math.isnan(p):
        return (
            "MAR could not be tested with these data: the notes say why. That is no "
            f"evidence that {outcome} is missing at random, nor that it is not."
        )
    evidence = f"at the {100 * view.alpha:g}% level (robust {p_equals(p)})"
    if p < view.alpha:
        return (
            f"MAR is rejected {evidence}. Given the covariates, the chance of being "
            f"observed varies with {instruments}: either {outcome} is missing not at "
            "random, or the instrument affects that chance directly. The data cannot "
            "tell which."
        )
    return (
        f"MAR is not rejected {evidence}. Given the covariates, there is no clear "
        f"sign that the chance of being observed varies with {instruments}. This does "
        f"not prove that {outcome} is missing at random: a weak instrument or a small "
        "sample can hide a departure."
    )
