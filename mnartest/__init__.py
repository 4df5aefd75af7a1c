"""Test whether a regression's outcome is missing at random."""

from mnartest._errors import MNARTestError, MNARTestWarning

__version__ = "0.1.0"
__all__ = ["MNARTestError", "MNARTestWarning"]
