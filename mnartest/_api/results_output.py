"""The ways to look at a fitted test: in words, tables, JSON, a report and plots."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from mnartest._analyses import visits
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.term import Term
from mnartest._api.report_study import default_formula, default_study, own_study
from mnartest._base.checks import check_share, finite
from mnartest._base.errors import MNARTestError, Note
from mnartest._design.labels import checked_labels
from mnartest._present.mar_test.verdict import verdict
from mnartest._present.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mnartest._analyses.resampling import BootstrapResults
    from mnartest._api.sensitivity_results import SensitivityResults
    from mnartest._present.summary import Summary

Labels = Mapping[str, str] | bool | None


class ResultsOutput:
    """The base of ``MARTestResults``. Each method makes a view and passes it on."""

    def __init__(self, model: Any, fitted: FittedTest, data: Any) -> None:
        self.model, self._fitted, self._data = model, fitted, data
        self._studies: dict[str | None, Study | Note] = {}
        self.notes = [note.text for note in fitted.notes]

    def _study(self, has_term: bool) -> Study | Note:
        formula = default_formula(self._fitted.design, has_term)
        if formula not in self._studies:
            self._studies[formula] = default_study(self.model, self._fitted, formula)
        return self._studies[formula]

    def _view(
        self,
        alpha: float = 0.05,
        labels: Labels = None,
        bootstrap: Any = None,
        term: Any = None,
        null: float = 0.0,
    ) -> View:
        check_share(alpha)
        fitted, notes = self._fitted, tuple(map(str, self.notes))
        if bootstrap is not None:
            _check_bootstrap(bootstrap, fitted)
        names = {**fitted.design.labels, **checked_labels(labels, self._data)}
        study, null = partial(self._study, term is not None), finite(null, "null")
        return View(fitted, alpha, names, notes, bootstrap, study, term, null)

    def verdict(self, alpha: float = 0.05) -> str:
        """Say in plain words what ``robust_pvalue`` shows at level ``alpha``.

        A rejection has two readings, and each comes with its estimate of the first
        term, as :meth:`sensitivity` gives them.
        """
        return verdict(self._view(alpha))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        bootstrap: BootstrapResults | None = None,
        full: bool = False,
        term: str | None = None,
        null: float = 0.0,
    ) -> Summary:
        """Return the summary, to print or to export as HTML, LaTeX, CSV or Markdown.

        It fits one screen, unless ``full`` asks for every table and remark. The other
        options are those of :meth:`report`.
        """
        from mnartest._present.mar_test import sections
        from mnartest._present.summary import Summary

        view = self._view(alpha, labels, bootstrap, term, null)
        if term is not None and self._fitted.design.visits is None:
            Term.of(self._fitted.design.exog_names, term)  # even if no sentence uses it
        short = None if full else sections.short_document(view)
        return Summary(partial(sections.whole_document, view), short)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain JSON values: the format to store them in."""
        from mnartest._present.stored import results_dict

        return results_dict(self._view())

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        alpha: float = 0.05,
        labels: Labels = None,
        bootstrap: BootstrapResults | None = None,
        sensitivity: SensitivityResults | bool = True,
        term: str | None = None,
        null: float = 0.0,
    ) -> None:
        """Write one self-contained HTML page. A failed write spares an old one.

        Parameters
        ----------
        path : str or path
        alpha : float
            The level of the tests, and one less that of the intervals.
        labels : dict or True, optional
            Readable names for the variables, or True for those of the data's file.
        bootstrap : BootstrapResults, optional
            A result of :meth:`bootstrap`, to be reported too.
        sensitivity : SensitivityResults or bool
            Your own analysis of whether the conclusion survives, as from
            :meth:`sensitivity`; every estimate then comes from it. The default is
            that of the test's regression. False leaves out the tipping points.
        term : str, optional
            The coefficient or contrast that the conclusion is about. The default is
            the first term as typed.
        null : float
            The value that it is tested against, on the scale of the coefficients.
        """
        from mnartest._present.report import write_test_report

        view = self._view(alpha, labels, bootstrap, term, null)
        if not isinstance(sensitivity, bool | None):
            view = replace(view, study=partial(own_study, sensitivity, self._fitted))
        write_test_report(view, sensitivity is not False, path)

    def plot_coefficients(
        self,
        *,
        alpha: float = 0.05,
        raw: bool = False,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot the coefficients of each fit with their intervals.

        Coefficients differ in their units, so each has a scale of its own, which
        includes zero. ``raw=True`` puts them all on one scale. The estimates are
        correlated, so their intervals can overlap although they clearly differ: see
        :meth:`comparison`.
        """
        from mnartest._present.plots import coefficients

        return coefficients.coefficients(self._view(alpha, labels), raw, ax)

    def plot_response(
        self, covariate: str | None = None, *, ax: Any = None, labels: Labels = None
    ) -> Figure:
        """Plot the share observed against each covariate, with the fitted chance.

        Parameters
        ----------
        covariate : str, optional
            The one to plot. The default is a panel for each, up to 24.
        ax : Axes or sequence of Axes, optional
            They receive the covariates in order, one each.
        """
        from mnartest._present.plots import response

        return response.against_covariates(self._view(labels=labels), covariate, ax)

    def plot_instrument(
        self,
        instrument: str | None = None,
        *,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot who is observed by the instrument, given the covariates: the evidence.

        Rows are grouped by the part of the instrument that the covariates do not
        explain, or by its values if it has few. Each point is the group's share
        observed less the share that the covariates predict. Under MAR all are near
        zero.

        Several instruments are combined by their fitted effect on the outcome, as in
        the robust test, unless ``instrument`` names one.
        """
        from mnartest._present.plots import response

        return response.against_instrument(self._view(labels=labels), instrument, ax)

    def plot_residuals(
        self, *, ax: Axes | None = None, labels: Labels = None
    ) -> Figure:
        """Plot the MAR fit's Pearson residuals against its fitted means.

        A curve or a funnel is a sign of a wrong regression, though MNAR can bend
        the residuals too. At most 2,000 points are drawn; the means use every row.
        """
        from mnartest._present.plots import diagnostics

        return diagnostics.residuals(self._view(labels=labels), ax)

    def plot_W(self, *, ax: Axes | None = None, labels: Labels = None) -> Figure:
        """Draw :attr:`W` as a heat map of correlations."""
        from mnartest._present.plots import diagnostics

        return diagnostics.correlations(self._view(labels=labels), ax)

    def plot_power(
        self,
        effect: Any = None,
        *,
        nobs: int | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot the power of each test, as :meth:`power` gives it."""
        from mnartest._present.plots import diagnostics

        return diagnostics.power(self._view(alpha, labels), effect, nobs, ax)

    def plot_retention(
        self, by: Any = None, *, ax: Axes | None = None, labels: Labels = None
    ) -> Figure:
        """Plot the share of subjects observed at each visit, grouped by ``by``."""
        from mnartest._present.plots.visits import plot_retention

        found = visits.retention(self._fitted.design, by, self._data)
        return plot_retention(found, self._view(labels=labels).labels, ax)


def _check_bootstrap(given: Any, fitted: FittedTest) -> None:
    from mnartest._analyses.resampling import BootstrapResults

    if not isinstance(given, BootstrapResults):
        raise MNARTestError(
            "bootstrap must be what res.bootstrap() returns; got "
            f"{type(given).__name__}. Run boot = res.bootstrap() first."
        )
    if tuple(given.mar.columns) != fitted.mar.names:
        raise MNARTestError(
            "The bootstrap is of a model with other terms. Give the result of this "
            "fit's own bootstrap()."
        )
