"""A plot as SVG for a report, drawn without pyplot and without changing any setting.

Matplotlib's settings and the warning filters belong to the whole process, so even a
change that is soon undone would reach the user's other threads.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.text import Text

from mnartest._present.cells import width
from mnartest._present.plots import canvas

_POINTS_PER_INCH, _IMAGE_DPI = 72, 100
_FONT_SIZE = 10  # matplotlib's default, which the figures' sizes are chosen for
_RANDOM_ID = re.compile(r'(?<=id=")(?:[a-zA-Z]|image)[0-9a-f]{10}(?=")')


class _Renderer(RendererSVG):
    """Keeps text as text, so that the browser's fonts cover names in any script."""

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        self._draw_text_as_text(gc, x, y, s, prop, angle, ismath, mtext)

    def get_text_width_height_descent(
        self, s: str, prop: Any, ismath: Any
    ) -> tuple[float, float, float]:
        """Measure stand-ins for the glyphs that matplotlib lacks, and would warn of."""
        if not s.isascii():
            font = font_manager.get_font(font_manager.findfont(prop))
            s = "".join(c if font.get_char_index(ord(c)) else "n" * width(c) for c in s)
        return super().get_text_width_height_descent(s, prop, ismath)


class _Canvas(FigureCanvasSVG):
    """Hands the layout engine the same renderer that then draws."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure)
        figure.set_dpi(_POINTS_PER_INCH)
        self.text, (wide, high) = io.StringIO(), figure.get_size_inches()
        points = wide * _POINTS_PER_INCH, high * _POINTS_PER_INCH
        vector = _Renderer(
            *points, self.text, image_dpi=_IMAGE_DPI, metadata={"Date": None}
        )
        self._renderer = MixedModeRenderer(figure, wide, high, _IMAGE_DPI, vector)

    def get_renderer(self) -> Any:
        return self._renderer


def as_svg(draw: Callable[[], Figure]) -> bytes:
    """Run a plot function that makes its own figure, and return the picture."""
    with canvas.off_screen():
        figure = draw()
        _black_on_white(figure)
        surface = _Canvas(figure)
        figure.draw(surface.get_renderer())
        surface.get_renderer().finalize()
    return _renumbered(surface.text.getvalue()).encode()


def _black_on_white(figure: Figure) -> None:
    """Undo the parts of a user's style that a white page cannot take."""
    figure.set_facecolor("white")
    for ax in figure.axes:
        ax.set_facecolor("white")
        ax.tick_params(colors="black")
        ax.spines[:].set_color("black")
    themed = [rcParams["text.color"], rcParams["axes.labelcolor"]]
    for text in figure.findobj(Text):
        text.set_usetex(False)
        text.set_fontsize(
            float(text.get_fontsize()) * _FONT_SIZE / rcParams["font.size"]
        )
        if any(text.get_color() is colour for colour in themed):
            text.set_color("black")


def _renumbered(svg: str) -> str:
    """Replace matplotlib's random names, so that equal results give equal files."""
    for place, name in enumerate(dict.fromkeys(_RANDOM_ID.findall(svg))):
        svg = svg.replace(f'"{name}"', f'"n{place}"').replace(f"#{name}", f"#n{place}")
    return svg
