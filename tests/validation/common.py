"""Where the studies keep their results, and how they are run."""

from pathlib import Path

from mnartest import simulate

DOCS = Path(__file__).parents[2] / "docs"
RESULTS = DOCS / "results"
CHECKPOINTS = Path(__file__).parent / ".checkpoints"


def replicate(name, generator, designs, **options):
    """Run on every core, with the default seed, going on from any checkpoint."""
    checkpoint = CHECKPOINTS / f"{name}.jsonl"
    return simulate.replicate(
        generator, designs, n_jobs=-1, checkpoint=checkpoint, **options
    )


def percent_below(table, by, columns, alpha=0.05):
    """Return rejection rates in percent, with the counts of fits and of failures."""
    groups = table.groupby(by, sort=False, dropna=False)
    rates = groups[columns].agg(lambda p: 100 * (p.dropna() < alpha).mean())
    return rates.assign(replications=groups.size(), failed=groups["error"].count())


def save(table, name):
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g")
