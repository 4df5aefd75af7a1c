"""The tables of the validation pages, from the stored results."""

import numpy as np
import pandas as pd

from tests.validation import departures, extensions, ordinal
from tests.validation.common import RESULTS
from tests.validation.pages import markdown
from tests.validation.shapes import SHAPES

RATES = {"published": "Published T", "T_paper": "T, paper's settings"}
RATES |= {"T_default": "T, defaults", "robust": "Robust, defaults"}
TESTS = {"robust": "Robust", "hausman": "T", "misfit": "Misfit"}
FAILED = {"failed": ("Failed fits", ".0f")}
N = {"n": ("n", ",.0f")}


def load(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def paper_means():
    table = load("paper_tables")
    table["kind"] = np.where(table["c1"] == 0, "Level", "Power")
    groups = table.groupby(["kind", "n"])
    means = groups[[*RATES, "replications"]].mean()
    means = means.assign(cells=groups.size(), failed=groups["failed"].sum())
    head = {"kind": "Mean of", **N, "cells": ("Cells", "d")}
    head["replications"] = ("Replications a cell", ".0f")
    return markdown(means.reset_index(), head | RATES | FAILED)


def paper_cells():
    """Lay the cells out as the paper does, with four rows to each of its rows."""
    parts = []
    for (n, b_z, f), table in load("paper_tables").groupby(["n", "b_z", "f"]):
        long = table.rename(columns=RATES).melt(["c2", "c1"], list(RATES.values()))
        wide = long.pivot(index=["c2", "variable"], columns="c1", values="value")
        wide = wide.reindex(list(RATES.values()), level="variable")
        columns = {"c2": ("c2", "g"), "variable": "Test"}
        columns |= {c1: f"{c1:g}" for c1 in wide.columns}
        parts += [
            f"## n = {n:,}, b_z = {b_z:g}, {f}",
            markdown(wide.reset_index(), columns),
        ]
    return "\n\n".join(parts)


def validation_tables():
    level = load("level")
    level["right_model"] = level["right_model"].map({True: "right", False: "wrong"})
    design, model = {"design": "Design"}, {"right_model": "Outcome model"}
    is_shape, warned = level["design"].isin(list(SHAPES)), {"warned": "Warned"}
    columns = {
        "placebo": {
            "data": "Data",
            "deletion": "Deletion follows",
            **N,
            **TESTS,
            **FAILED,
        },
        "million": {**N, **TESTS, "mean_T": ("Mean of T (3 df)", ".2f"), **FAILED},
        "study_designs": {
            **design,
            "robust": "Level, robust",
            "hausman": "Level, T",
            "effect": ("Effect", "g"),
            "power_robust": "Power, robust",
            "power_hausman": "Power, T",
            **FAILED,
        },
        "coverage": {
            **N,
            "f": "f",
            "fit": "Scale",
            **{name: name for name in ("intercept", "u", "z")},
            **FAILED,
        },
        "effects": {
            **design,
            "selection": "Selection effect",
            "mnar": "MNAR mean",
            "mar": "MAR mean",
            "complete-case": "Complete-case mean",
            "failed": ("No estimate", "d"),
        },
        "nwtco": {
            "quantity": "Quantity",
            **{c: (c.title(), ".3f") for c in ("estimate", "lower", "upper", "truth")},
        },
        "power": {
            "pilot": "Pilot",
            "effect": ("Effect", ".2f"),
            "predicted_robust": "Robust, predicted",
            "robust": "Robust, simulated",
            "predicted_score": "Score, predicted",
            "score": "Score, simulated",
            "predicted_hausman": "T, predicted",
            "hausman": "T, simulated",
            "local": "T, Theorem 4",
            **FAILED,
        },
        "bootstrap": {
            **design,
            "mar": "Truth",
            "hausman": "T",
            "boot_hausman": "T, bootstrap",
            "robust": "Robust",
            "boot_robust": "Robust, bootstrap",
            **FAILED,
        },
    }
    data = {name: load(name) for name in columns}
    data["bootstrap"]["mar"] = np.where(data["bootstrap"]["mar"], "MAR", "MNAR")
    data["study_designs"]["failed"] += data["study_designs"]["power_failed"]
    return {
        "paper": paper_means(),
        "level": markdown(level[~is_shape], design | model | TESTS | FAILED),
        "shapes": markdown(level[is_shape], design | TESTS | warned | FAILED),
        **{name: markdown(data[name], columns[name]) for name in columns},
        **extensions.tables(),
        **ordinal.tables(),
        **departures.tables(),
    }


def all_tables():
    return {
        "validation.md": validation_tables(),
        "paper-cells.md": {"cells": paper_cells()},
    }
