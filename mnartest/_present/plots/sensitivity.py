"""Plots of a term against the departure from MAR.

They are drawn on the scale of the coefficients, and labelled on the reader's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mnartest._analyses.answer.tipping import is_possible
from mnartest._analyses.estimates import interval
from mnartest._analyses.sensitivity.estimators import SHIFT
from mnartest._analyses.sensitivity.path import Path, shift_grid
from mnartest._base.errors import MNARTestError
from mnartest._present.cells import level, number
from mnartest._present.plots import canvas
from mnartest._present.plots.canvas import DARK, FAINT, LIGHT
from mnartest._present.sensitivity.view import StudyView

_SIZE = (canvas.SIZE[0], 4.6)
_REGIONS = ("#a9c4e0", "#f4f4f2", "#f5d3a2")  # below the null, not significant, above
_POINTS_A_SIDE = 15
_TICK_GAP = 0.1  # of the axis, between the ticks of the second scale
_NOTHING = "No departure gives an estimate to plot: see the notes."


def curve(
    view: StudyView, path: Path, where: str, values: Any, ax: Axes | None
) -> Figure:
    """``where`` names the rows that depart, as in `` in the treated group``."""
    null, alpha = view.answer.null, view.alpha
    values = path.grid(null, alpha, _POINTS_A_SIDE) if values is None else values
    table = path.curve(values, null, alpha).sort_values(path.along)
    if table["estimate"].isna().all():
        raise MNARTestError(_NOTHING)
    ax, x = canvas.one_axes(ax, _SIZE), table[path.along]
    ax.plot(
        x, table["estimate"], color=DARK, label=f"Estimate, {level(alpha)} interval"
    )
    ax.fill_between(x, table["lower"], table["upper"], color=DARK, alpha=0.15, lw=0)
    if x.min() < x.max():
        ax.set_xlim(x.min(), x.max())
    if x.min() <= 0 <= x.max():
        start = str(path.strategy or "MAR")
        ax.plot(0, path.point(SHIFT, 0.0)[0], "o", color=DARK, label=start)
    if view.answer.is_tested:
        ax.axhline(null, color="black", linewidth=0.8)
        _mark_tipping(view, path, ax)
    ends = None if view.answer.doubt == "check" else path.allowed(alpha)
    if ends is not None and not math.isnan(ends[0]):
        low, high = np.clip(ends, x.min(), x.max())
        shown = "Allowed by the instrument"
        ax.axvspan(low, high, color=LIGHT, alpha=0.18, lw=0, label=shown, zorder=0)
    ax.locator_params(nbins=6)
    _second_scale(view, ax, table, path)
    canvas.mark_values(ax.yaxis, view.scale.shown, view.scale.mark)
    noun, unit = view.scale.noun.capitalize(), view.scale.unit.strip()
    ylabel = f"{noun} ({unit})" if unit else noun
    xlabel = _axis_name(view, path.along, where)
    return canvas.finish(ax, _title(view), xlabel, ylabel, with_legend=True)


def _mark_tipping(view: StudyView, path: Path, ax: Axes) -> None:
    null, (low, high) = view.answer.null, ax.get_xlim()
    if path.along == SHIFT:
        size = path.tipping_shift(null, view.alpha)
        size = size if is_possible(path, size) else math.nan
    else:
        size = path.tipping_point(null, view.alpha).selection
    if math.isnan(size):
        ax.plot([], [], " ", label="No possible tipping point")
        return
    shown = f"Tipping point, {number(size, digits=3)}"
    shown += "" if low <= size <= high else " (off the plot)"
    ax.axvline(size, color=LIGHT, linestyle="--", linewidth=1.6, label=shown)


def _title(view: StudyView) -> str:
    text = view.quantity + view.at_visit
    return canvas.label(text[0].upper() + text[1:], canvas.LINE - 6, 3)


def _axis_name(view: StudyView, scale: str, where: str) -> str:
    text = f"Shift of {'the' if where else 'all'} missing values{where}"
    text += view.on_link_scale
    return canvas.label(text if scale == SHIFT else f"Selection effect{where}", lines=2)


def _second_scale(view: StudyView, ax: Axes, table: pd.DataFrame, path: Path) -> None:
    """Mark on top the mean that each departure gives the missing outcomes."""
    known = table.dropna(subset=[SHIFT])
    means = np.array([path.missing_mean(shift) for shift in known[SHIFT]])
    steps = np.diff(means)
    if len(means) < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return
    order, is_binary = np.argsort(means), view.study.is_binary
    ticks: dict[float, str] = {}
    for value in canvas.round_values(means.min(), means.max(), False):
        place = float(np.interp(value, means[order], known[path.along].iloc[order]))
        if all(abs(place - t) > _TICK_GAP * np.ptp(ax.get_xlim()) for t in ticks):
            ticks[place] = f"{100 * value:zg}%" if is_binary else f"{value:zg}"
    top = ax.secondary_xaxis("top")
    top.set_xticks(list(ticks), list(ticks.values()))
    top.set_xlabel(f"{'Rate' if is_binary else 'Mean'} of those missing values")


def significance_map(
    view: StudyView, sides: Sequence[tuple[Path, str]], ax: Axes | None
) -> Figure:
    """``sides`` has the path of each axis, and the words that name its rows."""
    (across, _), (up, _) = sides
    null, scale = view.answer.null, view.scale
    shifts, estimates, errors = shift_grid(across, up, null, view.alpha)
    if np.isnan(estimates).all():
        raise MNARTestError(_NOTHING)
    ax = canvas.one_axes(ax, (_SIZE[0], 5.2))
    critical = interval(0.0, 1.0, view.alpha, view.study.df)[1]
    with np.errstate(all="ignore"):
        ratios = np.ma.masked_invalid((estimates - null) / errors)
    edge = np.abs(ratios).max() + critical + 1
    steps = [-edge, -critical, critical, edge]
    ax.contourf(shifts, shifts, ratios, steps, colors=_REGIONS)
    value = f"{scale.shown(np.float64(null)):.4g}"
    names = (
        f"Significantly below {value}",
        "Not significant",
        f"Significantly above {value}",
    )
    present = np.histogram(ratios.compressed(), steps)[0] > 0
    handles: list[Any] = [
        Patch(facecolor=colour, edgecolor=FAINT, label=name)
        for name, colour, is_shown in zip(names, _REGIONS, present, strict=True)
        if is_shown
    ]
    shown = scale.shown(estimates)
    if (high := np.nanmax(shown)) > (low := np.nanmin(shown)):
        style: dict[str, Any] = {"linewidths": 0.5, "linestyles": "solid"}
        heights = canvas.round_values(low, high, scale.is_ratio)
        lines = ax.contour(shifts, shifts, shown, heights, colors=DARK, **style)
        # Each label stands far along its line, clear of the marks at the centre.
        drawn = (np.asarray(line.vertices) for line in lines.get_paths() if len(line))
        spots = [tuple(points[len(points) // 5]) for points in drawn]
        ax.clabel(lines, fontsize="small", fmt="%g", manual=spots)
    handles += ax.plot(0, 0, "o", color=DARK, label=str(up.strategy or "MAR"))
    ranges = [path.allowed(view.alpha) for path, _ in sides]
    if view.answer.doubt != "check" and not any(
        ends is None or math.isnan(ends[0]) for ends in ranges
    ):
        (left, right), (bottom, top) = np.clip(np.array(ranges), shifts[0], shifts[-1])
        x, y = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        handles += ax.plot(x, y, "--k", label="Allowed by the instrument")
    xlabel, ylabel = (_axis_name(view, SHIFT, where) for _, where in sides)
    figure = canvas.finish(ax, _title(view), xlabel, ylabel)
    ax.locator_params(nbins=6)
    canvas.legend(ax, handles)
    return figure
