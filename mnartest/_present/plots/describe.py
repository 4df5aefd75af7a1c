"""The patterns of missing values, beside how the rows that lack one column differ."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from mnartest._analyses.describe.record import Description
from mnartest._base.errors import MNARTestError
from mnartest._present.labels import readable, readable_all
from mnartest._present.plots import canvas
from mnartest._present.plots.visits import plot_retention

_COLUMNS, _PATTERNS, _DIFFERENCES, _ARMS = 15, 10, 15, 4  # the most that stay legible
_NEGLIGIBLE = 0.1  # the usual limit for a standardised difference in a balance table
_OBSERVED = "#e4e8ec"


def overview(seen: Description, asked: Any, ax: Any) -> Figure:
    column = seen.compared(asked)
    retention = None if seen.subjects is None else seen.retention(asked)
    differences = None if column is None else seen.compare(column)["std_difference"]
    if ax is None:
        figure = canvas.new_figure((canvas.SIZE[0], 2 * canvas.SIZE[1]))
        grid = figure.add_gridspec(2)
        axes = [figure.add_subfigure(grid[k]).add_subplot() for k in range(2)]
    elif len(axes := canvas.several_axes(ax)) != 2:
        raise MNARTestError("ax must be two Axes, such as plt.subplots(1, 2)[1].")
    if retention is not None:
        plot_retention(retention, seen.labels, axes[0])
        _dropout(axes[1], seen.dropout(asked), retention.groups()[0][1].index)
        return canvas.figure_of(axes[0])
    _patterns(axes[0], seen)
    if column is None or differences is None or differences.isna().all():
        _say(axes[1], "There are no rows to compare.")
    else:
        _differences(axes[1], differences.dropna(), column, seen)
    return canvas.figure_of(axes[0])


def _cells(ax: Axes, gaps: Any) -> None:
    colours = ListedColormap([_OBSERVED, canvas.DARK])
    edge = 2 if max(gaps.shape) <= _COLUMNS else 0
    ax.pcolormesh(gaps, cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=edge)
    ax.set_ylim(len(gaps), 0)
    ax.tick_params(length=0, labelsize="small")
    ax.spines[:].set_visible(False)


def _dropout(ax: Axes, patterns: pd.DataFrame, visits: pd.Index) -> None:
    shown = patterns.iloc[:_PATTERNS]
    if shown.shape[1] > _ARMS:
        shown = shown.sum(axis=1).to_frame("All")
    gaps = np.array([[mark == "." for mark in pattern] for pattern in shown.index])
    _cells(ax, gaps)
    counts = [" / ".join(f"{count:,}" for count in row) for row in shown.to_numpy()]
    ax.set_yticks(np.arange(len(shown)) + 0.5, counts)
    places = np.arange(0, len(visits), -(-len(visits) // _PATTERNS))
    names = [canvas.label(name, 16) for name in visits[places]]
    ax.set_xticks(places + 0.5, names, rotation=90 * (len("  ".join(names)) > 40))
    arms = " / ".join(canvas.label(str(arm), 10) for arm in shown)
    ylabel = f"Subjects{_first(len(shown), len(patterns))}\n{arms}"
    canvas.finish(ax, "Patterns of dropout (dark is missing)", "", ylabel)


def _say(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()


def _patterns(ax: Axes, seen: Description) -> None:
    if not seen.incomplete:
        _say(ax, "No value is missing.")
        return
    (gaps, sizes), names = seen.patterns, seen.incomplete[:_COLUMNS]
    _cells(ax, gaps[:_PATTERNS, :_COLUMNS].T)
    texts = [
        f"{canvas.label(text, 22)} ({seen.missing[name] / seen.nobs:.1%})"
        for name, text in zip(names, readable_all(names, seen.labels), strict=True)
    ]
    ax.set_yticks(np.arange(len(names)) + 0.5, texts, fontsize="small")
    counts = [f"{size:,}" for size in sizes[:_PATTERNS]]
    crowded = len(counts) * len(counts[0]) > 24
    ax.set_xticks(
        np.arange(len(counts)) + 0.5, counts, fontsize="small", rotation=90 * crowded
    )
    xlabel = "Rows with the pattern" + _first(len(counts), len(sizes))
    ylabel = "Column and share missing" + _first(len(names), len(seen.incomplete))
    canvas.finish(ax, "Patterns (dark is missing)", xlabel, ylabel)


def _first(shown: int, total: int) -> str:
    return f" (top {shown} of {total:,})" if shown < total else ""


def _differences(ax: Axes, whole: pd.Series, column: str, seen: Description) -> None:
    shown = whole.iloc[:_DIFFERENCES]
    values, places = shown.to_numpy(), np.arange(len(shown))
    finite = np.isfinite(values)
    limit = 1.15 * np.abs(values[finite]).max(initial=2 * _NEGLIGIBLE)
    ends = np.clip(values, -limit, limit)
    ax.axvspan(-_NEGLIGIBLE, _NEGLIGIBLE, color=_OBSERVED, linewidth=0)
    ax.axvline(0, color=canvas.FAINT, linewidth=1)
    ax.hlines(places, 0, ends, color=canvas.DARK, linewidth=1)
    # A variable that tells the two sets of rows apart exactly runs off the scale.
    markers = np.where(finite, "o", np.where(values > 0, ">", "<"))
    for end, place, marker in zip(ends, places, markers, strict=True):
        ax.plot(end, place, marker, color=canvas.DARK, clip_on=False)
    texts = [canvas.label(text, 22) for text in readable_all(shown.index, seen.labels)]
    ax.set_yticks(places, texts, fontsize="small")
    ax.set(xlim=(-limit, limit), ylim=(len(shown) - 0.5, -0.5))
    name = canvas.label(readable(column, seen.labels), 22)
    xlabel = (
        "Difference from the other rows, in standard\n"
        f"deviations (shaded: under {_NEGLIGIBLE})"
    )
    ylabel = "Variable" + _first(len(shown), len(whole))
    canvas.finish(ax, f"Rows that lack {name}", xlabel, ylabel)
