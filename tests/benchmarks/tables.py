"""The tables of the performance page, from the stored results."""

from tests.benchmarks.cases import JOBS
from tests.validation.common import N, load
from tests.validation.pages import markdown

DESIGN, TASK = {"title": "Design"}, {"title": "Task"}
RATIO = {"ratio": "Time over statsmodels'"}
PER_ROW = {"per_row": "Microseconds a row"}
PEAK = {"peak_gib": ("Peak GiB", ".2f")}
COLUMNS = {
    "ratios": DESIGN | N | RATIO | PER_ROW | PEAK,
    "waits": TASK | {"ratio": ("Time in fits", ".2f")},
    "sensitivity": TASK | N | RATIO | PER_ROW | PEAK,
    "growth": TASK | N | PER_ROW | PEAK,
    "rivals": TASK | N | {"speedup": ("Times faster", ",.0f")},
}


def performance_tables():
    table = load("benchmark").eval(
        """
        ratio = seconds / yardstick_seconds
        speedup = yardstick_seconds / seconds
        per_row = 1e6 * seconds / n
        """
    )
    jobs = [JOBS[name] for name in table["design"]]
    table["title"] = [job.title for job in jobs]
    return {
        name: markdown(part, COLUMNS[name])
        for name, part in table.groupby([job.table for job in jobs])
    }
