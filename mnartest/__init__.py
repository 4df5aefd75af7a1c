"""Test whether a regression's outcome is missing at random, and whether that matters.

Start with :func:`describe_missing`, :func:`mar_test` or :func:`sensitivity`. Names are
imported on first use, so that importing the package and asking for help are instant.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mnartest._base.errors import MNARTestError, MNARTestWarning
from mnartest._base.version import __version__ as __version__

if TYPE_CHECKING:
    from mnartest import datasets, simulate
    from mnartest._api.describe import describe_missing
    from mnartest._api.hausman import hausman
    from mnartest._api.instruments import rank_instruments
    from mnartest._api.model import MARTest, mar_test
    from mnartest._api.pooling import pool
    from mnartest._api.results import MARTestResults
    from mnartest._api.sensitivity import sensitivity
    from mnartest._files import read_table

__all__ = [
    "MARTest",
    "MARTestResults",
    "MNARTestError",
    "MNARTestWarning",
    "datasets",
    "describe_missing",
    "hausman",
    "mar_test",
    "pool",
    "rank_instruments",
    "read_table",
    "sensitivity",
    "simulate",
]

_HOMES = {
    "MARTest": "_api.model",
    "MARTestResults": "_api.results",
    "describe_missing": "_api.describe",
    "hausman": "_api.hausman",
    "mar_test": "_api.model",
    "pool": "_api.pooling",
    "rank_instruments": "_api.instruments",
    "read_table": "_files",
    "sensitivity": "_api.sensitivity",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # a type checker would take any misspelt name as valid

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f"mnartest.{_HOMES[name]}"), name)
        if name in __all__:
            return importlib.import_module(f"mnartest.{name}")
        raise AttributeError(f"module 'mnartest' has no attribute {name!r}")
