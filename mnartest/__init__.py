"""Test whether a regression's outcome is missing at random.

Start with :func:`mar_test`. Names are imported on first use, so that importing the
package and asking the command for help are instant.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mnartest._errors import MNARTestError, MNARTestWarning

if TYPE_CHECKING:
    from mnartest import datasets, simulate
    from mnartest._hausman import hausman
    from mnartest._io import read_table
    from mnartest._model import MARTest, mar_test
    from mnartest._results import MARTestResults

__version__ = "0.1.0"
__all__ = [
    "MARTest",
    "MARTestResults",
    "MNARTestError",
    "MNARTestWarning",
    "datasets",
    "hausman",
    "mar_test",
    "read_table",
    "simulate",
]

_HOMES = {
    "MARTest": "_model",
    "MARTestResults": "_results",
    "hausman": "_hausman",
    "mar_test": "_model",
    "read_table": "_io",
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
