"""Run the benchmark, and rewrite the tables of the performance page."""

import json
import subprocess
import sys

import pandas as pd

from tests.benchmarks.tables import performance_tables
from tests.validation import pages
from tests.validation.common import save

SIZES = {1000: 21, 100_000: 5, 1_000_000: 1}  # rows, and rounds
CASES = [
    *(("paper", n, max(rounds, 3)) for n, rounds in SIZES.items()),
    ("paper", 10_000_000, 1),
    *(
        (family, n, rounds)
        for family in ("gaussian", "binomial", "poisson")
        for n, rounds in SIZES.items()
    ),
    *(("kernel", n, 1) for n in (100_000, 1_000_000)),
    *(("literal", n, 1) for n in (500, 1000, 2000, 5000)),
]

if __name__ == "__main__":
    rows = []
    for case in CASES:
        command = [sys.executable, "-m", "tests.benchmarks.measure", *map(str, case)]
        rows.append(json.loads(subprocess.check_output(command)))
        print(rows[-1], flush=True)
    save(pd.DataFrame(rows), "benchmark")
    pages.write("performance.md", performance_tables())
