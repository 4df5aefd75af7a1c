"""From ``outcome ~ covariates | instruments`` and a table to a checked design.

The text passes through ``tokens``, ``parts``, ``terms``, ``names``, ``expressions``
and ``coding``; ``build`` and ``model`` join the steps for the assembler.
Only this package imports patsy, which parses and expands the terms, and gives the
contrasts, a full-rank coding and mgcv's splines.
"""

from mnartest._design.formula.build import build_design, condition_columns
from mnartest._design.formula.names import formula_columns, term_columns

__all__ = ["build_design", "condition_columns", "formula_columns", "term_columns"]
