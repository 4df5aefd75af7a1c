"""Axes, labels and colours that all of the plots share."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator
from matplotlib.transforms import offset_copy

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import printable
from mnartest._core.numerics.blocks import Floats

DARK, LIGHT, FAINT = "#12355b", "#e08a1e", "#9aa3ad"
# So narrow that on a phone, which shrinks a figure to fit, its text stays full size.
SIZE = (4.8, 3.7)
_MOST_POINTS = 2000
LINE, _HALF_LINE = 48, 24  # characters that fit across a figure, and in half a legend
_OFF_SCREEN: ContextVar[bool] = ContextVar("mnartest_off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep this thread's new figures from pyplot, which would show and hold them."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


class _ShownOnce(Figure):
    """A figure that a notebook does not draw twice.

    A notebook shows a cell's value, and then every figure that pyplot still holds.
    """

    def _repr_mimebundle_(self, **options: Any) -> None:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def new_figure(size: tuple[float, float]) -> Figure:
    if _OFF_SCREEN.get():
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)


def one_axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise MNARTestError(
            f"ax must be one matplotlib Axes, such as plt.subplots()[1]; got {ax!r}."
        )
    return ax


def several_axes(ax: Any) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise MNARTestError(
            f"ax must be matplotlib Axes, such as plt.subplots(1, 2)[1]; got {ax!r}."
        )
    return axes


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, even if the axes belong to a subfigure."""
    return cast(Figure, ax.figure.figure)


def finish(
    ax: Axes, title: str, xlabel: str, ylabel: str, with_legend: bool = False
) -> Figure:
    ax.set_title(title, fontsize="medium", fontweight="bold")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    if with_legend:
        legend(ax)
    return figure_of(ax)


def share_shown(shown: int, terms: int) -> str:
    """Return the end of a title that says so, if some terms are left out."""
    return "" if shown == terms else f"\n({shown} of {terms:,} terms)"


def legend(ax: Axes, handles: list[Any] | None = None) -> None:
    """Put the legend under the axis's label, where it can hide nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    is_short = all(len(str(each.get_label())) <= _HALF_LINE for each in handles)
    points = -24 - 12 * (1 + ax.get_xlabel().count("\n"))
    if any(text.get_rotation() for text in ax.get_xticklabels()):
        points -= 5 * max(len(text.get_text()) for text in ax.get_xticklabels())
    below = offset_copy(ax.transAxes, figure_of(ax), y=points, units="points")
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=1 + is_short,
        fontsize=9.5,
        columnspacing=1,
        frameon=False,
        borderaxespad=0,
    )


def mark_values(axis: Axis, shown: Callable[[Any], Any], mark: str = "") -> None:
    """Label an axis of coefficients with round values of another scale."""
    low, high = sorted(axis.get_view_interval())
    grid = np.linspace(low, high, 200)
    with np.errstate(all="ignore"):
        values = shown(grid)
    if np.array_equal(values, grid) or not np.isfinite(values).all():
        return
    order = np.argsort(values)
    ticks = round_values(values.min(), values.max(), shown is np.exp)
    places = np.interp(ticks, values[order], grid[order])
    axis.set_ticks(places, [f"{tick:zg}{mark}" for tick in ticks])


def round_values(low: float, high: float, is_ratio: bool) -> Floats:
    """Return a few round values between two, evenly spread on a log scale if wide."""
    locator: Locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    if is_ratio and high > 5 * low > 0:
        locator = LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=6)
    ticks = np.asarray(locator.tick_values(low, high))
    return ticks[(low <= ticks) & (ticks <= high)]


def label(name: str, room: int = LINE, lines: int = 1) -> str:
    """Fit a name into ``lines`` of ``room`` characters, and keep it from being math.

    The middle goes first, as a factor's terms differ at their ends.
    """
    text, most = printable(name), room * lines
    if len(text) > most:
        head = most // 3
        text = text[:head] + "\N{HORIZONTAL ELLIPSIS}" + text[head + 1 - most :]
    if len(text) > room:
        parts = textwrap.wrap(text, room)
        if len(parts) > lines:
            parts = [text[start : start + room] for start in range(0, len(text), room)]
        text = "\n".join(parts)
    return text.replace("$", r"\$")


def thinned(count: int, most: int = _MOST_POINTS) -> Any:
    """Return at most ``most`` positions, drawn at random but the same every time."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def scatter(ax: Axes, x: Floats, y: Floats, what: str) -> None:
    shown = thinned(len(x))
    if len(shown) < len(x):
        what = f"{len(shown):,} of {len(x):,} {what}"
    what = what.capitalize()
    ax.plot(x[shown], y[shown], ".", color=FAINT, markersize=3.5, alpha=0.7, label=what)
