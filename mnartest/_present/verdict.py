"""What the test shows, in plain words."""

from __future__ import annotations

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.wording import in_words
from mnartest._present.cells import p_equals


def verdict(fitted: FittedTest, alpha: float) -> str:
    p, outcome = fitted.robust_pvalue, fitted.design.endog_name
    instruments = in_words(fitted.design.instrument_names)
    evidence = f"at the {100 * alpha:g}% level (robust {p_equals(p)})"
    if p < alpha:
        return (
            f"MAR is rejected {evidence}. Given the covariates, response varies "
            f"with {instruments}: either {outcome} is missing not at random, or "
            "the instrument affects response directly. The data cannot tell which."
        )
    return (
        f"MAR is not rejected {evidence}. Given the covariates, there is no clear "
        f"sign that response varies with {instruments}. This does not prove that "
        f"{outcome} is missing at random: a weak instrument or a small sample can "
        "hide a departure."
    )
