"""Run the benchmark, and rewrite the tables of the performance page.

Each result is stored as soon as it is measured, so a run that was stopped can be taken
up again with --resume.
"""

import argparse
import json
import subprocess
import sys

import pandas as pd

from tests.benchmarks.cases import JOBS, has_r_package
from tests.benchmarks.tables import performance_tables
from tests.validation import pages
from tests.validation.common import CHECKPOINTS, RESULTS, save

CASES = [(name, n) for name, job in JOBS.items() for n in job.rounds]
DONE = CHECKPOINTS / "benchmark.json"


def parse():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument(
        "cases",
        nargs="*",
        metavar="JOB[:N]",
        help=f"all by default; the jobs are {', '.join(JOBS)}",
    )
    parser.add_argument("--max-rows", type=float, default=float("inf"))
    parser.add_argument("--resume", action="store_true", help="skip what is done")
    options = parser.parse_args()
    names = {case: {case[0], f"{case[0]}:{case[1]}"} for case in CASES}
    if unknown := set(options.cases).difference(*names.values()):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    chosen = [
        case
        for case in CASES
        if case[1] <= options.max_rows
        and (not options.cases or names[case] & set(options.cases))
    ]
    return chosen, options.resume


def store(row):
    """Replace the case's row of the results, and keep the others."""
    path = RESULTS / "benchmark.csv"
    earlier = pd.read_csv(path).to_dict("records") if path.exists() else []
    rows = {(each["design"], each["n"]): each for each in [*earlier, row]}
    save(pd.DataFrame(rows[case] for case in CASES if case in rows), "benchmark")


def main():
    chosen, resume = parse()
    done = json.loads(DONE.read_text()) if resume and DONE.exists() else []
    CHECKPOINTS.mkdir(exist_ok=True)
    for name, n in chosen:
        if [name, n] in done:
            continue
        if (package := JOBS[name].r_package) and not has_r_package(package):
            print(f"R's {package} is not installed, so the stored result is kept")
            continue
        command = [sys.executable, "-m", "tests.benchmarks.measure", name, str(n)]
        row = json.loads(subprocess.check_output(command))
        print(row, flush=True)
        store(row)
        done.append([name, n])
        DONE.write_text(json.dumps(done))
    pages.write("performance.md", performance_tables())


if __name__ == "__main__":
    main()
