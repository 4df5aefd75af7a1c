"""The two panels of the paper's Figure 1, for a study with a gold standard."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from statsmodels.nonparametric.smoothers_lowess import lowess
from statsmodels.regression.linear_model import OLS

from mnartest._analyses.gold_standard import GoldStandard
from mnartest._base.errors import MNARTestError
from mnartest._core.sample.variance import Independent
from mnartest._present.plots import canvas
from mnartest._present.plots.bins import Bins, bin_codes, few_values
from mnartest._present.plots.canvas import DARK, LIGHT, label
from mnartest._present.view import View


def both_panels(found: GoldStandard, view: View, ax: Any) -> Figure:
    axes = canvas.several_axes(
        canvas.new_figure((10, 4.4)).subplots(1, 2) if ax is None else ax
    )
    if len(axes) != 2:
        raise MNARTestError(
            "plot() draws two panels, so ax must be two axes: plt.subplots(1, 2)[1]. "
            "For one panel use plot_propensities() or plot_log_odds_ratio()."
        )
    propensities(found, axes[0])
    return log_odds_ratio(found, view, axes[1])


def propensities(found: GoldStandard, ax: Axes | None) -> Figure:
    ax = canvas.one_axes(ax)
    mar, mnar = found.propensities[["mar", "mnar"]].to_numpy().T
    grid = np.linspace(mar.min(), mar.max(), 50)
    line = OLS(mnar, np.vander(mar, 2)).fit().get_prediction(np.vander(grid, 2))
    low, high = line.conf_int().T
    canvas.scatter(ax, mar, mnar, "rows")
    ax.fill_between(
        grid, low, high, color=LIGHT, alpha=0.5, linewidth=0, label="95% band"
    )
    ax.plot(grid, line.predicted_mean, color=DARK, label="Linear fit")
    ax.plot(grid, grid, "--", color="black", linewidth=0.8, label="Equal, as under MAR")
    return canvas.finish(
        ax,
        "Chance of being observed",
        "Without the gold standard (MAR)",
        "With the gold standard (MNAR)",
        with_legend=True,
    )


def log_odds_ratio(found: GoldStandard, view: View, ax: Axes | None) -> Figure:
    ax = canvas.one_axes(ax)
    gold, ratio = found.propensities[["gold", "log_odds_ratio"]].to_numpy().T
    canvas.scatter(ax, gold, ratio, "rows")
    if (values := few_values(gold)) is not None:
        means = Bins(bin_codes(gold), np.ones(len(gold)), Independent()).mean(ratio)
        ax.plot(values, means, "o-", color=DARK, label="Mean")
        ax.set_xticks(values)
    else:
        # LOESS takes quadratic time, so it smooths the points that are drawn. It is
        # given unit spread, as statsmodels has absolute tolerances.
        shown, centre, spread = canvas.thinned(len(gold)), gold.mean(), gold.std()
        x, y = lowess(ratio[shown], (gold[shown] - centre) / spread, it=0, delta=0.02).T
        ax.plot(centre + spread * x, y, color=DARK, linewidth=2, label="LOESS")
    ax.axhline(
        0, color="black", linewidth=0.8, linestyle="--", label="Zero, as under MAR"
    )
    return canvas.finish(
        ax,
        "What the gold standard changes",
        f"Gold standard: {label(view.name(found.gold_name), 35)}",
        "Log odds ratio of being observed,\nMNAR to MAR",
        with_legend=True,
    )
