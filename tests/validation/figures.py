"""The two figures of the validation page, from the stored results."""

from matplotlib.figure import Figure
from scipy import stats

from tests.validation.common import DOCS
from tests.validation.tables import RATES, load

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


def power_curves():
    means = load("paper_tables").groupby(["n", "b_z", "f", "c1"])[list(RATES)].mean()
    figure = Figure((9, 10), layout="constrained")
    axes = figure.subplots(4, 3, sharex=True, sharey=True)
    panels = means.groupby(["n", "b_z", "f"])
    for ax, ((n, b_z, f), table) in zip(axes.flat, panels, strict=True):
        for column, label in RATES.items():
            ax.plot(
                table.index.unique("c1"), table[column], label=label, **STYLES[column]
            )
        ax.axhline(5, color="grey", lw=0.5)
        ax.set_title(f"n = {n:,}, b_z = {b_z:g}, {f}", fontsize=10)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("c1: the strength of the departure from MAR (synthetic data)")
    figure.supylabel("Rejections at the 5% level (%), mean over c2")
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
    power_curves().savefig(DOCS / "images/paper_power.png", dpi=100)
    null_quantiles().savefig(DOCS / "images/paper_qq.png", dpi=100)
