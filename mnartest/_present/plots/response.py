"""Plots of who is observed: against the covariates, and against the instrument."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mnartest._base.checks import check_choice
from mnartest._base.errors import MNARTestError
from mnartest._core.inference.engine import Analysis
from mnartest._core.inference.statistics import ResponseTester
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.variance import Variance
from mnartest._design.design import Variable
from mnartest._present.cells import p_equals
from mnartest._present.plots import canvas
from mnartest._present.plots.bins import MOST_LEVELS, Z95, Bins, bin_codes, few_values
from mnartest._present.plots.canvas import DARK, FAINT, LIGHT, label
from mnartest._present.view import View

_MOST_PANELS = 24
_TITLE = "Share of rows with an observed outcome"


def _named(variables: Sequence[Variable], name: str, role: str) -> Variable:
    if not variables:
        raise MNARTestError(f"The model has no {role}s, so leave out {name!r}.")
    by_name = {variable.name: variable for variable in variables}
    check_choice(name, role, by_name)
    return by_name[name]


def _grouped(
    weights: Floats,
    variance: Variance,
    values: Floats,
    levels: Sequence[str] | None,
    ax: Axes,
) -> tuple[Bins, Floats]:
    """Group the rows and mark the axis. Return the groups and where to draw them."""
    if levels is None:
        bins = Bins(bin_codes(values), weights, variance)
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
        size = "small" if len(names) <= 16 else "x-small"
        angle = 40 if len(names) <= 8 else 90
        for text in ax.get_xticklabels():
            text.set(rotation=angle, ha="right", va="center_baseline", size=size)
            text.set_rotation_mode("anchor")
    ax.set_xlim(-0.5, len(names) - 0.5)
    return Bins(codes, weights, variance), positions


def against_covariates(view: View, covariate: str | None, ax: Any) -> Figure:
    variables = view.fitted.design.covariates
    if covariate is not None:
        variables = (_named(variables, covariate, "covariate"),)
    if ax is None and len(variables) > 1:
        title = _TITLE
        if len(variables) > _MOST_PANELS:
            title += f" (the first {_MOST_PANELS} of {len(variables)} covariates)"
        return _grid(view, range(len(variables))[:_MOST_PANELS], title)
    axes = [canvas.one_axes(None)] if ax is None else canvas.several_axes(ax)
    for variable, panel in zip(variables or (None,), axes, strict=False):
        _covariate_panel(view, variable, panel, _TITLE, "Share observed")
        canvas.legend(panel)
        panel.set_yticks([tick for tick in panel.get_yticks() if 0 <= tick <= 1.0001])
    return canvas.figure_of(axes[0])


def _grid(view: View, places: Sequence[int], title: str) -> Figure:
    """Make a figure with a panel for each of the covariates at ``places``."""
    variables = [view.fitted.design.covariates[place] for place in places]
    columns = 2 if len(variables) == 4 else min(len(variables), 3)
    rows = -(-len(variables) // columns)
    height = 2.6 if any(variable.levels for variable in variables) else 2.2
    figure = canvas.new_figure((3.1 * columns, 0.8 + height * rows))
    first = None
    for index, variable in enumerate(variables):
        ax = figure.add_subplot(rows, columns, index + 1, sharey=first)
        ylabel = "" if index % columns else "Share observed"
        _covariate_panel(view, variable, ax, "", ylabel)
        first = first or ax
    figure.suptitle(title, fontsize="medium", fontweight="bold")
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _covariate_panel(
    view: View, variable: Variable | None, ax: Axes, title: str, ylabel: str
) -> None:
    fitted = view.fitted
    analysis, sample = fitted.analysis, fitted.analysis.sample
    variable = variable or Variable(
        "(no covariates)", np.zeros(sample.n), ("all rows",)
    )
    values = variable.values[sample.order]
    bins, x = _grouped(sample.weights, sample.variance, values, variable.levels, ax)
    share = np.clip(bins.mean(sample.r), 0, 1)
    low, high = bins.share_interval(sample.r)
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
        label="Observed, with 95% interval",
    )
    ax.yaxis.set_major_formatter(lambda value, _: f"{round(100 * value, 9):zg}%")
    if variable.levels is None and few_values(variable.values) is None:
        ax.locator_params(axis="x", nbins=5)
    canvas.finish(ax, title, label(view.name(variable.name), 30, 2), ylabel)


def _instrument_axis(
    view: View, name: str | None
) -> tuple[Floats, Sequence[str] | None, str]:
    """Return what to group the rows by, its levels if it has any, and its label."""
    analysis, variables = view.fitted.analysis, view.fitted.design.instruments
    if name is not None:
        variable = _named(variables, name, "instrument")
    elif len(variables) == 1 and len(variables[0].levels or ()) <= MOST_LEVELS:
        variable = variables[0]
    else:
        text = "Fitted effect of the instruments on the outcome,"
        return analysis.directions.linear, None, f"{text}\ngiven the covariates"
    values = variable.values[analysis.sample.order]
    text = label(view.name(variable.name))
    discrete = variable.levels is not None or few_values(values) is not None
    if discrete or len(analysis.propensity.basis) == 1:
        return values, variable.levels, text
    values = _cleaned(analysis, values - values.mean())[0]
    return values, None, f"{text},\nless what the covariates predict"


def _cleaned(analysis: Analysis, values: Floats) -> Floats:
    """Free ``values`` of the covariates, just as the robust test does."""
    residualiser = analysis.directions.residualiser
    return residualiser.local(residualiser.smooth(values[None]))


def _excesses(analysis: Analysis, groups: Sequence[Codes]) -> Floats:
    """Return each group's surplus of observed rows, and its error under MAR."""
    sample, propensity = analysis.sample, analysis.propensity
    bias_left = analysis.directions.bias_left
    surplus, pairs = sample.weights * (sample.r - propensity.probability), []
    for rows in groups:
        indicator = _cleaned(
            analysis, np.bincount(rows, minlength=sample.n).astype(float)
        )
        tester = ResponseTester(sample, propensity, indicator, bias_left)
        variance = tester.test().variance[0, 0]
        pairs.append((indicator[0] @ surplus, np.sqrt(variance)))
    return np.transpose(pairs)


