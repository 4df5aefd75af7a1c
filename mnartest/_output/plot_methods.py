"""The plotting methods of the results. They import matplotlib only when called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mnartest._results import MARTestResults


class PlotMethods:
    """Each plot draws on ``ax``, or on a new pyplot figure, and returns the figure."""

    @property
    def _results(self) -> MARTestResults:
        return cast("MARTestResults", self)

    def plot_coefficients(
        self, *, alpha: float = 0.05, raw: bool = False, ax: Axes | None = None
    ) -> Figure:
        """Plot the MAR and MNAR coefficients with their intervals.

        Coefficients differ in their units, so each is measured from its MAR estimate
        in MAR standard errors, with the values printed beside it. ``raw=True`` puts
        the values themselves on one axis. The two estimates are correlated, so their
        intervals can overlap although they clearly differ: see :meth:`comparison`.
        """
        from mnartest._output.plots import estimates

        return estimates.coefficients(self._results, alpha, raw, ax)

    def plot_response(self, covariate: str | None = None, *, ax: Any = None) -> Figure:
        """Plot the share observed against each covariate, with the fitted propensity.

        Parameters
        ----------
        covariate : str, optional
            The one to plot. The default is a panel for each, up to 24.
        ax : Axes or sequence of Axes, optional
            They receive the covariates in order, one each.
        """
        from mnartest._output.plots import response

        return response.against_covariates(self._results, covariate, ax)

    def plot_instrument(
        self, instrument: str | None = None, *, ax: Axes | None = None
    ) -> Figure:
        """Plot response against the instrument, given the covariates: the evidence.

        Rows are grouped by the part of the instrument that the covariates do not
        explain, or by its values if it has few. Each point is the group's response
        rate less the rate that the covariates predict. Under MAR all are near zero.

        Several instruments are combined by their fitted effect on the outcome, as in
        the score test, unless ``instrument`` names one.
        """
        from mnartest._output.plots import response

        return response.against_instrument(self._results, instrument, ax)

    def plot_residuals(self, *, ax: Axes | None = None) -> Figure:
        """Plot the MAR fit's Pearson residuals against its fitted means.

        A curve or a funnel is a sign of a wrong outcome model, though MNAR can bend
        the residuals too. At most 2,000 points are drawn; the means use every row.
        """
        from mnartest._output.plots import estimates

        return estimates.residuals(self._results, ax)

    def plot_W(self, *, ax: Axes | None = None) -> Figure:
        """Draw :attr:`W` as a heat map of correlations."""
        from mnartest._output.plots import estimates

        return estimates.correlations(self._results, ax)

    def plot_power(
        self,
        effect: Any = None,
        *,
        nobs: int | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the power of T and of the score test, as :meth:`power` gives it."""
        from mnartest._output.plots import estimates

        return estimates.power(self._results, effect, nobs, alpha, ax)
