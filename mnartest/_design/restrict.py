"""A design on some of its rows, such as those of one visit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mnartest._base.errors import MNARTestError
from mnartest._core.numerics.blocks import Floats
from mnartest._design import outcome
from mnartest._design.columns import Column, Mask
from mnartest._design.design import Design, Variable
from mnartest._design.rank import first_dependent


def restrict(design: Design, rows: Mask) -> Design:
    """Keep ``rows``, and the columns that can still be estimated on them.

    The result is for fitting: its encoder still builds every column of ``design``.
    """
    endog = design.endog[rows]
    observed, name = ~np.isnan(endog), design.endog_name
    outcome.check_response(name, observed, 0)
    outcome.check_nonresponse(name, observed, 0, [])
    outcome.code_outcome(Column(name, endog), ordinal=False)  # it must still vary
    exog = design.exog[rows]
    columns = np.array(_independent(exog, observed), dtype=np.intp)
    split = design.n_covariate_columns
    right = columns[columns >= split] - split
    if not len(right):
        raise MNARTestError("The instrument does not vary apart from the covariates.")
    outcome.check_size(int(observed.sum()), len(columns))
    kept = design.kept.copy()
    kept[design.kept] = rows

    def take(values: Floats | None) -> Floats | None:
        return None if values is None else values[rows]

    multiplier = take(design.multiplier)
    return replace(
        design,
        endog=endog,
        exog=exog[:, columns],
        n_covariate_columns=len(columns) - len(right),
        instrument_part=design.instrument_part[rows][:, right],
        multiplier=None if multiplier is None else multiplier[:, right],
        covariates=_varying(design.covariates, rows),
        instruments=_varying(design.instruments, rows),
        exog_names=tuple(design.exog_names[j] for j in columns),
        index=design.index[rows],
        kept=kept,
        variance=design.variance.take(np.flatnonzero(rows)).simplified(),
        offset=take(design.offset),
        weights=take(design.weights),
        basis=take(design.basis),
        has_instrument=take(design.has_instrument),
        visits=None,
        n_outside=design.n_outside + int((~rows).sum()),
        notes=(),
    )


def _independent(exog: Floats, observed: Mask) -> list[int]:
    """Return the columns that no earlier ones span among the observed rows."""
    columns = np.flatnonzero(exog[observed].any(axis=0)).tolist()
    while columns and (found := first_dependent(exog[:, columns], observed)):
        del columns[found[0]]
    return list(columns)


def _varying(variables: Iterable[Variable], rows: Mask) -> tuple[Variable, ...]:
    taken = []
    for variable in variables:
        values, levels = variable.values[rows], variable.levels
        if levels is not None:
            factor = Column(variable.name, values, "category", levels).take(None)
            values, levels = factor.values, factor.labels
        if np.ptp(values) > 0:
            taken.append(Variable(variable.name, values, levels))
    return tuple(taken)