def against_instrument(view: View, instrument: str | None, ax: Axes | None) -> Figure:
    fitted, sample = view.fitted, view.fitted.analysis.sample
    values, levels, xlabel = _instrument_axis(view, instrument)
    ax = canvas.one_axes(ax)
    # A row that lacks the instrument says nothing here.
    known = fitted.design.has_instrument
    rows = np.arange(sample.n) if known is None else np.flatnonzero(known[sample.order])
    values, variance = values[rows], sample.variance.take(rows)
    bins, x = _grouped(sample.weights[rows], variance, values, levels, ax)
    groups = [rows[bins.codes == j] for j in range(len(x))]
    excess, error = 100 * _excesses(fitted.analysis, groups) / bins.totals
    margin = Z95 * error
    shade: dict[str, Any] = {"color": FAINT, "alpha": 0.35, "linewidth": 0}
    shade["label"] = "95% range under MAR"
    discrete = levels is not None or few_values(values) is not None
    if discrete:
        ax.bar(x, 2 * margin, 0.4 * np.diff(x).min(), -margin, **shade)
        ax.use_sticky_edges = False
    else:
        ax.fill_between(x, -margin, margin, **shade)
    ax.axhline(0, color="black", linewidth=0.8, linestyle="--")
    what = (
        "Rows with this value"
        if discrete
        else f"Bins of about {len(rows) // len(x):,} rows"
    )
    ax.plot(x, excess, "o" if discrete else "o-", color=DARK, linewidth=1, label=what)
    return canvas.finish(
        ax,
        f"Who is observed (robust {p_equals(fitted.robust_pvalue)})",
        xlabel,
        "Observed less predicted\n(percentage points)",
        with_legend=True,
    )
