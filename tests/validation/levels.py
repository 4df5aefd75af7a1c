"""Level and power in synthetic designs that the real regressions do not reach."""

import pandas as pd

from tests.validation import designs
from tests.validation.common import FAILED, load, percent_below, replicate, save
from tests.validation.pages import markdown

REPLICATIONS = {True: 300, False: 50}  # by whether MAR holds


def rates(name, mar):
    fits = replicate(
        "designs",
        designs.named_design,
        [{"design": name, "mar": mar}],
        fits={"fit": designs.FIT_OPTIONS.get(name, {})},
        replications=REPLICATIONS[mar],
    )
    return percent_below(fits, "design", ["robust", "hausman"], is_null=mar)


def run():
    every = designs.LEVEL | designs.STUDY_DESIGNS
    level = pd.concat(rates(name, True) for name in every)
    power = pd.concat(rates(name, False) for name in designs.STUDY_DESIGNS)
    save(level.join(power.add_prefix("power_")).reset_index(), "designs")


STUDIES = {"designs": run}


def tables():
    table = load("designs")
    table["failed"] += table["power_failed"].fillna(0)
    columns = {
        "design": "Design",
        "robust": "Level, robust",
        "hausman": "Level, T",
        "power_robust": ("Power, robust", ".0f"),
        "power_hausman": ("Power, T", ".0f"),
    }
    return {"designs": markdown(table, columns | FAILED)}
