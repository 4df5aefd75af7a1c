"""Rebuild the manual's images and its sample summary: python docs/images/build.py"""

from pathlib import Path

from matplotlib.figure import Figure

import mnartest

HERE = Path(__file__).parent


def save(figure, name):
    figure.savefig(HERE / name, dpi=110, metadata={"Software": None})


def main():
    data = mnartest.datasets.load("nhanes_bodyfat")
    res = mnartest.mar_test("bodyfat ~ age + female | bmi", data)
    ax = Figure((6.8, 4.2), layout="constrained").add_subplot()
    save(res.plot_instrument(ax=ax), "instrument.png")

    figure = Figure((12, 11.5), layout="constrained")
    names = ("instrument", "coefficients", "response", "residuals", "W", "power")
    for name, panel in zip(names, figure.subfigures(3, 2).flat, strict=True):
        getattr(res, f"plot_{name}")(ax=panel.add_subplot())
    save(figure, "plots.png")

    trial = mnartest.datasets.load("synthetic_weight_trial")
    check = mnartest.mar_test("weight ~ base_wt | bmi", trial).validate("clinic_weight")
    figure = Figure((10, 4.4), layout="constrained")
    figure.suptitle("Synthetic weight trial")
    save(check.plot(ax=figure.subplots(1, 2)), "gold-standard.png")

    data = mnartest.datasets.load("nhefs")
    summary = mnartest.mar_test("wt82 ~ age + sex + qsmk | wt71", data).summary()
    (HERE / "summary.txt").write_text(f"{summary}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
