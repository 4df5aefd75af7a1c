"""The tables of a model and of its coefficients, which every analysis shares."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mnartest._analyses.estimates import (
    ChiSquareTest,
    Coefficients,
    interval,
    two_sided_pvalue,
)
from mnartest._base.wording import count_of
from mnartest._core.sample.survey import Replicated, Stratified
from mnartest._design.design import Design
from mnartest._present.cells import UNKNOWN, Number, count, number, pvalue
from mnartest._present.document import INDENT, Row, Table, table
from mnartest._present.labels import readable, readable_all

TEST_HEADER = ("", "chi2", "df", "p-value", "Question")
MORE = "summary(full=True) has every table and remark."
INSTRUMENT_QUESTION = "Is the instrument-based fit in doubt?"
INSTRUMENT_BASED_LEGEND = (
    "The instrument-based estimate allows for outcomes missing not at random. It "
    "assumes that the instrument has no direct effect on being observed, and that the "
    "log odds of being observed are linear in the outcome. "
)
_OPTION_TITLES = {
    "groups": "Clusters",
    "basis": "Extra terms",
    "subset": "Subpopulation",
    "time": "Visit",
    "missing": "Incomplete rows",
}
_SHORT_OPTIONS = ("weights", "groups", "strata", "replicates", "subset", "exposure")
_ROUNDING = 1e-12  # a statistic this small compares two fits that coincide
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
        role = "Instruments" if len(instruments) > 1 else "Instrument"
        rows.append((role, ", ".join(instruments)))
    for role, source in design.sources.items():
        if source is not None:
            title = _OPTION_TITLES.get(role, role.replace("_", " ").capitalize())
            text = source_text(source) or "given as an array"
            size = option_size(design, role)
            rows.append((title, f"{text} ({size})" if size else text))
    return table("facts", "Model", (), [*rows, *extra])


def heading(
    design: Design,
    family: str,
    labels: Mapping[str, str],
    facts: Iterable[Row] = (),
    settings: Iterable[Row] = (),
) -> tuple[Table, Table]:
    """Return the top of a short summary. With visits, it counts the subjects."""
    first, second, *_ = model_table(design, labels=labels).rows
    # After a formula comes the outcome, which matters if its levels were coded.
    stated = [first, second] if design.formula and design.outcome_levels else [first]
    used = [role for role in _SHORT_OPTIONS if design.sources[role] is not None]
    if used:
        sized = (option_size(design, role) or role for role in used)
        stated.append(("Design", ", ".join(sized)))
    size, lacking = len(design.endog), int(np.isnan(design.endog).sum())
    nouns = "No. observations", "Outcome missing"
    if visits := design.visits:
        size, lacking = visits.n_observed + visits.n_missing, visits.n_missing
        nouns = "Subjects", f"Missing at {readable(visits.label, labels)}"
    counts = [
        ("Family", family),
        *settings,
        ("Rows dropped", count(design.n_dropped)),
        (nouns[0], count(size)),
        (nouns[1], Number(f"{lacking:,} ({lacking / size:.1%})", lacking)),
    ]
    return (
        table("facts", "Model", (), [*stated, *facts]),
        table("settings", "Counts", (), counts),
    )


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


def interval_header(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def interval_cells(value: float, error: float, alpha: float, df: float) -> list[Number]:
    return [number(end, error) for end in interval(value, error, alpha, df)]


def chi_square_cells(test: ChiSquareTest) -> Row:
    statistic = 0.0 if abs(test.statistic) < _ROUNDING else test.statistic
    return number(statistic), count(test.df), pvalue(test.pvalue)


def fits_table(
    title: str,
    names: Sequence[str],
    places: Iterable[int],
    fits: Mapping[str, Coefficients],
    alpha: float,
    legend: str,
) -> Table:
    """Give each coefficient a heading, and under it a row for each fit."""
    columns = {
        name: (fit.params, fit.bse, *fit.interval(alpha), fit.pvalues)
        for name, fit in fits.items()
    }
    rows: list[Row] = []
    for place in places:
        rows.append((names[place],))
        for name, parts in columns.items():
            value, error, low, high, p = (part[place] for part in parts)
            sizes = number(value, error), number(error)
            ends = number(low, error), number(high, error)
            test = pvalue(p) if math.isfinite(error) else UNKNOWN
            rows.append((INDENT + name, *sizes, *ends, test))
    if any(np.isinf(fit.bse).any() for fit in fits.values()):
        legend += "An interval from -inf to inf is unbounded."
    header = ("", "estimate", "std err", *interval_header(alpha), "p-value")
    return table("numbers", title, header, rows, legend.strip())


def coefficient_table(
    title: str,
    names: Sequence[str],
    params: Iterable[float],
    errors: Iterable[float],
    alpha: float,
    dfs: Any = math.inf,
) -> Table:
    """Lay out one regression as statsmodels does."""
    rows = []
    dfs = np.broadcast_to(dfs, len(names))
    for name, value, error, df in zip(names, params, errors, dfs, strict=True):
        z = value / error if error > 0 else math.nan
        estimate = (number(value, error), number(error))
        test = (number(z), pvalue(two_sided_pvalue(z, df)))
        rows.append((name, *estimate, *test, *interval_cells(value, error, alpha, df)))
    letter = "z" if np.isinf(dfs).all() else "t"
    header = ("", "coef", "std err", letter, f"P>|{letter}|", *interval_header(alpha))
    return table("numbers", title, header, rows)
