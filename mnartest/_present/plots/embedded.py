"""The report's plots as SVG, drawn without pyplot and in matplotlib's default style."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable

from matplotlib import style
from matplotlib.figure import Figure

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.errors import MNARTestError
from mnartest._present.plots import canvas, estimates, response

# Text stays text, so the browser's fonts cover names in any script. The salt makes
# the same results give the same file.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "mnartest"}


def report_figures(fitted: FittedTest, alpha: float) -> list[tuple[bytes | None, str]]:
    """Return each plot, or None if it cannot be drawn, with its caption."""
    plots: list[tuple[Callable[[Figure], Figure], tuple[float, float], str]] = [
        (
            lambda figure: response.against_instrument(
                fitted, None, figure.add_subplot()
            ),
            canvas.SIZE,
            "The evidence. Under MAR the points scatter about zero, mostly inside the "
            "shaded range. A trend means that the instrument predicts response.",
        ),
        (
            lambda figure: estimates.coefficients(
                fitted, alpha, False, figure.add_subplot()
            ),
            estimates.coefficients_size(fitted),
            "The outcome model under each assumption. The two estimates are "
            "correlated, so their intervals can overlap although they differ.",
        ),
        (
            lambda figure: response.covariate_grid(fitted, figure),
            response.grid_size(fitted),
            "Who responds. MAR allows any pattern here, but the fitted propensity "
            "should follow the points.",
        ),
        (
            lambda figure: estimates.residuals(fitted, figure.add_subplot()),
            canvas.SIZE,
            "The fit of the outcome model. A curve or a funnel puts T and the "
            "coefficients in doubt, but not the robust p-value.",
        ),
        (
            lambda figure: estimates.correlations(fitted, figure.add_subplot()),
            estimates.correlations_size(fitted),
            "How the differences between the two estimates move together.",
        ),
        (
            lambda figure: estimates.power(
                fitted, None, None, alpha, figure.add_subplot()
            ),
            canvas.SIZE,
            "What these data could detect, if the outcome model is right. A "
            "non-rejection says little about effects for which the power is low.",
        ),
    ]
    figures: list[tuple[bytes | None, str]] = []
    with style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Matplotlib currently does not"
        )
        for draw, size, caption in plots:
            buffer = io.BytesIO()
            try:
                figure = draw(Figure(size, layout="constrained"))
            except MNARTestError as error:
                figures.append((None, f"A plot is left out. {error}"))
            else:
                figure.savefig(buffer, format="svg", metadata={"Date": None})
                figures.append((buffer.getvalue(), caption))
    return figures
