"""The coefficients of each fit, side by side."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Transform

from mnartest._core.numerics.blocks import Floats
from mnartest._present.cells import aligned, level, number, span
from mnartest._present.mar_test import estimates
from mnartest._present.plots import canvas
from mnartest._present.plots.canvas import DARK, LIGHT, label
from mnartest._present.sensitivity.scale import ratio_name, ratios
from mnartest._present.view import View

_STYLES: dict[str, dict[str, Any]] = {
    "MAR": {"fmt": "o", "color": DARK},
    "Instrument-based": {"fmt": "D", "color": "#1b8a6b", "markerfacecolor": "#a8e0cf"},
    "MNAR": {"fmt": "s", "color": LIGHT, "markerfacecolor": "white"},
}
# Where things stand in a term's band, which runs down from -0.5 to 0.5.
_FIRST_FIT, _LAST_FIT, _RULER = -0.19, 0.14, 0.27
_WIDEST = 25  # the largest log ratio that a ruler marks
_MARGIN = 0.06  # of a scale's length, on each side


def coefficients(view: View, raw: bool, ax: Axes | None) -> Figure:
    """Draw a band for each term. Unless ``raw``, each band has a scale of its own."""
    places = view.main_terms(estimates.MOST_TERMS)
    ax = canvas.one_axes(ax, (canvas.SIZE[0], 1.2 + 0.95 * len(places)))
    ratio = ratio_name(view.fitted.family, view.fitted.link)
    shown: Any = np.exp if ratio else np.asarray
    fits = estimates.fits(view)
    fits.pop(estimates.ON_SCORES, None)
    # By fit, then estimate, lower end and upper end, then term.
    values = np.array([(f.params, *f.interval(view.alpha)) for f in fits.values()])
    heights = np.linspace(_FIRST_FIT, _LAST_FIT, len(fits))
    beside: dict[str, Any] = {"xycoords": ax.get_yaxis_transform()}
    beside |= {"va": "center", "fontsize": "small"}
    for row, place in enumerate(places):
        ends = _ends(values[..., list(places) if raw else [place]])
        scale = ax.transData if raw else _own_scale(ax, row, *ends, bool(ratio))
        ax.plot(
            [0, 0],
            [row + _FIRST_FIT - 0.08, row + _RULER],
            ":k",
            lw=0.9,
            transform=scale,
        )
        for name, fit, height in zip(fits, values[..., place], heights, strict=True):
            _draw_fit(ax, scale, row + height, fit, ends, f"_{name}" if row else name)
            with np.errstate(over="ignore"):
                middle, start, end = (ratios if ratio else aligned)(*shown(fit))
            text = middle if np.isnan(fit[0]) else f"{middle} ({span(start, end)})"
            ax.annotate(text, (1.02, row + height), **beside)
        ax.annotate(
            label(view.terms[place]), (0.01, row - 0.38), weight="bold", **beside
        )
        if row % 2 == 0:
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    ax.set(yticks=[], ylim=(len(places) - 0.5, -0.5))
    if raw:
        ax.set_xlim(ends)
        canvas.mark_values(ax.xaxis, shown)
    else:
        ax.set(xlim=(0, 1), xticks=[])
        ax.spines[["left", "bottom"]].set_visible(False)
    noun = (ratio or "coefficient").capitalize()
    title = f"{noun}s, {level(view.alpha)} intervals"
    title += canvas.share_shown(len(places), len(view.terms))
    return canvas.finish(ax, title, noun if raw else "", "", with_legend=True)


def _ends(values: Floats) -> tuple[float, float]:
    """Return a range that holds zero and every finite value."""
    shown = np.append(values[np.isfinite(values)], 0.0)
    margin = _MARGIN * np.ptp(shown) or 1.0
    return shown.min() - margin, shown.max() + margin


def _own_scale(
    ax: Axes, row: int, low: float, high: float, is_ratio: bool
) -> Transform:
    """Draw a band's ruler, and return the transform that puts values along it."""
    scale = Affine2D().translate(-low, 0).scale(1 / (high - low), 1) + ax.transData
    ends = np.exp(np.clip([low, high], -_WIDEST, _WIDEST)) if is_ratio else (low, high)
    values = canvas.round_values(ends[0], ends[1], is_ratio)
    ticks = np.log(values) if is_ratio else values
    height = row + _RULER
    style: dict[str, Any] = {"color": "0.45", "transform": scale}
    ax.plot([low, high], [height, height], linewidth=0.6, **style)
    ax.plot(ticks, np.full(len(ticks), height), "|", markersize=3, mew=0.6, **style)
    for tick, value in zip(ticks, values, strict=True):
        text = re.sub(r"\.0+$|(\.\d*[1-9])0+$", r"\1", number(value, digits=3))
        ax.text(tick, height + 0.05, text, ha="center", va="top", size="small", **style)
    return scale


def _draw_fit(
    ax: Axes,
    scale: Transform,
    height: float,
    fit: Floats,
    ends: tuple[float, float],
    name: str,
) -> None:
    """A ``name`` that starts with an underscore stays out of the legend."""
    value, low, high = np.clip(fit, *ends)  # an unbounded interval runs to the edge
    ax.errorbar(
        [value],
        [height],
        xerr=[[value - low], [high - value]],
        markersize=4.5,
        transform=scale,
        label=name,
        **_STYLES[name.lstrip("_")],
    )
