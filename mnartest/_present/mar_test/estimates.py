"""The tables of a test's estimates: the coefficients, their differences, the means."""

from __future__ import annotations

import math

import numpy as np

from mnartest._analyses.estimates import Coefficients, interval
from mnartest._present.cells import UNKNOWN, level, number, p_equals, percent, pvalue
from mnartest._present.document import INDENT, Row, Table, table
from mnartest._present.tables import interval_header
from mnartest._present.view import View

MOST_TERMS = 30  # that get a line for each fit
MOST_IN_W = 10
ON_SCORES = "Adjusted, on scores"  # of an ordinal outcome, so on another scale
# A base within this many standard errors of zero could have either sign, so a ratio
# to it could be of any size.
_NEAR_ZERO = 2


def fits(view: View) -> dict[str, Coefficients]:
    """Return the fits that are set side by side, by their names in a table."""
    fitted = view.fitted
    adjusted = "Adjusted" if fitted.adjusted_is_comparable else ON_SCORES
    return {"MAR": fitted.mar, adjusted: fitted.adjusted, "MNAR": fitted.mnar}


def comparison_table(view: View) -> Table:
    values, rows = view.fitted.comparison(), []
    columns = ["mar", "mar_se", "mnar", "mnar_se", "difference", "pvalue"]
    lists = [values[column].tolist() for column in columns]
    for name, mar, mar_se, mnar, mnar_se, gap, p in zip(
        view.terms, *lists, strict=True
    ):
        estimates = (number(mar, mar_se), number(mar_se), number(mnar, mnar_se))
        bias = percent(gap / mar) if abs(mar) > _NEAR_ZERO * mar_se else UNKNOWN
        rows.append((name, *estimates, number(mnar_se), number(gap), pvalue(p), bias))
    legend = (
        "diff is MNAR less MAR. p(diff) tests whether that difference is zero, not "
        "whether the coefficient is: for that, see the estimates with intervals. "
        "rel. bias is diff over MAR"
    )
    near_zero = any(row[-1] is UNKNOWN for row in rows)
    legend += ", left out (n/a) where MAR is near zero." if near_zero else "."
    if any(row[-2] is UNKNOWN for row in rows):
        legend += " There is no test (n/a) where the two estimators coincide."
    header = ("", "MAR", "std err", "MNAR", "std err", "diff", "p(diff)", "rel. bias")
    title = "Coefficients if missing at random (MAR), and if not (MNAR)"
    return table("numbers", title, header, rows, legend)


def _left_out(view: View, shown: list[int], where: str) -> str:
    if len(shown) == len(view.terms):
        return ""
    return f"Only {len(shown)} of the {len(view.terms):,} terms are shown. {where}"


def w_table(view: View) -> Table:
    shown = view.main_terms(MOST_IN_W)
    names = [view.terms[place] for place in shown]
    values = view.fitted.W[np.ix_(shown, shown)].tolist()
    rows = ((name, *map(number, row)) for name, row in zip(names, values, strict=True))
    legend = _left_out(view, shown, "All of W is in res.W, and in the JSON.")
    title = "W: covariance of sqrt(n) times diff"
    return table("matrix", title, ("", *names), rows, legend)


def estimates_table(view: View) -> Table:
    """Give each term a heading, and under it a row for each fit."""
    shown, rows = view.main_terms(MOST_TERMS), list[Row]()
    columns = {
        name: (fit.params, fit.bse, *fit.interval(view.alpha), fit.pvalues)
        for name, fit in fits(view).items()
    }
    for place in shown:
        rows.append((view.terms[place], *[""] * 5))
        for name, parts in columns.items():
            value, error, low, high, p = (part[place] for part in parts)
            ends = number(low, error), number(high, error)
            rows.append(
                (INDENT + name, number(value, error), number(error), *ends, pvalue(p))
            )
    legend = (
        "Each p-value tests whether the coefficient is zero. Adjusted and MNAR both "
        "allow for outcomes missing not at random: Adjusted relies on the form of the "
        "selection effect, and MNAR on the outcome model. "
    )
    if np.isinf(view.fitted.adjusted.bse).any():
        legend += "An interval from -inf to inf is unbounded. "
    legend += _left_out(view, shown, "Each fit's own summary() has them all.")
    header = ("", "estimate", "std err", *interval_header(view.alpha), "p-value")
    title = f"Estimates with {level(view.alpha)} intervals"
    return table("numbers", title, header, rows, legend.strip())


def effects_table(view: View) -> Table:
    effects, alpha = view.fitted.effects, view.alpha
    estimates = {
        "Mean, complete cases": effects.complete_case_mean,
        "Mean under MAR": effects.mar_mean,
        "Mean under MNAR": effects.mnar_mean,
        "Selection effect": effects.selection,
    }
    rows = []
    for label, each in estimates.items():
        ends = interval(each.value, each.error, alpha, view.fitted.df)
        if each is effects.selection:
            ends = view.fitted.selection_interval(alpha)
        value, low, high = (number(x, each.error) for x in (each.value, *ends))
        rows.append((label, value, number(each.error), low, high))
    scores = "'s scores" if view.fitted.family == "ordinal" else ""
    legend = (
        f"The means are those of the outcome{scores}. The selection effect is the log "
        "odds ratio of being observed per unit of the outcome, and is zero under "
        "MAR. "
    )
    if math.isnan(effects.selection.value):
        legend += (
            "It and the MNAR mean are not available (n/a), because no single effect "
            "accounts for how being observed varies with the instrument. The "
            "instrument may be too weak, or may affect being observed directly."
        )
    else:
        legend += "The last two rows assume what the adjusted estimates do."
    if view.fitted.adjustment.is_weak:
        legend += " The effect's interval is the range that the instrument allows."
    header = ("", "estimate", "std err", *interval_header(alpha))
    return table("numbers", "How much it matters", header, rows, legend)


def bootstrap_table(view: View) -> Table | None:
    if (boot := view.bootstrap) is None:
        return None
    ends, shown = boot.conf_int(view.alpha), view.main_terms(MOST_TERMS)
    rows: list[Row] = []
    for place in shown:
        rows.append((view.terms[place], "", "", ""))
        for name, fit in fits(view).items():
            if f"{name.lower()}_lower" in ends:
                low, high = (
                    ends[f"{name.lower()}_{end}"].iloc[place]
                    for end in ("lower", "upper")
                )
                values = (fit.params[place], low, high)
                rows.append(
                    (INDENT + name, *(number(v, fit.bse[place]) for v in values))
                )
    failed = f" ({boot.failed:,} failed)" if boot.failed else ""
    legend = (
        f"Percentile intervals from {boot.n_resamples:,} resamples{failed}. By the "
        f"bootstrap, the robust test has {p_equals(boot.robust_pvalue)} and T has "
        f"{p_equals(boot.pvalue)}. "
        + _left_out(view, shown, "The bootstrap's conf_int() has them all.")
    )
    header = ("", "estimate", *interval_header(view.alpha))
    title = f"Bootstrap {level(view.alpha)} intervals"
    return table("numbers", title, header, rows, legend.strip())
