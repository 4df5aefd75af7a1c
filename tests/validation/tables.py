"""The list of studies. Each module has its ``STUDIES``, and their ``tables()``."""

from tests.validation import (
    bounds,
    corpus,
    coverage,
    departures,
    direct_effects,
    dropout,
    extensions,
    levels,
    mixed,
    paper_tables,
    planning,
    random_shapes,
    sites,
)

MODULES = (
    corpus,
    random_shapes,
    paper_tables,
    levels,
    extensions,
    departures,
    direct_effects,
    coverage,
    sites,
    mixed,
    dropout,
    bounds,
    planning,
)


def validation_tables():
    return {name: text for part in MODULES for name, text in part.tables().items()}
