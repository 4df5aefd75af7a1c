"""The results of the check against a gold standard."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from mnartest._analyses.estimates import ChiSquareTest
from mnartest._analyses.gold_standard import GoldStandard
from mnartest._api.results_output import Labels
from mnartest._base.wording import printable
from mnartest._present import gold_standard
from mnartest._present.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mnartest._present.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class ValidationResults:
    """What :meth:`MARTestResults.validate` returns.

    Attributes
    ----------
    relevance, response, response_mar : DataFrame
        Three regressions on the covariates and instruments: of the gold standard, of
        being observed with the gold standard as a further term, and of being observed
        without it. The columns are ``params``, ``bse``, ``tvalues`` and ``pvalues``.
    relevance_test, instrument_test, outcome_test : ChiSquareTest
        Wald tests of the instrument's terms in ``relevance``, of those in
        ``response``, and of the gold standard in ``response``. The last tests MAR.
    propensities : DataFrame
        For each row: ``gold``, the chances of being observed ``mar`` and ``mnar`` from
        those two regressions, and the ``log_odds_ratio`` of MNAR to MAR.
    largest_difference, share_different : float
        The largest gap between the two probabilities, and the share of rows (by
        sampling weight, if any) in which it exceeds 0.1.
    nobs, nobs_dropped : int
        The rows in use that have a gold standard, and those that lack one.
    gold_name : str
    notes : list of str
    model : MARTest
    """

    model: Any
    gold_name: str
    nobs: int
    nobs_dropped: int
    relevance: pd.DataFrame
    response: pd.DataFrame
    response_mar: pd.DataFrame
    relevance_test: ChiSquareTest
    instrument_test: ChiSquareTest
    outcome_test: ChiSquareTest
    propensities: pd.DataFrame
    largest_difference: float
    share_different: float
    notes: list[str]
    _found: GoldStandard
    _show: Callable[..., View]

    @classmethod
    def _of(cls, model: Any, found: GoldStandard, show: Any) -> ValidationResults:
        public = {f.name for f in fields(cls)} & {f.name for f in fields(found)}
        values = {name: getattr(found, name) for name in public}
        values["notes"] = list(found.notes)
        return cls(model, **values, _found=found, _show=show)

    def __repr__(self) -> str:
        gold = printable(self.gold_name)
        return f"<ValidationResults against {gold}, {self.nobs:,} rows>"

    def verdict(self, alpha: float = 0.05) -> str:
        """Say what the three tests show of the instrument and of MAR."""
        return gold_standard.verdict(self._found, self._show(alpha))

    def summary(self, alpha: float = 0.05, *, labels: Labels = None) -> Summary:
        """Return the regressions, the three tests and the two chances compared."""
        from mnartest._present.summary import Summary

        view = self._show(alpha, labels)
        return Summary(gold_standard.document(self._found, view, self.notes))

    def plot(self, *, ax: Any = None, labels: Labels = None) -> Figure:
        """Draw both panels of the paper's Figure 1. ``ax`` is a pair of axes."""
        from mnartest._present.plots import gold

        return gold.both_panels(self._found, self._show(labels=labels), ax)

    def plot_propensities(self, *, ax: Axes | None = None) -> Figure:
        """Plot each row's chance of being observed under MNAR against that under MAR.

        Under MAR they lie on the diagonal, so look at their scatter about it. The
        least-squares line and its 95% band are not a test.
        """
        from mnartest._present.plots import gold

        return gold.propensities(self._found, ax)

    def plot_log_odds_ratio(
        self, *, ax: Axes | None = None, labels: Labels = None
    ) -> Figure:
        """Plot the log odds ratio of the two probabilities against the gold standard.

        Under MAR it is zero. The curve is a LOESS fit, or joins the means if the gold
        standard has few values.
        """
        from mnartest._present.plots import gold

        return gold.log_odds_ratio(self._found, self._show(labels=labels), ax)
