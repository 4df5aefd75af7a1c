"""Plots of a coefficient against the departure from MAR."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mnartest._analyses.estimates import interval
from mnartest._analyses.sensitivity.path import Path, shift_grid
from mnartest._analyses.sensitivity.study import SELECTION, SHIFT
from mnartest._base.errors import MNARTestError
from mnartest._present.cells import level, number
from mnartest._present.plots import canvas
from mnartest._present.plots.canvas import DARK, FAINT, LIGHT
from mnartest._present.sensitivity.view import StudyView

_MAP_SIZE = (6.8, 4.8)
_REGIONS = (
    ("Significantly below", "#a9c4e0"),
    ("Not significant", "#f4f4f2"),
    ("Significantly above", "#f5d3a2"),
)
_BELOW_LEGEND = 0.83  # of the height, where upright marks stop
_POINTS_A_SIDE = 15
_TICK_GAP = 0.08  # of the axis, between the ticks of the second scale


def curve(
    view: StudyView, path: Path, values: Any, null: float, ax: Axes | None
) -> Figure:
    values = path.grid(null, view.alpha, _POINTS_A_SIDE) if values is None else values
    table = path.curve(values, null, view.alpha).sort_values(path.along)
    if table["estimate"].isna().all():
        raise MNARTestError("No departure gives an estimate to plot: see the notes.")
    ax, x = canvas.one_axes(ax, (6.8, 4.0)), table[path.along]
    band = f"{level(view.alpha)} interval"
    ax.plot(x, table["estimate"], color=DARK, label=f"Estimate and {band}")
    ax.fill_between(x, table["lower"], table["upper"], color=DARK, alpha=0.15, lw=0)
    ax.axhline(null, color="black", linewidth=0.8)
    if x.min() < x.max():
        ax.set_xlim(x.min(), x.max())
    if x.min() <= 0 <= x.max():
        ax.plot(0, path.point(SHIFT, 0.0)[0], "o", color=DARK, label="MAR")
    point = path.tipping_point(null, view.alpha)
    size = point.shift if path.along == SHIFT else point.selection
    if math.isnan(size):
        ax.plot([], [], " ", label="No tipping point")
    else:
        shown = f"Tipping point, {number(size, digits=3)}"
        shown += "" if x.min() <= size <= x.max() else " (off the plot)"
        ax.axvline(
            size,
            0,
            _BELOW_LEGEND,
            color=LIGHT,
            linestyle="--",
            linewidth=1.6,
            label=shown,
        )
    ends = path.allowed(view.alpha)
    if ends is not None and not math.isnan(ends[0]):
        low, high = np.clip(ends, x.min(), x.max())
        shown = "Allowed by the instrument"
        ax.axvspan(
            low,
            high,
            0,
            _BELOW_LEGEND,
            color=LIGHT,
            alpha=0.18,
            lw=0,
            label=shown,
            zorder=0,
        )
    other = SELECTION if path.along == SHIFT else SHIFT
    _second_scale(ax, table, path.along, other)
    canvas.legend(ax)
    return canvas.finish(
        ax,
        f"Sensitivity of {canvas.label(view.terms[path.term])}",
        _axis_name(view, path.along, path.level),
        "Coefficient",
    )


def _axis_name(view: StudyView, scale: str, place: int | None) -> str:
    link = view.study.regression.model.link.name
    if scale == SELECTION:
        return canvas.label(f"Selection effect{view.where(place)}", 70)
    units = "" if link == "identity" else f" ({link} scale)"
    text = f"Shift of the missing {view.outcome}{view.where(place)}{units}"
    return canvas.label(text, 60, 2)


def _second_scale(ax: Axes, table: pd.DataFrame, along: str, other: str) -> None:
    """Mark round values of the other scale on top, if the two move together."""
    from matplotlib.ticker import MaxNLocator

    known = table.dropna(subset=[other]).sort_values(other)
    steps = np.diff(known[along])
    if len(known) < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return
    low, high = known[other].iloc[[0, -1]]
    values = np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))
    ticks: dict[float, str] = {}
    for value in sorted(values[(values >= low) & (values <= high)], key=abs):
        place = float(np.interp(value, known[other], known[along]))
        if all(abs(place - t) > _TICK_GAP * np.ptp(ax.get_xlim()) for t in ticks):
            ticks[place] = f"{value:zg}".replace("-", "\N{MINUS SIGN}")
    top = ax.secondary_xaxis("top")
    top.set_xticks(list(ticks), list(ticks.values()))
    top.tick_params(labelsize="small")
    name = "selection effect" if other == SELECTION else "shift"
    top.set_xlabel(f"Equivalent {name}", fontsize="small")


def significance_map(
    view: StudyView, pair: tuple[int, int], null: float, ax: Axes | None
) -> Figure:
    paths = [Path(view.study, view.term, place, SHIFT) for place in pair]
    shifts, estimates, errors = shift_grid(paths[0], paths[1], null, view.alpha)
    if np.isnan(estimates).all():
        raise MNARTestError("No departure gives an estimate to plot: see the notes.")
    ax = canvas.one_axes(ax, _MAP_SIZE)
    critical = interval(0.0, 1.0, view.alpha, view.study.df)[1]
    with np.errstate(all="ignore"):
        ratios = np.ma.masked_invalid((estimates - null) / errors)
    edge = np.abs(ratios).max() + critical + 1
    steps = [-edge, -critical, critical, edge]
    ax.contourf(shifts, shifts, ratios, steps, colors=[c for _, c in _REGIONS])
    present = np.histogram(ratios.compressed(), steps)[0] > 0
    handles: list[Any] = [
        Patch(
            facecolor=colour,
            edgecolor=FAINT,
            label=name if name == "Not significant" else f"{name} {null:g}",
        )
        for (name, colour), is_shown in zip(_REGIONS, present, strict=True)
        if is_shown
    ]
    if np.nanmax(estimates) > np.nanmin(estimates):
        style: dict[str, Any] = {
            "colors": DARK,
            "linewidths": 0.5,
            "linestyles": "solid",
        }
        lines = ax.contour(shifts, shifts, estimates, 6, **style)
        # Each label stands far along its line, clear of the marks at the centre.
        drawn = (np.asarray(line.vertices) for line in lines.get_paths() if len(line))
        spots = [tuple(points[len(points) // 5]) for points in drawn]
        ax.clabel(lines, fontsize="x-small", manual=spots)
    handles += ax.plot(0, 0, "o", color=DARK, label="MAR")
    handles += _allowed_box(
        ax, [path.allowed(view.alpha) for path in paths], shifts[-1]
    )
    ax.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        fontsize="small",
        frameon=False,
    )
    names = [_axis_name(view, SHIFT, place) for place in pair]
    title = f"Significance of {canvas.label(view.terms[view.term], 36)}"
    return canvas.finish(ax, title, *names)


def _allowed_box(ax: Axes, ranges: list[Any], reach: float) -> list[Any]:
    if any(ends is None or math.isnan(ends[0]) for ends in ranges):
        return []
    (left, right), (bottom, top) = np.clip(ranges, -reach, reach)
    x, y = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    return list(ax.plot(x, y, "--", color="black", label="Allowed by the\ninstrument"))
