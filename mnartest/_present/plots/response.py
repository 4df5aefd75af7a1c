"""Plots of who responds: against the covariates, and against the instrument."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.checks import check_choice
from mnartest._base.errors import MNARTestError
from mnartest._core.inference.statistics import response_test
from mnartest._core.numerics.blocks import Floats
from mnartest._design.design import Variable
from mnartest._present.cells import p_equals
from mnartest._present.plots import canvas
from mnartest._present.plots.bins import MOST_LEVELS, Z95, Bins, bin_codes, few_values
from mnartest._present.plots.canvas import DARK, FAINT, LIGHT, label

_MOST_PANELS = 24


def _named(variables: Sequence[Variable], name: str, role: str) -> Variable:
    if not variables:
        raise MNARTestError(f"The model has no {role}s, so leave out {name!r}.")
    by_name = {variable.name: variable for variable in variables}
    check_choice(name, role, by_name)
    return by_name[name]


def _grouped(
    fitted: FittedTest, values: Floats, levels: Sequence[str] | None, ax: Axes
) -> tuple[Bins, Floats]:
    """Group the rows and mark the axis. Return the groups and where to draw them."""
    sample = fitted.analysis.sample
    if levels is None:
        bins = Bins(bin_codes(values), sample.weights, sample.variance)
        if (distinct := few_values(values)) is not None and len(distinct) <= 4:
            ax.set_xticks(distinct)
            ax.margins(x=0.2)
        return bins, bins.mean(values)
    codes, names = values.astype(np.intp), list(levels)
    if len(names) > MOST_LEVELS:
        common = np.sort(
            np.argsort(-np.bincount(codes), kind="stable")[: MOST_LEVELS - 1]
        )
        place = np.full(len(names), len(common))
        place[common] = np.arange(len(common))
        others = f"{len(names) - len(common):,} others"
        codes, names = place[codes], [*(names[j] for j in common), others]
    positions = np.arange(len(names), dtype=float)
    ax.set_xticks(positions, [label(name, 20) for name in names])
    if len(names) * max(map(len, names)) > 24:
        size = "small" if len(names) <= 10 else "x-small"
        angle = 40 if len(names) <= 8 else 90
        for text in ax.get_xticklabels():
            text.set(rotation=angle, ha="right", va="center_baseline", size=size)
            text.set_rotation_mode("anchor")
    ax.set_xlim(-0.5, len(names) - 0.5)
    return Bins(codes, sample.weights, sample.variance), positions


def _grid(fitted: FittedTest) -> tuple[int, int, int]:
    """Return the number of panels, and of their rows and columns."""
    count = min(max(len(fitted.design.covariate_names), 1), _MOST_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    return count, -(-count // columns), columns


def grid_size(fitted: FittedTest) -> tuple[float, float]:
    count, rows, columns = _grid(fitted)
    factors = any(v.levels for v in fitted.design.covariates[:count])
    return max(canvas.SIZE[0], 3.1 * columns), 1.0 + (3.1 if factors else 2.4) * rows


def against_covariates(fitted: FittedTest, covariate: str | None, ax: Any) -> Figure:
    variables = fitted.design.covariates
    if covariate is not None:
        variables = (_named(variables, covariate, "covariate"),)
    if ax is None and len(variables) > 1:
        return covariate_grid(fitted, canvas.new_figure(grid_size(fitted)))
    axes = [canvas.one_axes(None)] if ax is None else canvas.several_axes(ax)
    title = "Response and the fitted propensity"
    for variable, panel in zip(variables or (None,), axes, strict=False):
        _covariate_panel(fitted, variable, panel, title, "Share observed")
        canvas.legend(panel)
        panel.set_yticks([tick for tick in panel.get_yticks() if 0 <= tick <= 1.0001])
    return canvas.figure_of(axes[0])


def covariate_grid(fitted: FittedTest, figure: Figure) -> Figure:
    """Fill an empty figure with a panel for each covariate."""
    variables, (count, rows, columns) = fitted.design.covariates, _grid(fitted)
    first = None
    for index, variable in enumerate(variables[:count] or (None,)):
        ax = figure.add_subplot(rows, columns, index + 1, sharey=first)
        _covariate_panel(
            fitted, variable, ax, "", "Share observed" * (index % columns == 0)
        )
        first = first or ax
    title = "Response and the fitted propensity"
    if len(variables) > count:
        title += f" (the first {count} of {len(variables)} covariates)"
    figure.suptitle(title, fontsize="medium", fontweight="bold")
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _covariate_panel(
    fitted: FittedTest,
    variable: Variable | None,
    ax: Axes,
    title: str,
    ylabel: str,
) -> None:
    analysis, sample = fitted.analysis, fitted.analysis.sample
    variable = variable or Variable(
        "(no covariates)", np.zeros(sample.n), ("all rows",)
    )
    bins, x = _grouped(fitted, variable.values[sample.order], variable.levels, ax)
    share, (low, high) = (
        np.clip(bins.mean(sample.r), 0, 1),
        bins.share_interval(sample.r),
    )
    style: dict[str, Any] = {"linewidth": 2.5}
    if variable.levels is not None:
        style = {"linestyle": "", "marker": "_", "markersize": 14, "mew": 2.5}
    ax.plot(x, bins.mean(analysis.response), color=LIGHT, label="Fitted", **style)
    ax.errorbar(
        x,
        share,
        [share - low, high - share],
        fmt="o",
        color=DARK,
        markersize=4,
        linewidth=1,
        label="Observed in bins, 95% interval",
    )
    ax.yaxis.set_major_formatter(lambda value, _: f"{round(100 * value, 9):zg}%")
    if variable.levels is None and few_values(variable.values) is None:
        ax.locator_params(axis="x", nbins=5)
    canvas.finish(ax, title, label(variable.name, 30, 2), ylabel)


def _instrument_axis(
    fitted: FittedTest, name: str | None
) -> tuple[Floats, Sequence[str] | None, str]:
    """Return what to group the rows by, its levels if it has any, and its label."""
    analysis, variables = fitted.analysis, fitted.design.instruments
    if name is not None:
        variable = _named(variables, name, "instrument")
    elif len(variables) == 1 and len(variables[0].levels or ()) <= MOST_LEVELS:
        variable = variables[0]
    else:
        text = "Fitted effect of the instruments on the outcome (link scale),"
        return analysis.direction, None, f"{text}\ngiven the covariates"
    values, text = variable.values[analysis.sample.order], label(variable.name)
    discrete = variable.levels is not None or few_values(values) is not None
    if discrete or len(analysis.spline.basis) == 1:
        return values, variable.levels, text
    values = analysis.spline.residualise(values[None] - values.mean())[0]
    return values, None, f"{text}, less what the covariates predict"


def against_instrument(
    fitted: FittedTest, instrument: str | None, ax: Axes | None
) -> Figure:
    sample, spline = fitted.analysis.sample, fitted.analysis.spline
    values, levels, xlabel = _instrument_axis(fitted, instrument)
    ax = canvas.one_axes(ax)
    bins, x = _grouped(fitted, values, levels, ax)
    excess = 100 * bins.mean(sample.r - spline.probability)
    # The variance that the tests themselves would give each bin's indicator.
    variances = [
        response_test(
            sample, spline, spline.residualise(1.0 * (bins.codes == j)[None]), np.eye(1)
        ).variance[0, 0]
        for j in range(len(x))
    ]
    reach = 100 * Z95 * np.sqrt(variances) / bins.totals
    shade: dict[str, Any] = {"color": FAINT, "alpha": 0.35, "linewidth": 0}
    shade["label"] = "95% range of each point under MAR"
    discrete = levels is not None or few_values(values) is not None
    if discrete:
        ax.bar(x, 2 * reach, 0.4 * np.diff(x).min(), -reach, **shade)
        ax.use_sticky_edges = False
    else:
        ax.fill_between(x, -reach, reach, **shade)
    ax.axhline(0, color="black", linewidth=0.8, linestyle="--")
    what = (
        "Rows with this value"
        if discrete
        else f"Bins of about {sample.n // len(x):,} rows"
    )
    ax.plot(x, excess, "o" if discrete else "o-", color=DARK, linewidth=1, label=what)
    canvas.legend(ax)
    return canvas.finish(
        ax,
        f"Response against the instrument (robust {p_equals(fitted.robust_pvalue)})",
        xlabel,
        "Response rate less that predicted by\nthe covariates (percentage points)",
    )
