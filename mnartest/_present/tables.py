"""The contents of the summaries of a test and of one fit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from mnartest._analyses.catalogue import CHI_SQUARE_TESTS
from mnartest._analyses.estimates import ChiSquareTest, interval, two_sided_pvalue
from mnartest._analyses.mar_test import FittedTest
from mnartest._design.design import Design
from mnartest._present.cells import Number, count, number, percent, pvalue
from mnartest._present.document import Row, Table, table
from mnartest._present.stored import settings

TEST_HEADER = ("", "chi2", "df", "p-value", "Question")
_EXTRAS = {
    "offset": "Offset",
    "exposure": "Exposure",
    "weights": "Weights",
    "groups": "Clusters",
    "basis": "Extra basis",
}


def model_table(design: Design, extra: Iterable[Row] = ()) -> Table:
    outcome = design.endog_name
    if design.outcome_levels is not None:
        outcome += " (0 = {}, 1 = {})".format(*design.outcome_levels)
    rows: list[Row] = []
    if design.formula:
        rows.append(("Formula", " ".join(map(str.strip, design.formula.splitlines()))))
    several = len(design.instrument_names) > 1
    rows += [
        ("Outcome", outcome),
        ("Covariates", ", ".join(design.covariate_names) or "none"),
        ("Instrument" + "s" * several, ", ".join(design.instrument_names)),
    ]
    for role, source in design.sources.items():
        if source is not None:
            text = source if isinstance(source, str) else "given as an array"
            if role == "groups" and design.variance.n_clusters:
                text += f" ({design.variance.n_clusters:,} clusters)"
            rows.append((_EXTRAS[role], text))
    return table("facts", "Model", (), [*rows, *extra])


def count_rows(design: Design) -> list[Row]:
    n = len(design.endog)
    seen = n - int(np.isnan(design.endog).sum())
    return [
        ("No. observations", count(n)),
        ("Outcome observed", count(seen)),
        ("Outcome missing", Number(f"{n - seen:,} ({1 - seen / n:.1%})", n - seen)),
        ("Rows dropped", count(design.n_dropped)),
    ]


def settings_table(fitted: FittedTest) -> Table:
    design, used = fitted.design, settings(fitted)
    scale = used["scale_used"]
    if scale == "none":
        scale = "fixed at 1"
    elif scale == "known":
        scale = f"known, {used['scale']:.6g}"
    elif scale != used["scale"]:
        scale += " (auto)" if used["scale"] == "auto" else f" ({used['scale']} refused)"
    rows: list[Row] = [
        ("Family", fitted.family),
        ("Link", fitted.link),
        ("MAR estimator", used["estimator"]),
        ("Smoother", used["smoother"]),
    ]
    if used["smoother"] == "kernel":
        rows += [
            ("Response bandwidth (sd)", number(used["response_bandwidth"])),
            ("Density bandwidth (sd)", number(used["density_bandwidth"])),
        ]
    rows += [
        ("Scale", scale),
        ("Debiased", "yes" if used["debias"] else "no"),
        ("Form of T", used["form"]),
        *count_rows(design),
        ("Effective respondents", count(round(fitted.health.effective_size))),
        ("Instrument strength (F)", number(fitted.health.first_stage_f)),
        ("Converged", "yes" if fitted.analysis.converged else "no"),
    ]
    return table("settings", "Settings and counts", (), rows)


def comparison_table(fitted: FittedTest) -> Table:
    values, rows = fitted.comparison().to_numpy(), []
    for name, row in zip(fitted.design.exog_names, values.tolist(), strict=True):
        mar, mar_se, mnar, mnar_se, difference, _, _, p, bias = row
        estimates = (number(mar, mar_se), number(mar_se), number(mnar, mnar_se))
        gap = (number(difference), pvalue(p), percent(bias))
        rows.append((name, *estimates, number(mnar_se), *gap))
    legend = (
        "diff is MNAR less MAR, P>|z| tests that it is zero, and rel. bias is diff "
        "over MAR."
    )
    if any(math.isnan(p) for p in values[:, 7]):
        legend += " There is no test (n/a) where the two estimators coincide."
    header = ("", "MAR", "std err", "MNAR", "std err", "diff", "P>|z|", "rel. bias")
    title = "Coefficients if missing at random (MAR), and if not (MNAR)"
    return table("numbers", title, header, rows, legend)


def w_table(fitted: FittedTest) -> Table:
    names = fitted.design.exog_names
    rows = (
        (name, *map(number, row))
        for name, row in zip(names, fitted.W.tolist(), strict=True)
    )
    return table("matrix", "W: covariance of sqrt(n) times diff", ("", *names), rows)


def _interval_header(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def _interval(value: float, error: float, alpha: float, df: float) -> list[Number]:
    return [number(end, error) for end in interval(value, error, alpha, df)]


def effects_table(fitted: FittedTest, alpha: float) -> Table:
    effects = fitted.effects
    rows = [
        (
            label,
            number(e.value, e.error),
            number(e.error),
            *_interval(e.value, e.error, alpha, fitted.df),
        )
        for label, e in (
            ("Mean, complete cases", effects.complete_case_mean),
            ("Mean under MAR", effects.mar_mean),
            ("Mean under MNAR", effects.mnar_mean),
            ("Selection effect", effects.selection),
        )
    ]
    legend = (
        "The means are those of the outcome. The selection effect is the log odds "
        "ratio of being observed per unit of the outcome, and is zero under MAR. "
    )
    if math.isnan(effects.selection.value):
        legend += (
            "It and the MNAR mean are not available (n/a), because no such effect "
            "accounts for how response varies with the instrument. The instrument may "
            "be too weak, or may affect response directly."
        )
    else:
        legend += "The last two rows need a valid instrument."
    header = ("", "estimate", "std err", *_interval_header(alpha))
    return table("numbers", "How much it matters", header, rows, legend)


def chi_square_cells(test: ChiSquareTest) -> Row:
    return number(test.statistic), count(test.df), pvalue(test.pvalue)


def tests_table(fitted: FittedTest) -> Table:
    robust = pvalue(fitted.robust_pvalue)
    rows: list[Row] = [("Robust", "", "", robust, "Is MAR violated? Act on this one.")]
    rows += [
        (kind.label, *chi_square_cells(fitted.tests[name]), kind.question)
        for name, kind in CHI_SQUARE_TESTS.items()
    ]
    legend = (
        "A small p-value answers yes. Response means that the outcome is observed. The "
        "robust p-value combines the score and selection tests, which allow for the "
        "covariates, and holds even if the outcome model is wrong. T does not."
    )
    return table("tests", "Tests", TEST_HEADER, rows, legend)


def coefficient_table(
    title: str,
    names: Sequence[str],
    params: Iterable[float],
    errors: Iterable[float],
    alpha: float,
    legend: str = "",
    df: float = math.inf,
) -> Table:
    """Lay out one regression as statsmodels does."""
    rows = []
    for name, value, error in zip(names, params, errors, strict=True):
        z = value / error if error > 0 else math.nan
        estimate = (number(value, error), number(error))
        test = (number(z), pvalue(two_sided_pvalue(z, df)))
        rows.append((name, *estimate, *test, *_interval(value, error, alpha, df)))
    letter = "z" if math.isinf(df) else "t"
    header = ("", "coef", "std err", letter, f"P>|{letter}|", *_interval_header(alpha))
    return table("numbers", title, header, rows, legend)
