"""Run validation studies, and rewrite their tables and figures in the manual."""

import argparse
import time
import warnings

from mnartest import MNARTestWarning
from tests.validation import figures, pages, tables

STUDIES = {name: run for part in tables.MODULES for name, run in part.STUDIES.items()}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.validation", description=__doc__)
    parser.add_argument("studies", nargs="+", choices=[*STUDIES, "all", "render"])
    chosen = parser.parse_args().studies
    warnings.simplefilter("ignore", MNARTestWarning)  # the tables count failed fits
    for name in STUDIES if "all" in chosen else [s for s in chosen if s in STUDIES]:
        start = time.monotonic()
        STUDIES[name]()
        print(f"{name} took {(time.monotonic() - start) / 60:.1f} minutes", flush=True)
    pages.write("validation.md", tables.validation_tables())
    figures.write()
