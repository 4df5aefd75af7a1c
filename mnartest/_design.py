"""The checked, named arrays that a formula or the array interface produces."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mnartest._errors import Note

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]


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
    formula: str | None = None
    outcome_levels: tuple[str, str] | None = None  # the labels coded 0 and 1
    offset: Floats | None = None  # offset + log(exposure)
    weights: Floats | None = None  # positive, as given
    groups: NDArray[np.intp] | None = None  # codes 0, 1, ..., with none unused
    basis: Floats | None = None  # the user's own columns for the smoothers
    notes: tuple[Note, ...] = ()
