"""The selection effect, as users receive it."""

from __future__ import annotations

import math
from dataclasses import InitVar, dataclass

from mnartest._analyses.estimates import interval
from mnartest._present.cells import number, with_interval


@dataclass(frozen=True, repr=False)
class SelectionEffect:
    """The log odds ratio of being observed per unit of the outcome, given covariates.

    It is zero under MAR, and NaN if the instrument is too weak to give an estimate.
    It is an estimate, and not to be confused with ``selection_test``.

    Attributes
    ----------
    estimate, bse : float
        The effect and its standard error.
    """

    estimate: float
    bse: float
    _df: InitVar[float] = math.inf  # not a field, so that astuple() gives a pair

    def __post_init__(self, df: float) -> None:
        object.__setattr__(self, "_df", df)

    def __repr__(self) -> str:
        if math.isnan(self.estimate):
            return "<SelectionEffect not available>"
        quoted = with_interval(self.estimate, *self.conf_int(), 0.05)
        return f"<SelectionEffect {quoted}, std err {number(self.bse, digits=3)}>"

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the confidence interval at level ``1 - alpha``."""
        low, high = interval(self.estimate, self.bse, alpha, vars(self)["_df"])
        return float(low), float(high)
