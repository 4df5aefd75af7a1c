"""Where the studies keep their results, and how they are run."""

from pathlib import Path

import pandas as pd

from mnartest import simulate

DOCS = Path(__file__).parents[2] / "docs"
RESULTS = DOCS / "results"
CHECKPOINTS = Path(__file__).parent / ".checkpoints"
N = {"n": ("n", ",.0f")}
FAILED = {"failed": ("Failed", ".0f")}


def replicate(name, generator, designs, **options):
    """Run with the default seed, going on from any checkpoint.

    It uses every core, or as many as the variable ``LOKY_MAX_CPU_COUNT`` allows.
    """
    checkpoint = CHECKPOINTS / f"{name}.jsonl"
    return simulate.replicate(
        generator, designs, n_jobs=-1, checkpoint=checkpoint, **options
    )


def rejections(pvalues, is_null):
    """A missing p-value is the wrong answer: a false alarm, or a missed departure."""
    return (pvalues < 0.05) | (pvalues.isna() & is_null)


def percent_below(table, by, columns, *, is_null):
    """Return rejection rates in percent, with the counts of fits and of failures.

    ``is_null`` says whether MAR holds, in all rows or in each. A fit has failed if it
    raised an error or lacks any of these p-values.
    """
    pvalues = table[columns]
    marks = 100 * pvalues.apply(rejections, is_null=is_null)
    groups = table.assign(**marks, failed=pvalues.isna().any(axis=1)).groupby(
        by, sort=False, dropna=False
    )
    counts = {"replications": groups.size(), "failed": groups["failed"].sum()}
    return groups[columns].mean().assign(**counts)


def covered(interval, truth, label):
    """Mark the intervals that hold the truth. One that is absent or NaN is a miss."""
    low, high = interval.reindex(truth.index).to_numpy().T
    inside = (low < truth) & (truth < high)
    return {f"{label}|{term}": hit for term, hit in inside.items()}


def hits(table, label):
    """Return the marks of ``covered``, a column for each term. A failed fit misses."""
    marks = table.filter(regex=rf"^{label}\|").dropna(axis=1, how="all").fillna(0)
    return marks.rename(columns=lambda name: name.partition("|")[2])


def worst_coverage(table, by, labels, shares=()):
    """Return, in percent, each fit's worst coefficient's coverage, and some shares."""
    rows = []
    for key, part in table.groupby(by, sort=False):
        row = dict(zip(by, key, strict=True))
        row |= {label: 100 * hits(part, label).mean().min() for label in labels}
        row |= {name: 100 * (part[name] == 1).mean() for name in shares}
        rows.append(row | {"replications": len(part), "failed": part["error"].count()})
    return pd.DataFrame(rows)


def load(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def save(table, name):
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g")
