"""The selection effect and the direct effect, as users receive them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import partial

from mnartest._analyses.estimates import interval
from mnartest._base.checks import check_share
from mnartest._present.cells import number, with_interval

Interval = Callable[[float], tuple[float, float]]  # from alpha to the two ends


@dataclass(frozen=True, repr=False)
class SelectionEffect:
    """The log odds ratio of being observed per unit of the outcome, given covariates.

    It is zero under MAR, and NaN if the instrument is too weak to give an estimate.

    Attributes
    ----------
    estimate, bse : float
        The effect and its standard error.
    """

    estimate: float
    bse: float
    # Not a field, so that dataclasses.astuple() gives the pair above.
    _interval: InitVar[Interval | None] = None

    def __post_init__(self, ends: Interval | None) -> None:
        wald = partial(interval, self.estimate, self.bse)
        object.__setattr__(self, "_ends", ends or wald)

    def __repr__(self) -> str:
        quoted = with_interval(self.estimate, *self.conf_int(), 0.05)
        return f"<{type(self).__name__} {quoted}, std err {number(self.bse, digits=3)}>"

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the confidence interval at level ``1 - alpha``.

        With a weak instrument it is the range of effects that the instrument allows,
        which need not be symmetric or bounded. It is NaN if that allows none.
        """
        check_share(alpha)
        low, high = vars(self)["_ends"](alpha)
        return float(low), float(high)


class DirectEffect(SelectionEffect):
    """The instrument's own effect on being observed that MAR would need.

    It is the log odds ratio of being observed per standard deviation of the instrument,
    given the covariates. With several instruments, or a factor of several levels, it is
    per standard deviation of the outcome that they predict.
    """
