"""Data files, as people save them, read into data frames."""

from mnartest._io.table import read_table

__all__ = ["read_table"]
