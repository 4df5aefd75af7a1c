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

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Variable:
    """One raw variable. A factor holds the codes 0, 1, ... of its ``levels``."""

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None


class Encoder(Protocol):
    """Builds design rows for new data. It survives pickling."""

    def exog(self, data: Any) -> Floats:
        """Return one row per row of ``data``, NaN where an input is missing."""


@dataclass(frozen=True)
class Design:
    """The rows in use, with ``n`` rows in every array and NaN only in ``endog``.

    ``exog`` has full column rank among the respondents. Its first
    ``n_covariate_columns`` columns are functions of the covariates alone. The rest
    equal ``instrument_part * multiplier``, elementwise: the part of each column that
    involves an instrument, times the part that involves covariates alone. That lets
    a row be rebuilt at another value of the instruments without the formula.
    """

    endog: Floats
    exog: Floats
    n_covariate_columns: int
    instrument_part: Floats
    multiplier: Floats | None  # None where no term crosses the bar
    covariates: tuple[Variable, ...]
    instruments: tuple[Variable, ...]
    endog_name: str
    exog_names: tuple[str, ...]
    index: pd.Index  # the labels of the rows in use
    kept: NDArray[np.bool_]  # over the rows given: which are in use
    encoder: Encoder
    variance: Variance
    sources: Sources
    formula: str | None = None
    outcome_levels: tuple[str, str] | None = None  # the labels coded 0 and 1
    offset: Floats | None = None  # offset + log(exposure)
    weights: Floats | None = None  # positive, as given
    basis: Floats | None = None  # the user's own columns for the smoothers
    notes: tuple[Note, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)  # readable names
    origin: Mapping[str, Any] | None = None  # read_table's path and options, if known

    @property
    def covariate_names(self) -> list[str]:
        return [variable.name for variable in self.covariates]

    @property
    def instrument_names(self) -> list[str]:
        return [variable.name for variable in self.instruments]

    @property
    def n_dropped(self) -> int:
        return len(self.kept) - len(self.endog)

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
        )
