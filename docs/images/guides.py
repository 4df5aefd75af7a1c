"""Rebuild the pictures of the README and the guides: python docs/images/guides.py"""

from build import save

import mnartest


def main():
    trial = mnartest.datasets.load("opt")
    columns = ["clinic", "age", "bmi", "depth1", "depth3", "depth5"]
    save(mnartest.describe_missing(trial, columns).plot("depth5"), "describe.png")

    res = mnartest.mar_test("depth5 ~ arm + clinic | depth1", trial)
    save(res.sensitivity(by="arm").plot("arm", level="treated"), "tipping-point.png")


if __name__ == "__main__":
    main()
