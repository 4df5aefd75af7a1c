"""The report's plots as SVG, drawn without pyplot and in matplotlib's default style."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from matplotlib import style
from matplotlib.figure import Figure

from mnartest._errors import MNARTestError
from mnartest._output.plots import canvas, estimates, response

if TYPE_CHECKING:
    from mnartest._results import MARTestResults

# Text stays text, so the browser's fonts cover names in any script. The salt makes
# the same results give the same file.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "mnartest"}


def report_figures(
    results: MARTestResults, alpha: float
) -> list[tuple[bytes | None, str]]:
    """Return each plot, or None if it cannot be drawn, with its caption."""
    plots: list[tuple[Callable[[Figure], Figure], tuple[float, float], str]] = [
        (
            lambda figure: results.plot_instrument(ax=figure.add_subplot()),
            canvas.SIZE,
            "The evidence. Under MAR the points scatter about zero, mostly inside the "
            "shaded range. A trend means that the instrument predicts response.",
        ),
        (
            lambda figure: results.plot_coefficients(
                alpha=alpha, ax=figure.add_subplot()
            ),
            estimates.coefficients_size(results),
            "The outcome model under each assumption. The two estimates are "
            "correlated, so their intervals can overlap although they differ.",
        ),
        (
            lambda figure: response.covariate_grid(results, figure),
            response.grid_size(results),
            "Who responds. MAR allows any pattern here, but the fitted propensity "
            "should follow the points.",
        ),
        (
            lambda figure: results.plot_residuals(ax=figure.add_subplot()),
            canvas.SIZE,
            "The fit of the outcome model. A curve or a funnel puts T and the "
            "coefficients in doubt, but not the robust p-value.",
        ),
        (
            lambda figure: results.plot_W(ax=figure.add_subplot()),
            estimates.correlations_size(results),
            "How the differences between the two estimates move together.",
        ),
        (
            lambda figure: results.plot_power(alpha=alpha, ax=figure.add_subplot()),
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
