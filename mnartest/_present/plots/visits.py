"""Plots over the visits: who is still seen, and the mean outcome."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mnartest._analyses.estimates import interval
from mnartest._analyses.visits import Retention
from mnartest._core.numerics.blocks import Floats
from mnartest._present.cells import level
from mnartest._present.labels import readable
from mnartest._present.plots import canvas
from mnartest._present.plots.canvas import DARK, FAINT, LIGHT, label
from mnartest._present.sensitivity.view import StudyView

# Markers as well as colours tell the lines apart in print.
_COLOURS, _MARKERS = (DARK, LIGHT, "#3f9b8a", "#a8406b", FAINT), "os^Dv<>P"
_MOST_TICKS = 12


def plot_retention(
    retention: Retention, labels: Mapping[str, str], ax: Axes | None
) -> Figure:
    ax, groups = canvas.one_axes(ax), retention.groups()
    places = _mark_visits(ax, groups[0][1].index)
    for (name, part), colour, marker in zip(groups, cycle(_COLOURS), cycle(_MARKERS)):
        text = f"{label(str(name), 24)} (n = {part['subjects'].iloc[0]:,})"
        ax.plot(places, part["retained"], marker=marker, color=colour, label=text)
    ax.set_ylim(0, 1.04)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(
        title=retention.by and label(readable(retention.by, labels), 30),
        loc="best",
        ncols=-(-len(groups) // 6),
        fontsize="small",
        title_fontsize="small",
        frameon=False,
    )
    outcome = label(readable(retention.outcome, labels), 32)
    time = label(readable(retention.time, labels))
    return canvas.finish(ax, f"Retention: {outcome}", time, "Subjects observed")


def plot_means(view: StudyView, given: Any, ax: Axes | None) -> Figure:
    trial = view.study.mixed("plot_visits()")
    strategy = trial.strategy(given)
    means, leavers = trial.means(strategy), trial.leavers(strategy)
    ax, times = canvas.one_axes(ax, (canvas.SIZE[0], 4.2)), means.index.unique(-1)
    places = _mark_visits(ax, times)
    levels = means.index.unique(0)
    nudges = np.linspace(-0.015, 0.015, len(levels)) * np.ptp(places)
    margin = interval(0.0, 1.0, view.alpha, trial.df)[1]
    styles = zip(levels, nudges, cycle(_COLOURS), cycle(_MARKERS))
    for name, nudge, colour, marker in styles:
        own, x = means.loc[name], places + nudge
        style: dict[str, Any] = {"marker": marker, "label": label(str(name), 24)}
        ax.errorbar(x, own["estimate"], margin * own["se"], color=colour, **style)
        left = leavers[leavers.index.get_level_values(0) == name]
        for last_seen, path in left.groupby(level=1, sort=False):
            later = slice(times.get_loc(last_seen), None)
            line: dict[str, Any] = {
                "color": colour,
                "lw": 1,
                "markevery": [0],
                "mfc": "white",
            }
            ax.plot(x[later], path["mean"].to_numpy()[later], f"--{marker}", **line)
    ax.plot([], [], "--ok", lw=1, mfc="white", label="Those who left, from then")
    title = f"Means under {label(str(strategy), 16)}, {level(view.alpha)} intervals"
    time = label(view.name(str(times.name)))
    return canvas.finish(ax, title, time, label(view.outcome, 30, 2), with_legend=True)


def _mark_visits(ax: Axes, times: pd.Index) -> Floats:
    """Space the visits by their times, or evenly if those are not numbers."""
    numeric = pd.api.types.is_numeric_dtype(times) and times.is_monotonic_increasing
    places = np.asarray(times if numeric else range(len(times)), dtype=float)
    shown = slice(None, None, -(-len(times) // _MOST_TICKS))
    names = [label(name, 16) for name in times.astype(str)[shown]]
    crowded = len(names) * max(map(len, names)) > canvas.LINE - 6
    ax.set_xticks(places[shown], names)
    if crowded:
        for text in ax.get_xticklabels():
            text.set(rotation=40, ha="right", rotation_mode="anchor")
    return places
