"""Axes, labels and colours that all of the plots share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mnartest._base.errors import MNARTestError
from mnartest._base.wording import printable
from mnartest._core.numerics.blocks import Floats

DARK, LIGHT, FAINT = "#12355b", "#e08a1e", "#9aa3ad"
SIZE = (6.8, 3.6)
_MOST_POINTS = 2000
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


def finish(ax: Axes, title: str, xlabel: str, ylabel: str) -> Figure:
    ax.set_title(title, fontsize="medium", fontweight="bold")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return figure_of(ax)


def share_shown(shown: int, terms: int) -> str:
    """Return the end of a title that says so, if some terms are left out."""
    return "" if shown == terms else f"\n({shown} of {terms:,} terms)"


def legend(ax: Axes) -> None:
    """Put the legend in a strip added above the data, where it can hide nothing."""
    low, high = ax.get_ylim()
    entries = len(ax.get_legend_handles_labels()[1])
    ax.set_ylim(low, high + (high - low) * 0.1 * -(-entries // 2))
    ax.legend(
        loc="upper center", ncols=2, fontsize="small", frameon=False, borderaxespad=0
    )


def label(name: str, room: int = 50, lines: int = 1) -> str:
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
