"""Data files, as people save them, read into data frames."""

from mnartest._files.table import read_table

__all__ = ["read_table"]
