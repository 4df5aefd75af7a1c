"""Plots of the fits: coefficients, residuals, W and power."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mnartest._analyses.estimates import interval
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.power import power_table
from mnartest._base.checks import check_share
from mnartest._present.cells import number, p_equals
from mnartest._present.plots import canvas
from mnartest._present.plots.bins import Z95, Bins, bin_codes
from mnartest._present.plots.canvas import DARK, LIGHT, label

_MOST_TERMS = 30
_MOST_NUMBERED_CELLS = 16


def _shown_terms(fitted: FittedTest) -> tuple[Any, pd.DataFrame, str]:
    """Return the terms that fit in a plot, their comparison, and a line to say so."""
    table = fitted.comparison()
    ranked = np.argsort(-table["z"].abs().fillna(0).to_numpy(), kind="stable")
    shown, remark = np.sort(ranked[:_MOST_TERMS]), ""
    if len(shown) < len(table):
        remark = f"\n(the {len(shown)} of {len(table)} terms that differ most clearly)"
    return shown, table.iloc[shown], remark


def _terms_size(fitted: FittedTest) -> tuple[int, float]:
    """Return the number of terms drawn, and the inches that their names need."""
    names = fitted.design.exog_names
    return min(len(names), _MOST_TERMS), 0.07 * min(max(map(len, names)), 30)


def coefficients_size(fitted: FittedTest) -> tuple[float, float]:
    count, names = _terms_size(fitted)
    return 6.2 + names, 1.9 + 0.4 * count


def coefficients(
    fitted: FittedTest, alpha: float, raw: bool, ax: Axes | None
) -> Figure:
    check_share(alpha)
    _, table, remark = _shown_terms(fitted)
    ax = canvas.one_axes(ax, coefficients_size(fitted))
    rows = np.arange(len(table))
    origin, unit = (0.0, 1.0) if raw else (table["mar"], table["mar_se"])
    fits = (("mar", -0.18, "o", DARK, DARK), ("mnar", 0.18, "s", LIGHT, "white"))
    for name, shift, marker, colour, face in fits:
        value, error = table[name], table[f"{name}_se"]
        ax.errorbar(
            (value - origin) / unit,
            rows + shift,
            xerr=interval(0.0, error / unit, alpha, fitted.df)[1],
            fmt=marker,
            color=colour,
            markerfacecolor=face,
            markersize=5,
            label=name.upper(),
        )
        for row, pair in enumerate(zip(value, error, strict=True)):
            ax.annotate(
                f"{number(*pair)} ({number(pair[1])})",
                (1.02, row + shift),
                xycoords=ax.get_yaxis_transform(),
                va="center",
                fontsize="x-small",
            )
    ax.annotate(
        "Estimate (std err)",
        (1.02, -0.9),
        xycoords=ax.get_yaxis_transform(),
        va="center",
        fontsize="x-small",
        fontweight="bold",
    )
    ax.vlines(0, -0.5, len(rows) - 0.5, "black", ":", linewidth=0.8)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    ax.set_yticks(rows, [label(name, 30, 2) for name in table.index], fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -1.3)
    ax.legend(
        loc="upper center", ncols=2, frameon=False, borderaxespad=0, fontsize="small"
    )
    return canvas.finish(
        ax,
        f"Coefficients with {100 * (1 - alpha):g}% intervals{remark}",
        "Coefficient"
        if raw
        else "Distance from the MAR estimate, in its standard errors",
        "",
    )


def residuals(fitted: FittedTest, ax: Axes | None) -> Figure:
    analysis, sample = fitted.analysis, fitted.analysis.sample
    ax, seen = canvas.one_axes(ax), sample.observed
    beta, lam = analysis.model.split(analysis.mar.theta)
    law = analysis.model.at(sample.predictor(beta, seen), lam)
    pearson = (sample.y - law.mean) / np.sqrt(law.variance)
    variance = sample.variance.take(np.arange(sample.n_observed))
    bins = Bins(bin_codes(law.mean), sample.weights[seen], variance)
    canvas.scatter(ax, law.mean, pearson, "respondents")
    ax.axhline(0, color="black", linewidth=0.8, linestyle="--")
    ax.errorbar(
        bins.mean(law.mean),
        bins.mean(pearson),
        Z95 * bins.error(pearson),
        fmt="o-",
        color=DARK,
        markersize=4,
        linewidth=1.2,
        zorder=3,
        label="Mean in bins, 95% interval",
    )
    canvas.legend(ax)
    return canvas.finish(
        ax,
        f"Outcome-model residuals (misfit {p_equals(fitted.tests['misfit'].pvalue)})",
        f"Fitted mean of {label(fitted.design.endog_name)} under MAR",
        "Pearson residual",
    )


def correlations_size(fitted: FittedTest) -> tuple[float, float]:
    count, names = _terms_size(fitted)
    side = float(np.clip(0.42 * count, 2.8, 7))
    return max(side + names + 1.6, 5.0), side + 0.7 * names + 0.9


def correlations(fitted: FittedTest, ax: Axes | None) -> Figure:
    shown, table, remark = _shown_terms(fitted)
    ax = canvas.one_axes(ax, correlations_size(fitted))
    # Where the two estimators coincide, W holds only rounding error.
    scale = table["difference_se"].where(table["z"].notna()).to_numpy()
    matrix = fitted.W[np.ix_(shown, shown)] / fitted.nobs
    matrix = matrix / scale / scale[:, None]
    image = ax.imshow(matrix, "cividis", vmin=-1, vmax=1, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="Correlation", shrink=0.8, ticks=[-1, 0, 1])
    names, ticks = [label(name, 30) for name in table.index], range(len(shown))
    ax.set_yticks(ticks, names, fontsize="small")
    ax.set_xticks(
        ticks, names, fontsize="small", rotation=45, ha="right", rotation_mode="anchor"
    )
    if len(shown) <= _MOST_NUMBERED_CELLS:
        for (row, column), value in np.ndenumerate(matrix):
            ax.text(
                column,
                row,
                "n/a" if np.isnan(value) else f"{value:z.2f}",
                ha="center",
                va="center",
                color="white" if value < 0.05 else "black",
                fontsize="small" if len(shown) <= 6 else "x-small",
            )
    return canvas.finish(ax, f"W as correlations{remark}", "", "")


def power(
    fitted: FittedTest,
    effect: Any,
    nobs: int | None,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    table = power_table(fitted.analysis, effect, nobs=nobs, alpha=alpha)
    table = table.sort_values("effect")
    ax = canvas.one_axes(ax)
    tests = (
        ("score", "Score test", DARK, "-", "o"),
        ("hausman", "Hausman T", LIGHT, "--", "s"),
    )
    for test, name, colour, dashes, marker in tests:
        curve = table[table["test"] == test]
        style = dashes + marker * (len(curve) < 10)
        ax.plot(
            curve["effect"],
            curve["power"],
            style,
            color=colour,
            linewidth=2,
            label=name,
        )
    ax.axhline(alpha, color="black", linewidth=0.8, linestyle=":", label="Level")
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color="0.9")
    ax.legend(loc="center right", fontsize="small")
    size, outcome = nobs or fitted.nobs, label(fitted.design.endog_name, 30)
    return canvas.finish(
        ax,
        f"Local power with {size:,} rows, at the {100 * alpha:g}% level",
        f"Log odds ratio of responding per unit of {outcome}",
        "Chance of rejecting MAR",
    )
