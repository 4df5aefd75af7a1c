"""The report of a test."""

from __future__ import annotations

import os

from mnartest._analyses.mar_test import FittedTest
from mnartest._present import methods
from mnartest._present.document import Chapter, Code, Items, Plot
from mnartest._present.page import Page, versions, write_page
from mnartest._present.sections import SECTIONS
from mnartest._present.stored import settings
from mnartest._present.verdict import verdict

_FIT_OPTIONS = ("smoother", "bandwidth", "scale", "debias", "estimator")


def write_report(
    fitted: FittedTest, path: str | os.PathLike[str], alpha: float
) -> None:
    """See :meth:`MARTestResults.report`."""
    write_page(path, lambda: _page(fitted, alpha))


def _page(fitted: FittedTest, alpha: float) -> Page:
    sections = [build(fitted, alpha) for build in SECTIONS.values()]
    paragraph = methods.methods_paragraph(fitted, alpha)
    chapters = [
        Chapter("Notes", [Items([note.text for note in fitted.notes])]),
        Chapter("Results", sections),
        Chapter("Plots", _figures(fitted, alpha)),
        Chapter("Assumptions", [Items(methods.assumptions(fitted))]),
        Chapter("Methods", [paragraph, methods.CITATION]),
        Chapter(
            "To repeat this analysis", [Code(repeat_code(fitted, alpha)), versions()]
        ),
    ]
    title = f"Is {fitted.design.endog_name} missing at random?"
    return Page(title, [verdict(fitted, alpha)], chapters)


def _figures(fitted: FittedTest, alpha: float) -> list[Plot]:
    try:
        from mnartest._present.plots import estimates, response
    except ImportError:
        estimates = response = None  # type: ignore[assignment]
    return [
        Plot(lambda: response.against_instrument(fitted, None, None), "The evidence."),
        Plot(lambda: estimates.coefficients(fitted, alpha, False, None), "The fits."),
        Plot(lambda: response.against_covariates(fitted, None, None), "Who is seen."),
        Plot(lambda: estimates.residuals(fitted, None), "The outcome model."),
        Plot(lambda: estimates.correlations(fitted, None), "W as correlations."),
        Plot(lambda: estimates.power(fitted, None, None, alpha, None), "The power."),
    ]


def repeat_code(fitted: FittedTest, alpha: float) -> str:
    """Return Python that repeats the fit. An array stands as a variable of its name."""
    design, used = fitted.design, settings(fitted)
    options = {"family": repr(fitted.family), "link": repr(fitted.link)}
    for role, source in design.sources.items():
        if source is not None:
            options[role] = repr(source) if isinstance(source, str) else role
    if design.formula is None:
        start = "MARTest(\n    endog,\n    exog,\n    instruments,"
    else:
        start = f"MARTest.from_formula(\n    {design.formula!r},\n    data,"
    lines = ["import mnartest", "", f"model = mnartest.{start}"]
    lines += [f"    {name}={value}," for name, value in options.items()]
    lines += [")", "res = model.fit("]
    lines += [f"    {name}={used[name]!r}," for name in _FIT_OPTIONS]
    return "\n".join([*lines, ")", f"print(res.summary(alpha={float(alpha)!r}))"])
