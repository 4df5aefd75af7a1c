"""The tables of a test's estimates: the coefficients, their differences, the means."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mnartest._analyses.estimates import Coefficients, interval
from mnartest._present.cells import UNKNOWN, level, number, p_equals, percent, pvalue
from mnartest._present.document import INDENT, Row, Table, table
from mnartest._present.tables import (
    INSTRUMENT_BASED_LEGEND,
    fits_table,
    interval_header,
)
from mnartest._present.view import View

MOST_TERMS = 30  # that get a line for each fit
MOST_IN_W = 10
ON_SCORES = "Instrument-based, on scores"  # of an ordinal outcome, so on another scale
# A base within this many standard errors of zero could have either sign, so a ratio
# to it could be of any size.
_NEAR_ZERO = 2


def fits(view: View) -> dict[str, Coefficients]:
    """Return the fits that are set side by side, by their names in a table."""
    fitted = view.fitted
    adjusted = "Instrument-based" if fitted.adjusted_is_comparable else ON_SCORES
    return {"MAR": fitted.mar, adjusted: fitted.adjusted, "MNAR": fitted.mnar}


def comparison_table(view: View, shown: Sequence[int], legend: str) -> Table:
    columns = ["mar", "mar_se", "mnar", "mnar_se", "difference", "pvalue"]
    values, rows = view.fitted.differences, []
    for place in shown:
        mar, mar_se, mnar, mnar_se, gap, p = (values[c][place] for c in columns)
        fits = number(mar, mar_se), number(mar_se), number(mnar, mnar_se)
        bias = percent(gap / mar) if abs(mar) > _NEAR_ZERO * mar_se else UNKNOWN
        rows.append(
            (view.terms[place], *fits, number(mnar_se), number(gap), pvalue(p), bias)
        )
    header = ("", "MAR", "std err", "MNAR", "std err", "diff", "p(diff)", "rel. bias")
    title = "Coefficients if missing at random (MAR), and if not (MNAR)"
    return table("numbers", title, header, rows, legend.strip())


def differences_table(view: View) -> Table:
    """Give what the Hausman test compares, without a second estimate of each term."""
    shown = view.main_terms(MOST_TERMS)
    values = view.fitted.differences
    gap, error, p = (values[name] for name in ("difference", "difference_se", "pvalue"))
    rows = [
        (view.terms[j], number(gap[j]), number(error[j]), pvalue(p[j])) for j in shown
    ]
    legend = (
        "diff is the Hausman test's MNAR fit less its MAR fit. Both need the "
        "regression to be right; res.summary() shows them. " + left_out(view, shown)
    )
    header = ("", "diff", "std err", "p(diff)")
    return table("numbers", "Differences", header, rows, legend.strip())


def left_out(view: View, shown: Sequence[int], where: str = "") -> str:
    if len(shown) == len(view.terms):
        return ""
    return f"Only {len(shown)} of the {len(view.terms):,} terms are shown. {where}"


def w_table(view: View, most: int = MOST_IN_W, corner: str = "") -> Table:
    shown = view.main_terms(most)
    names = [view.terms[place] for place in shown]
    values = view.fitted.W[np.ix_(shown, shown)].tolist()
    rows = ((name, *map(number, row)) for name, row in zip(names, values, strict=True))
    legend = left_out(view, shown, "All of W is in res.W.")
    title = "W: covariance of sqrt(n) times diff"
    return table("matrix", title, (corner, *names), rows, legend)


def estimates_table(view: View) -> Table:
    shown = view.main_terms(MOST_TERMS)
    legend = (
        f"{INSTRUMENT_BASED_LEGEND}MNAR is the Hausman test's fit, which assumes "
        "instead of that linearity that the regression is right. "
        + left_out(view, shown, "Each fit's own summary() has them all. ")
    )
    title = f"Estimates with {level(view.alpha)} intervals"
    return fits_table(title, view.terms, shown, fits(view), view.alpha, legend)


def effects_table(view: View) -> Table:
    effects, alpha = view.fitted.effects, view.alpha
    estimates = {
        "Mean, complete cases": effects.complete_case_mean,
        "Mean under MAR": effects.mar_mean,
        "Mean, instrument-based": effects.mnar_mean,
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
            "It and the instrument-based mean are not available (n/a), because no "
            "single effect accounts for how being observed varies with the instrument. "
            "The instrument may be too weak, or may have a direct effect."
        )
    else:
        legend += "The last two rows assume that the instrument is valid."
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
        rows.append((view.terms[place],))
        for name, fit in (("MAR", view.fitted.mar), ("MNAR", view.fitted.mnar)):
            own = ends[[f"{name.lower()}_lower", f"{name.lower()}_upper"]].iloc[place]
            cells = (number(v, fit.bse[place]) for v in (fit.params[place], *own))
            rows.append((INDENT + name, *cells))
    failed = f" ({boot.failed:,} failed)" if boot.failed else ""
    legend = (
        f"Percentile intervals from {boot.n_resamples:,} resamples{failed}. By the "
        f"bootstrap, the robust test has {p_equals(boot.robust_pvalue)} and the "
        f"Hausman test {p_equals(boot.pvalue)}. "
        + left_out(view, shown, "The bootstrap's conf_int() has them all.")
    )
    header = ("", "estimate", *interval_header(view.alpha))
    title = f"Bootstrap {level(view.alpha)} intervals"
    return table("numbers", title, header, rows, legend.strip())
