"""From ``outcome ~ covariates | instruments`` and a table to a checked design.

The text passes through ``tokens``, ``terms``, ``names``, ``expressions`` and
``coding``; ``build`` joins the steps. Only this package imports patsy, which gives
the contrasts, the choice of a full-rank coding and the splines of mgcv.
"""

from mnartest._formula.build import build_design
from mnartest._formula.names import formula_columns, term_columns

__all__ = ["build_design", "formula_columns", "term_columns"]
