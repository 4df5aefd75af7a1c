"""The plot of retention: who is still seen at each visit."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mnartest._analyses.visits import Retention
from mnartest._core.numerics.blocks import Floats
from mnartest._present.labels import readable
from mnartest._present.plots import canvas
from mnartest._present.plots.canvas import DARK, FAINT, LIGHT, label

# Markers as well as colours tell the lines apart in print.
_COLOURS, _MARKERS = (DARK, LIGHT, "#3f9b8a", "#a8406b", FAINT), "os^Dv<>P"
_MOST_TICKS = 12


def plot_retention(
    retention: Retention, labels: Mapping[str, str], ax: Axes | None
) -> Figure:
    ax, groups = canvas.one_axes(ax, (6.8, 3.6)), retention.groups()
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
    outcome = label(readable(retention.outcome, labels), 40)
    time = label(readable(retention.time, labels))
    return canvas.finish(ax, f"Retention: {outcome}", time, "Subjects observed")


def _mark_visits(ax: Axes, times: pd.Index) -> Floats:
    """Space the visits by their times, or evenly if those are not numbers."""
    numeric = pd.api.types.is_numeric_dtype(times) and times.is_monotonic_increasing
    places = np.asarray(times if numeric else range(len(times)), dtype=float)
    shown = slice(None, None, -(-len(times) // _MOST_TICKS))
    names = [label(name, 16) for name in times.astype(str)[shown]]
    crowded = len(names) * max(map(len, names)) > 60
    ax.set_xticks(places[shown], names)
    if crowded:
        for text in ax.get_xticklabels():
            text.set(rotation=40, ha="right", rotation_mode="anchor")
    return places
