"""The contents of the summaries of a test and of one fit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from mnartest._fit import normal_interval, normal_pvalue
from mnartest._output.cells import Number, count, number, percent, pvalue
from mnartest._output.document import Document, Row, Table, table
from mnartest._output.summary import Summary
from mnartest._serialise import settings

if TYPE_CHECKING:
    from mnartest._fit import RegressionFit
    from mnartest._hausman import ChiSquareTest
    from mnartest._model import MARTest
    from mnartest._results import MARTestResults

TEST_HEADER = ("", "chi2", "df", "p-value", "Question")
_EXTRAS = {
    "offset": "Offset",
    "exposure": "Exposure",
    "weights": "Weights",
    "groups": "Clusters",
    "basis": "Extra basis",
}
_ASSUMPTION = (
    "The tests assume that the instrument predicts the outcome, and that it does not "
    "affect response once the outcome and the covariates are given. The second part "
    "cannot be checked without the missing outcomes: it rests on subject knowledge."
)


def results_summary(results: MARTestResults, alpha: float) -> Summary:
    tables = (
        model_table(results.model),
        settings_table(results),
        comparison_table(results),
        w_table(results),
        effects_table(results, alpha),
        tests_table(results),
    )
    title, notes = "Test of Missing at Random (MAR)", (*results.notes, _ASSUMPTION)
    return Summary(Document(title, tables, results.verdict(alpha), notes))


def fit_summary(fit: RegressionFit, alpha: float) -> Summary:
    model = fit.model
    clustered = model._design.groups is not None
    rows = [
        ("Family", model.family),
        ("Link", model.link),
        ("Scale", number(fit.scale)),
        ("Covariance type", "cluster" if clustered else "sandwich"),
        *_counts(model),
    ]
    tables = (
        model_table(model),
        table("settings", "Settings and counts", (), rows),
        coefficient_table(
            "Coefficients", model.exog_names, fit._params, fit._bse, alpha
        ),
    )
    notes = (
        "These estimates hold only if the outcome model and the assumption in the "
        "title are right. See the summary of the test for the evidence and warnings.",
    )
    return Summary(Document(f"Outcome Model under {fit.method}", tables, "", notes))


def model_table(model: MARTest, extra: Iterable[Row] = ()) -> Table:
    design, outcome = model._design, model.endog_names
    if design.outcome_levels is not None:
        outcome += " (0 = {}, 1 = {})".format(*design.outcome_levels)
    rows: list[Row] = []
    if model.formula:
        rows.append(("Formula", " ".join(map(str.strip, model.formula.splitlines()))))
    several = len(model.instrument_names) > 1
    rows += [
        ("Outcome", outcome),
        ("Covariates", ", ".join(model.covariate_names) or "none"),
        ("Instrument" + "s" * several, ", ".join(model.instrument_names)),
    ]
    for role, source in model._extras.items():
        if source is not None:
            text = source if isinstance(source, str) else "given as an array"
            if role == "groups" and design.groups is not None:
                text += f" ({design.groups.max() + 1:,} clusters)"
            rows.append((_EXTRAS[role], text))
    return table("facts", "Model", (), [*rows, *extra])


def _counts(model: MARTest) -> list[Row]:
    n, seen = model._sample.n, model._sample.n_observed
    return [
        ("No. observations", count(n)),
        ("Outcome observed", count(seen)),
        ("Outcome missing", Number(f"{n - seen:,} ({1 - seen / n:.1%})", n - seen)),
        ("Rows dropped", count(len(model._design.kept) - n)),
    ]


def settings_table(results: MARTestResults) -> Table:
    model, used = results.model, settings(results)
    scale = used["scale_used"]
    if scale == "none":
        scale = "fixed at 1"
    elif scale == "known":
        scale = f"known, {used['scale']:.6g}"
    elif scale != used["scale"]:
        scale += " (auto)" if used["scale"] == "auto" else f" ({used['scale']} refused)"
    rows: list[Row] = [
        ("Family", model.family),
        ("Link", model.link),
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
        *_counts(model),
        ("Effective respondents", count(round(results._health.effective_size))),
        ("Instrument strength (F)", number(results._health.first_stage_f)),
        ("Converged", "yes" if results.converged else "no"),
    ]
    return table("settings", "Settings and counts", (), rows)


def comparison_table(results: MARTestResults) -> Table:
    values, rows = results.comparison().to_numpy(), []
    for name, row in zip(results.model.exog_names, values.tolist(), strict=True):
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


def w_table(results: MARTestResults) -> Table:
    names = results.model.exog_names
    rows = (
        (name, *map(number, row))
        for name, row in zip(names, results.W.to_numpy().tolist(), strict=True)
    )
    return table("matrix", "W: covariance of sqrt(n) times diff", ("", *names), rows)


def _interval_header(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def _interval(value: float, error: float, alpha: float) -> list[Number]:
    return [number(end, error) for end in normal_interval(value, error, alpha)]


def effects_table(results: MARTestResults, alpha: float) -> Table:
    effects = results._effects
    rows = [
        (
            label,
            number(e.value, e.error),
            number(e.error),
            *_interval(e.value, e.error, alpha),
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


def chi_square_cells(test: ChiSquareTest | MARTestResults) -> Row:
    return number(test.statistic), count(test.df), pvalue(test.pvalue)


def tests_table(results: MARTestResults) -> Table:
    score, selection, misfit = map(
        chi_square_cells,
        (results.score_test, results.selection_test, results.misfit_test),
    )
    hausman = chi_square_cells(results)
    robust = ("", "", pvalue(results.robust_pvalue))
    rows = [
        ("Robust", *robust, "Is MAR violated? Act on this one."),
        ("Score", *score, "Does the fitted outcome predict response?"),
        ("Selection", *selection, "Does the instrument predict response?"),
        ("Hausman T", *hausman, "Do the MAR and MNAR coefficients differ?"),
        ("Misfit", *misfit, "Is the outcome model wrong?"),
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
) -> Table:
    """Lay out one regression as statsmodels does."""
    rows = []
    for name, value, error in zip(names, params, errors, strict=True):
        z = value / error if error > 0 else math.nan
        estimate = (number(value, error), number(error))
        test = (number(z), pvalue(normal_pvalue(z)))
        rows.append((name, *estimate, *test, *_interval(value, error, alpha)))
    header = ("", "coef", "std err", "z", "P>|z|", *_interval_header(alpha))
    return table("numbers", title, header, rows, legend)
