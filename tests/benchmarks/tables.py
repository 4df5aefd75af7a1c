"""The tables of the performance page, from the stored results."""

from tests.validation.pages import markdown
from tests.validation.tables import N, load

NAMES = {
    "paper": "the paper's",
    "gaussian": "10 covariates, Gaussian",
    "binomial": "10 covariates, binomial",
    "poisson": "10 covariates, Poisson",
    "kernel": "the paper's, at its settings (kernel)",
}


def performance_tables():
    table = load("benchmark").eval(
        """
        ratio = seconds / yardstick_seconds
        speedup = yardstick_seconds / seconds
        per_row = 1e6 * seconds / n
        """
    )
    literal = table["design"] == "literal"
    table["design"] = table["design"].map(NAMES)
    columns = {"design": "Design", **N, "ratio": "Time over statsmodels'"}
    columns |= {"per_row": "Microseconds a row", "peak_gib": ("Peak GiB", ".2f")}
    speedup = {**N, "speedup": ("Literal time over ours", ",.0f")}
    return {
        "ratios": markdown(table[~literal], columns),
        "literal": markdown(table[literal], speedup),
    }
