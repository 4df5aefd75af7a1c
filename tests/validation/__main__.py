"""Run validation studies, and rewrite their tables in the manual."""

import argparse
import warnings

from mnartest import MNARTestWarning
from tests.validation import (
    coverage,
    departures,
    extensions,
    figures,
    levels,
    ordinal,
    pages,
    paper_tables,
    planning,
    tables,
)

STUDIES = {
    "paper": paper_tables.run,
    "level": levels.run_level,
    "placebo": levels.run_placebo,
    "designs": levels.run_study_designs,
    "million": levels.run_million,
    "coverage": coverage.run_coefficients,
    "effects": coverage.run_effects,
    "power": planning.run_power,
    "bootstrap": planning.run_bootstrap,
    **extensions.STUDIES,
    **ordinal.STUDIES,
    **departures.STUDIES,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.validation", description=__doc__)
    parser.add_argument("studies", nargs="+", choices=[*STUDIES, "all", "render"])
    chosen = parser.parse_args().studies
    warnings.simplefilter("ignore", MNARTestWarning)  # the tables count failed fits
    for name in STUDIES if "all" in chosen else [s for s in chosen if s in STUDIES]:
        print(f"running {name}", flush=True)
        STUDIES[name]()
    for page, contents in tables.all_tables().items():
        pages.write(page, contents)
    figures.write()
