"""The tables of a model, its settings and its tests, and parts that others reuse."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mnartest._analyses.catalogue import CHI_SQUARE_TESTS
from mnartest._analyses.estimates import ChiSquareTest, interval, two_sided_pvalue
from mnartest._base.wording import count_of
from mnartest._core.sample.survey import Replicated, Stratified
from mnartest._design.design import Design
from mnartest._present.cells import UNKNOWN, Number, count, number, pvalue
from mnartest._present.document import Row, Table, table
from mnartest._present.labels import readable, readable_all
from mnartest._present.stored import settings
from mnartest._present.view import View

TEST_HEADER = ("", "chi2", "df", "p-value", "Question")
_OPTION_TITLES = {
    "groups": "Clusters",
    "basis": "Extra basis",
    "subset": "Subpopulation",
    "time": "Visit",
    "missing": "Incomplete rows",
}
_MOST_LISTED = 4  # of an option's columns, such as 80 replicate weights


def model_table(
    design: Design, extra: Iterable[Row] = (), labels: Mapping[str, str] | None = None
) -> Table:
    labels = design.labels if labels is None else labels
    outcome = readable(design.endog_name, labels)
    if design.outcome_levels is not None:
        coding = (f"{j} = {level}" for j, level in enumerate(design.outcome_levels))
        outcome += f" ({', '.join(coding)})"
    rows: list[Row] = []
    if design.formula:
        rows.append(("Formula", " ".join(map(str.strip, design.formula.splitlines()))))
    covariates = readable_all(design.covariate_names, labels)
    rows += [("Outcome", outcome), ("Covariates", ", ".join(covariates) or "none")]
    if instruments := readable_all(design.instrument_names, labels):
        rows.append(
            ("Instrument" + "s" * (len(instruments) > 1), ", ".join(instruments))
        )
    for role, source in design.sources.items():
        if source is not None:
            title = _OPTION_TITLES.get(role, role.replace("_", " ").capitalize())
            text = source_text(source) or "given as an array"
            size = option_size(design, role)
            rows.append((title, f"{text} ({size})" if size else text))
    return table("facts", "Model", (), [*rows, *extra])


def option_size(design: Design, role: str) -> str:
    """Count what an option names, such as ``49 clusters``, where that can be done."""
    variance, visits = design.variance, design.visits
    if role == "groups" and variance.n_clusters:
        return count_of(variance.n_clusters, "cluster")
    if role == "strata" and isinstance(variance, Stratified):
        strata = variance.strata.max() + 1
        return f"{strata:,} {'stratum' if strata == 1 else 'strata'}"
    if role == "replicates" and isinstance(variance, Replicated):
        return count_of(len(variance.deviations), "replicate")
    if role == "subject" and visits:
        return count_of(visits.n_subjects, "subject")
    if role == "time" and visits:
        return count_of(len(visits.times), "visit")
    return ""


def model_table_of(view: View) -> Table:
    return model_table(view.fitted.design, labels=view.labels)


def source_text(source: Any) -> str:
    """Say what an option was given as. Values given directly have no text."""
    if source is True:
        return ""
    items = source if isinstance(source, list | tuple) else [source]
    texts = [item if isinstance(item, str) else f"{item:g}" for item in items]
    if len(texts) > _MOST_LISTED:
        return f"{texts[0]}, {texts[1]}, ..., {texts[-1]}"
    return ", ".join(texts)


def count_rows(design: Design) -> list[Row]:
    n = len(design.endog)
    seen = n - int(np.isnan(design.endog).sum())
    rows: list[Row] = [
        ("No. observations", count(n)),
        ("Outcome observed", count(seen)),
        ("Outcome missing", Number(f"{n - seen:,} ({1 - seen / n:.1%})", n - seen)),
        ("Rows dropped", count(design.n_dropped)),
    ]
    if design.n_dropped_missing:
        rows.append(("Dropped, with no outcome", count(design.n_dropped_missing)))
    if design.n_outside:
        why = "Rows not at risk" if design.visits else "Rows outside the subset"
        rows.append((why, count(design.n_outside)))
    return rows


def link_name(family: str, link: str) -> str:
    return f"adjacent-category {link}" if family == "ordinal" else link


def settings_table(view: View) -> Table:
    fitted, used = view.fitted, settings(view.fitted)
    scale = used["scale_used"]
    if fitted.family == "ordinal":
        scale = "ordered levels"
    elif scale == "none":
        scale = "fixed at 1"
    elif scale == "known":
        scale = f"known, {used['scale']:.6g}"
    elif scale != used["scale"]:
        scale += " (auto)" if used["scale"] == "auto" else f" ({used['scale']} refused)"
    rows: list[Row] = [
        ("Family", fitted.family),
        ("Link", link_name(fitted.family, fitted.link)),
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
        *count_rows(fitted.design),
        ("Effective respondents", count(round(fitted.health.effective_size))),
        ("Instrument strength (F)", number(fitted.health.first_stage_f)),
        ("Converged", "yes" if fitted.analysis.converged else "no"),
    ]
    if math.isfinite(fitted.df):
        rows += [
            ("Covariance type", fitted.design.variance.name),
            ("Design df", count(round(fitted.df))),
        ]
    return table("settings", "Settings and counts", (), rows)


def interval_header(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def interval_cells(value: float, error: float, alpha: float, df: float) -> list[Number]:
    return [number(end, error) for end in interval(value, error, alpha, df)]


def chi_square_cells(test: ChiSquareTest) -> Row:
    return number(test.statistic), count(test.df), pvalue(test.pvalue)


def tests_table(view: View) -> Table:
    fitted = view.fitted
    robust = pvalue(fitted.robust_pvalue)
    rows: list[Row] = [("Robust", "", "", robust, "Is MAR violated? Act on this one.")]
    rows += [
        (kind.label, *chi_square_cells(fitted.tests[name]), kind.question)
        for name, kind in CHI_SQUARE_TESTS.items()
    ]
    check = chi_square_cells(fitted.instrument_test)
    rows.append(("Instrument", *check, "Are the adjusted estimates in doubt?"))
    legend = (
        "A small p-value answers yes. The robust test combines the score test and the "
        "selection test, which allow for the covariates. It holds even if the outcome "
        "model is wrong, and T does not. The selection test asks whether there is any "
        "departure from MAR; the selection effect estimates the size of one. The "
        "instrument test looks for a direct effect of the instrument, or a selection "
        "effect of another form."
    )
    if any(row[3] is UNKNOWN for row in rows[:-1]):
        legend += " A note says why a test is not available (n/a)."
    elif check[-1] is UNKNOWN:
        legend += " These data leave it nothing to test (n/a)."
    if math.isfinite(fitted.df):
        legend += (
            " Each statistic is referred to an F distribution, allowing for the "
            f"design's {count_of(round(fitted.df), 'degree')} of freedom."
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
        rows.append((name, *estimate, *test, *interval_cells(value, error, alpha, df)))
    letter = "z" if math.isinf(df) else "t"
    header = ("", "coef", "std err", letter, f"P>|{letter}|", *interval_header(alpha))
    return table("numbers", title, header, rows, legend)
