"""Plots that say how far to trust a fit: residuals, W and power."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mnartest._analyses.power import power_table
from mnartest._present.cells import p_equals
from mnartest._present.mar_test.estimates import MOST_TERMS
from mnartest._present.plots import canvas
from mnartest._present.plots.bins import Z95, Bins, bin_codes
from mnartest._present.plots.canvas import DARK, LIGHT, label
from mnartest._present.view import View

_MOST_NUMBERED_CELLS = 16


def residuals(view: View, ax: Axes | None) -> Figure:
    fitted = view.fitted
    analysis, sample = fitted.analysis, fitted.analysis.sample
    ax, seen = canvas.one_axes(ax), sample.observed
    beta, lam = analysis.model.split(analysis.mar.theta)
    law = analysis.model.at(sample.predictor(beta, seen), lam)
    pearson = (sample.y - law.mean) / np.sqrt(law.variance)
    variance = sample.variance.take(np.arange(sample.n_observed))
    bins = Bins(bin_codes(law.mean), sample.weights[seen], variance)
    canvas.scatter(ax, law.mean, pearson, "observed rows")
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
    return canvas.finish(
        ax,
        f"Check of the regression ({p_equals(fitted.tests['misfit'].pvalue)})",
        f"Fitted mean of {label(view.outcome, 24)} under MAR",
        "Pearson residual",
        with_legend=True,
    )


def correlations(view: View, ax: Axes | None) -> Figure:
    fitted, shown = view.fitted, view.main_terms(MOST_TERMS)
    names = [label(view.terms[place], 30) for place in shown]
    ax = canvas.one_axes(ax, _square_size(names))
    table = fitted.comparison().iloc[shown]
    # Where the two estimators coincide, W holds only rounding error.
    scale = table["difference_se"].where(table["z"].notna()).to_numpy()
    matrix = fitted.W[np.ix_(shown, shown)] / fitted.nobs
    matrix = matrix / scale / scale[:, None]
    image = ax.imshow(matrix, "cividis", vmin=-1, vmax=1, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="Correlation", shrink=0.8, ticks=[-1, 0, 1])
    ticks = range(len(shown))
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
    remark = canvas.share_shown(len(shown), len(view.terms))
    return canvas.finish(ax, f"W as correlations{remark}", "", "")


def _square_size(names: list[str]) -> tuple[float, float]:
    """Return the inches that a heat map needs, with its names on two sides."""
    side = float(np.clip(0.42 * len(names), 2.2, 7))
    margin = 0.07 * max(map(len, names))
    return max(side + margin + 1.6, 5.0), side + 0.7 * margin + 0.9


def power(
    view: View, effect: Any, nobs: int | None, ax: Axes | None, tests: Any = None
) -> Figure:
    fitted, alpha = view.fitted, view.alpha
    table = power_table(fitted.analysis, effect, nobs=nobs, alpha=alpha, tests=tests)
    table = table.sort_values("effect")
    ax = canvas.one_axes(ax)
    styles = (
        ("robust", "Robust test", DARK, "-", "o"),
        ("score", "Score test", DARK, ":", "^"),
        ("hausman", "Hausman test", LIGHT, "--", "s"),
    )
    for test, name, colour, dashes, marker in styles:
        curve = table[table["test"] == test]
        if curve["power"].isna().all():
            continue
        style = dashes + marker if len(curve) < 10 else dashes
        ax.plot(
            curve["effect"],
            curve["power"],
            style,
            color=colour,
            linewidth=2,
            label=name,
        )
    ax.axhline(alpha, color="black", linewidth=0.6, label="Level")
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color="0.9")
    ax.legend(loc="best", fontsize="small")
    size, outcome = nobs or fitted.nobs, label(view.outcome, 25)
    return canvas.finish(
        ax,
        f"Power with {size:,} rows, at the {100 * alpha:g}% level",
        f"Selection effect: log odds ratio of being observed,\nper unit of {outcome}",
        "Chance of rejecting MAR",
    )
