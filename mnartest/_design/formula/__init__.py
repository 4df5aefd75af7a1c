"""From ``outcome ~ covariates | instruments`` and a table to a checked design.

The text passes through ``tokens``, ``parts``, ``terms``, ``names``, ``expressions``
and ``coding``; ``build`` and ``model`` join the steps for the assembler.
Only this package imports patsy, which parses and expands the terms, and gives the
contrasts, a full-rank coding and mgcv's splines.
"""

from mnartest._design.formula.build import (
    build_design,
    chosen_rows,
    condition_columns,
    function_of_y,
)
from mnartest._design.formula.names import columns_in, formula_columns, term_columns
from mnartest._design.formula.parts import Formula, parse_formula, terms_of
from mnartest._design.formula.roles import freeing_instruments

__all__ = [
    "Formula",
    "build_design",
    "chosen_rows",
    "columns_in",
    "condition_columns",
    "formula_columns",
    "freeing_instruments",
    "function_of_y",
    "parse_formula",
    "term_columns",
    "terms_of",
]
