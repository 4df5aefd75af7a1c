"""The figures of the validation page, from the stored results."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from tests.validation.common import DOCS, load
from tests.validation.corpus import MOST_SILENT
from tests.validation.paper_tables import RATES
from tests.validation.regressions import CORPUS

STYLES = {
    "published": {
        "color": "black",
        "marker": "o",
        "ls": "none",
        "mfc": "none",
        "ms": 5,
    },
    "T_paper": {"color": "black", "ls": "--", "lw": 1.2},
    "T_default": {"color": "#e08214", "ls": "-.", "lw": 1.5},
    "robust": {"color": "#2166ac", "lw": 1.8},
}


def corpus():
    """One row for each regression, and one mark for each selection effect."""
    table = load("corpus")
    table["row"] = table["data"].map({name: k for k, name in enumerate(CORPUS)})
    table["lacking"] = table["none"] + table["unbounded"]
    panels = {
        "robust": ("Robust test\nrejects", 5),
        "hausman": ("Hausman test\nrejects", 5),
        "adjusted": ("Instrument-based\ninterval covers", 95),
        "lacking": ("No estimate\nor no bound", 0),
        "silent": ("Silent misses, beyond\nthe full data's", MOST_SILENT),
    }
    figure = Figure((11, 8.5), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True)
    for ax, (column, (title, aim)) in zip(axes, panels.items(), strict=True):
        ax.axvline(aim, color="grey", lw=0.8)
        for effect, part in table.groupby("effect"):
            ax.plot(
                part[column],
                part["row"],
                {-1: "<", 0: "o", 1: ">"}[np.sign(effect)],
                color={-1: "#2166ac", 0: "black", 1: "#e08214"}[np.sign(effect)],
                fillstyle="none" if abs(effect) == 0.5 else "full",
                ms=5,
                label=f"selection effect {effect:g}" if effect else "MAR",
            )
        ax.set_title(title, fontsize=10)
        ax.grid(axis="y", color="0.92")
    full = table.groupby("row")["full"].mean()
    axes[2].plot(
        full, full.index, "|", color="#1a9850", ms=12, mew=2, label="full data"
    )
    names = [f"{name.split('/')[1]} ({each.family})" for name, each in CORPUS.items()]
    axes[0].set_yticks(range(len(names)), names, fontsize=9)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.legend(
        *axes[2].get_legend_handles_labels(), loc="outside upper center", ncols=6
    )
    figure.supxlabel("Percent of samples. The grey lines are the aims.", fontsize=10)
    return figure


def power_curves():
    means = load("paper_tables").groupby(["n", "c1"])[list(RATES)].mean()
    figure = Figure((8, 4.2), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (n, table) in zip(axes, means.groupby("n"), strict=True):
        for column, label in RATES.items():
            ax.plot(
                table.index.unique("c1"), table[column], label=label, **STYLES[column]
            )
        ax.axhline(5, color="grey", lw=0.5)
        ax.set_title(f"n = {n:,}", fontsize=10)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel(
        "c1: the strength of the departure from MAR (synthetic data)", fontsize=10
    )
    figure.supylabel("Rejections (%), mean of 24 cells", fontsize=10)
    return figure


def null_quantiles():
    figure = Figure((8, 4.2), layout="constrained")
    groups = load("null_quantiles").groupby("fit")
    for ax, name in zip(
        figure.subplots(1, 2, sharey=True), ("paper", "default"), strict=True
    ):
        for (n, table), marker in zip(
            groups.get_group(name).groupby("n"), "o+", strict=True
        ):
            expected = stats.chi2.ppf(table["probability"], 3)
            ax.plot(
                expected, table["statistic"], marker, mfc="none", label=f"n = {n:,}"
            )
        ax.axline((0, 0), slope=1, color="grey", lw=0.8)
        ax.set(title=RATES[f"T_{name}"], xlabel="Quantile of chi-square on 3 df")
        ax.legend()
    figure.supylabel("Quantile of T under MAR (synthetic data)", fontsize=10)
    return figure


def write():
    corpus().savefig(DOCS / "images/corpus.png", dpi=100)
    power_curves().savefig(DOCS / "images/paper_power.png", dpi=100)
    null_quantiles().savefig(DOCS / "images/paper_qq.png", dpi=100)
