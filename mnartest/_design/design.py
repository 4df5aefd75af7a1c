"""The checked, named arrays that a formula or the array interface produces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mnartest._base.errors import Note
from mnartest._core.numerics.blocks import Floats
from mnartest._core.sample.rows import Covariate, Sample, prepare
from mnartest._core.sample.variance import Variance
from mnartest._design.options import Sources
from mnartest._design.visits import Visits

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Variable:
    """One raw variable, on the rows in use.

    Attributes
    ----------
    name : its column's name.
    values : numbers, or for a factor the codes 0, 1, ... of its levels.
    levels : a factor's labels, and None for numbers.
    """

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None

    def label(self, value: float) -> str:
        """Return one of its ``values`` as text."""
        return self.levels[int(value)] if self.levels else f"{value:.12g}"


class Encoder(Protocol):
    """Builds design rows for new data. It survives pickling."""

    def exog(self, data: Any) -> Floats:
        """Return one row per row of ``data``, NaN where an input is missing."""


@dataclass(frozen=True)
class Design:
    """The rows in use, with ``n`` rows in every array and NaN only in ``endog``.

    Attributes
    ----------
    endog : the outcome as numbers, NaN where it is missing.
    exog : the outcome model's columns, of full rank where the outcome is observed.
    n_covariate_columns : how many of them, from the first, involve no instrument.
    instrument_part, multiplier : the other columns are the product of these two, the
        part that involves an instrument and the part that involves covariates alone.
        That lets a row be rebuilt at another value of the instruments without the
        formula. ``multiplier`` is None where no term crosses the bar.
    covariates, instruments : the raw variables on each side of the bar.
    endog_name, exog_names : the names of the outcome and of the coefficients.
    index : the labels of the rows in use; with visits, their subject and time.
    kept : which rows are in use, of those given or, with visits, of the schedule's.
    encoder : builds ``exog`` for new data.
    variance : how the rows were sampled.
    sources : where the values of each option came from.
    formula : the formula as typed, or None for arrays.
    outcome_levels : the labels coded 0, 1, ..., if the outcome was categories.
    offset : the offset plus the log of the exposure.
    weights : the sampling weights as given, all positive.
    basis : more columns for the smoothers.
    has_instrument : 1 or 0 for each row, if rows that lack an instrument were kept.
    visits : the subjects and visits of long data.
    n_outside : the rows left out by design, as outside the subset or not at risk.
    n_dropped_missing : how many of the dropped rows lack the outcome.
    notes : what the user should know about the rows and the variables.
    labels : readable names, by the variables' own.
    origin : the ``path`` and ``options`` with which ``read_table`` read the data. The
        frame may have been edited since.
    """

    endog: Floats
    exog: Floats
    n_covariate_columns: int
    instrument_part: Floats
    multiplier: Floats | None
    covariates: tuple[Variable, ...]
    instruments: tuple[Variable, ...]
    endog_name: str
    exog_names: tuple[str, ...]
    index: pd.Index
    kept: NDArray[np.bool_]
    encoder: Encoder
    variance: Variance
    sources: Sources
    formula: str | None = None
    outcome_levels: tuple[str, ...] | None = None
    offset: Floats | None = None
    weights: Floats | None = None
    basis: Floats | None = None
    has_instrument: Floats | None = None
    visits: Visits | None = None
    n_outside: int = 0
    n_dropped_missing: int = 0
    notes: tuple[Note, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    origin: Mapping[str, Any] | None = None

    @property
    def covariate_names(self) -> list[str]:
        return [variable.name for variable in self.covariates]

    @property
    def instrument_names(self) -> list[str]:
        return [variable.name for variable in self.instruments]

    @property
    def n_dropped(self) -> int:
        return len(self.kept) - len(self.endog) - self.n_outside

    def to_sample(self) -> Sample:
        """Return the arrays in the core's working form."""
        covariates = [
            Covariate(v.values, v.levels is not None) for v in self.covariates
        ]
        if self.offset is not None:
            # Response and the instrument may both vary with it, as with any covariate.
            covariates.append(Covariate(self.offset, False))
        return prepare(
            np.asarray(self.endog),
            self.exog.T[: self.n_covariate_columns],
            self.instrument_part.T,
            None if self.multiplier is None else self.multiplier.T,
            tuple(covariates),
            offset=self.offset,
            weights=self.weights,
            variance=self.variance,
            own_terms=None if self.basis is None else self.basis.T,
            has_instrument=self.has_instrument,
        )
