"""The results of a sensitivity analysis."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from mnartest._analyses.estimates import ChiSquareTest, Coefficients
from mnartest._analyses.sensitivity import bounds as worst_cases
from mnartest._analyses.sensitivity import completing
from mnartest._analyses.sensitivity import strategies as tables
from mnartest._analyses.sensitivity.estimators import MAR, ConditionalMeans
from mnartest._analyses.sensitivity.path import Path, TippingPoint
from mnartest._analyses.sensitivity.study import Range, Study
from mnartest._api.fit import Fit
from mnartest._api.sensitivity_output import SensitivityOutput
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.wording import printable


class SensitivityResults(SensitivityOutput):
    """What :func:`sensitivity` and :meth:`MARTestResults.sensitivity` return.

    A departure from MAR has two scales. A *shift* is the mean of the missing outcomes
    less that of the observed outcomes of similar rows, on the scale of the link. A
    *selection* effect is the log odds ratio of being observed, per unit of the outcome.
    Each is a number, or a dict by level of ``by``; a level that is left out is MAR.

    A ``term`` is a coefficient's name, that of a factor with two levels, or a contrast
    such as ``"arm[T.high] - arm[T.low]"``. A ``level`` is the one level of ``by`` that
    departs from MAR; by default all do alike.

    With ``estimator="mmrm"`` a departure may add to a ``strategy`` for those who leave:
    ``"MAR"``, ``"JR"`` (jump to reference), ``"CR"`` (copy reference), ``"CIR"`` (copy
    increments in reference), ``"LMCF"`` (last mean carried forward), or a column that
    holds one for each subject.

    Attributes
    ----------
    mar : Fit
        The regression under MAR given every variable.
    adjusted : Fit or None
        The instrument-based estimate, at the selection effect that it points to.
    levels : list of str
        The levels of ``by``.
    visit : object
        The value of ``time`` at the visit that is analysed, or None.
    nobs, nobs_observed, nobs_dropped : int
    notes : list of str
    """

    def __init__(self, study: Study, data: Any) -> None:
        self._study, self._data, adjusted = study, data, study.adjusted
        self.mar = self._fit(*study.mar)
        self.adjusted = adjusted and self._fit(adjusted.coefficients, [*adjusted.notes])
        self.levels = list(study.levels.labels) if study.levels.name else []
        self.visit = study.design.visits and study.design.visits.value
        self.nobs, self.nobs_observed = study.nobs, study.nobs_observed
        self.nobs_dropped = study.design.n_dropped
        self.notes = [note.text for note in study.notes]

    def __repr__(self) -> str:
        design = self._study.design
        return printable(f"<SensitivityResults {design.formula or design.endog_name}>")

    def _fit(self, fit: Coefficients, notes: list[Note]) -> Fit:
        return Fit(fit, self._study.design, self._study.model, notes)

    @cached_property
    def complete_case(self) -> Fit:
        """The regression on the rows with an outcome."""
        return self._fit(self._study.complete_case, [])

    @property
    def instrument_test(self) -> ChiSquareTest | None:
        """The check of the instrument and of the form of selection."""
        return self._study.instrument_test

    @cached_property
    def mixed_model(self) -> Fit | None:
        """The mixed model's own fit at the visit, with Kenward-Roger errors and df."""
        trial = self._study.trial
        return None if trial is None else self._fit(trial.mixed_model, [])

    def at(
        self, *, shift: Any = None, selection: Any = None, strategy: Any = None
    ) -> Fit:
        """Fit the regression under one departure. One too extreme to solve is NaN."""
        departure = self._study.departure(shift, selection, strategy)
        if departure is None:
            raise MNARTestError(
                "Give a departure from MAR, as shift=, selection= or strategy=."
            )
        fit, notes = self._study.at(departure)
        issue_warnings(notes)
        return self._fit(fit, notes)

    def curve(
        self,
        term: str,
        level: Any = None,
        *,
        values: Any = None,
        along: str | None = None,
        null: float = 0.0,
        alpha: float = 0.05,
        strategy: Any = None,
    ) -> pd.DataFrame:
        """Return one term over a range of departures.

        Parameters
        ----------
        values : array_like, optional
            The departures. By default there are 11, which reach past the tipping point
            and the instrument's range.
        along : {"shift", "selection"}, optional
            Their scale: by default the shift, or with ``dependence`` the selection. The
            other column has the departure that gives the missing outcomes the same
            mean, and is NaN where none does.
        null, alpha : float
            The value that ``pvalue`` tests, and one less the intervals' level.

        Returns
        -------
        DataFrame
            With the columns ``shift``, ``selection``, ``estimate``, ``se``, ``lower``,
            ``upper`` and ``pvalue``.
        """
        path = Path.of(self._study, term, level, along, strategy)
        return path.curve(values, null, alpha)

    def tipping_point(
        self,
        term: str,
        level: Any = None,
        null: float = 0.0,
        alpha: float = 0.05,
        *,
        along: str | None = None,
        strategy: Any = None,
    ) -> TippingPoint:
        """Return the smallest departure at which a term's significance changes.

        The test is of the value ``null``, at level ``alpha``. Smallest is judged on the
        scale ``along``, as in :meth:`curve`.
        """
        path = Path.of(self._study, term, level, along, strategy)
        return path.tipping_point(null, alpha)

    def strategies(
        self, term: str, *, null: float = 0.0, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the term under each strategy of the mixed model, a row for each.

        The ``estimate`` has the jackknife's ``se``, with ``lower``, ``upper`` and
        ``pvalue``, and the information-anchored ``anchored_se`` and
        ``anchored_pvalue``, which are near those of Rubin's rules. ``tipping_point`` is
        the further shift at which ``pvalue`` crosses ``alpha``, in the group that
        ``shifted`` names: the arm that is compared with the reference. It is NaN if the
        missing outcomes' mean would have to leave the observed range.
        """
        return tables.strategies(self._study, term, null, alpha)

    def by_visit(
        self,
        term: str,
        strategy: Any = "MAR",
        *,
        null: float = 0.0,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the term at every visit, with the columns of :meth:`strategies`.

        It has no tipping points: choose another ``visit`` for those.
        """
        return tables.by_visit(self._study, term, strategy, null, alpha)

    def means(self, strategy: Any = "MAR", *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mixed model's least-squares means, by level of ``by`` and visit.

        Each is the mean over all subjects' covariates, were they all at that level. The
        columns are ``estimate``, ``se``, ``lower``, ``upper`` and ``anchored_se``.
        """
        return tables.means(self._study, strategy, alpha)

    def selection_range(self, alpha: float = 0.05, *, level: Any = None) -> Range:
        """Return ``(lower, upper)``: the selection effects that the instrument allows.

        This confidence set holds with a weak instrument too. An end is then infinite,
        and both are NaN if the instrument rejects every effect.
        """
        place = None if level is None else self._study.levels.find(level)
        return self._study.selection_range(alpha, place)

    def selection_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return what the instrument says of each level of ``by``.

        The columns are the ``selection`` effect and its ``se``, the ``lower`` and
        ``upper`` ends of :meth:`selection_range`, and the ``statistic`` and ``pvalue``
        of the score test of MAR within that level.
        """
        return self._study.selection_effects(alpha)

    def bounds(
        self,
        term: str,
        low: float | None = None,
        high: float | None = None,
        alpha: float | None = None,
    ) -> Range:
        """Return ``(lower, upper)``: the term in the worst cases.

        Every missing outcome takes ``low`` or ``high``, whichever moves the term
        furthest. The defaults are the smallest and the largest observed outcome. The
        bounds assume nothing else. With ``alpha`` they allow for sampling error too,
        as the confidence interval of Imbens and Manski (2004).
        """
        return worst_cases.bounds(self._study, term, low, high, alpha)

    def lee_bounds(self, term: str, alpha: float | None = None) -> Range:
        """Return ``(lower, upper)``: Lee's (2009) bounds for two randomised groups.

        They bound the difference in means among those whose outcome would be observed
        in either group, if assignment moves everyone's being observed the same way.
        The group with more observed outcomes loses its highest or its lowest, until the
        shares are equal. The formula's other terms play no part. ``alpha`` is as in
        :meth:`bounds`.
        """
        return worst_cases.lee_bounds(self._study, term, alpha)

    def weights(self, *, shift: Any = None, selection: Any = None) -> pd.Series:
        """Return weights with which the rows with an outcome stand for all in use.

        They include any sampling weights, and are zero for every other row of the
        data; with visits there is one for each subject. The default departure is that
        of :attr:`adjusted`, or else MAR. A model that takes the weights as known does
        not allow for the uncertainty of an estimated selection effect.
        """
        departure = self._study.departure(shift, selection)
        return completing.weights(self._study, departure, self._data)

    def impute(
        self,
        n_imputations: int = 20,
        rng: Any = 0,
        *,
        shift: Any = None,
        selection: Any = None,
        strategy: Any = None,
    ) -> list[pd.DataFrame]:
        """Return copies of the data with the missing outcomes drawn, for :func:`pool`.

        The draws carry the uncertainty of the models behind them. The default departure
        is that of :attr:`adjusted`, with its uncertainty, or else MAR. Rows that are
        not in use stay as they are. With visits, a frame has a row for each subject, at
        the visit analysed. If the outcome is a one-to-one function of one incomplete
        column, as ``log(y)`` and ``I(y - baseline)`` are, that column is filled;
        otherwise a warning says what to use. The frames may take 2 GiB together.
        """
        study = self._study
        departure = study.departure(shift, selection, strategy)
        completing.check_size(study.design, self._data, n_imputations)
        if isinstance(study.estimator, ConditionalMeans):
            draws = study.estimator.impute(departure or MAR, n_imputations, rng)
        else:
            draws = completing.imputations(study, departure, n_imputations, rng)
        return completing.completed_frames(study.design, self._data, draws)
