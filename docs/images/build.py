"""Rebuild the pictures of the README and the guides: python docs/images/build.py"""

from pathlib import Path

import mnartest
from mnartest.datasets import load


def save(figure, name):
    figure.savefig(Path(__file__).parent / name, dpi=120, metadata={"Software": None})


def main():
    trial = load("opt")
    columns = ["clinic", "age", "bmi", "depth1", "depth3", "depth5"]
    save(mnartest.describe_missing(trial, columns).plot("depth5"), "describe.png")

    res = mnartest.mar_test("depth5 ~ arm + clinic | depth1", trial)
    save(res.sensitivity(by="arm").plot("arm", level="treated"), "tipping-point.png")

    options = {"subject": "id", "time": "month", "by": "arm", "reference": "control"}
    sens = mnartest.sensitivity(
        "bdi ~ arm + baseline", load("btheb"), estimator="mmrm", **options
    )
    save(sens.plot_visits("JR"), "visits.png")


if __name__ == "__main__":
    main()
