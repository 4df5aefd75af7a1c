"""The ways to fit a regression under a departure from MAR.

Curves, tipping points and all that is shown use an ``Estimator``'s few methods alone.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mnartest._analyses.adjusted import fit_respondents, overlap_notes
from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.notes import explain
from mnartest._analyses.sensitivity.trial import Strategy, Trial
from mnartest._analyses.separation import separation_note
from mnartest._base.errors import Note
from mnartest._core.departure.estimate import estimate, shifted
from mnartest._core.departure.regression import Regression
from mnartest._core.departure.working import WorkingFit, WorkingModel
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.numerics.blocks import Codes, Floats, computing
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._design.design import Design

SHIFT, SELECTION = "shift", "selection"
_UNCONVERGED_NOTE = Note(
    "The regression did not converge among the complete cases, so its coefficients and "
    "tipping points mean little. Merge sparse levels, or use fewer terms."
)


@dataclass(frozen=True, eq=False)
class Departure:
    """How the missing outcomes differ from what MAR predicts.

    Attributes
    ----------
    scale : SHIFT or SELECTION.
    sizes : one for each level of ``by``, or else for each of ``patterns``.
    strategy : the mixed model's strategy, to which the sizes add. None is MAR.
    patterns : in place of the levels, multiples of a shift for each row of the design.
    """

    scale: str
    sizes: Floats
    strategy: Strategy | None = None
    patterns: tuple[Floats, ...] = ()

    def by_row(self, levels: Codes, order: Codes | slice = slice(None)) -> Any:
        """Return the size for each row in ``order``, or one number for them all."""
        if not self.sizes.any() or not (self.patterns or np.ptp(self.sizes)):
            return self.sizes[0]
        if not self.patterns:
            return self.sizes[levels[order]]
        return self.sizes @ np.array([rows[order] for rows in self.patterns])


MAR = Departure(SHIFT, np.zeros(1))


class Estimator(Protocol):
    """Each method raises ``Unsolvable`` if the departure is too extreme."""

    @property
    def df(self) -> float:
        """The degrees of freedom of its tests."""

    def fit(self, departure: Departure, combinations: Floats) -> tuple[Floats, Floats]:
        """Return estimates of combinations of the coefficients, and the covariance."""

    def missing_means(self, departure: Departure) -> Floats:
        """Return the mean of each missing outcome, in the design's order."""

    def notes(self, departure: Departure, what: str) -> list[Note]:
        """Return the limits of the estimates, which are called ``what``."""


@dataclass(eq=False)
class DoublyRobust:
    """The default: models of the odds of being missing and of the missing mean.

    Attributes
    ----------
    regression, working : the analysis model, and those two models.
    coding : turns the regression's coefficients into the user's.
    levels : each row's level of ``by``, in the design's order.
    """

    regression: Regression
    working: WorkingModel
    coding: Floats
    levels: Codes
    _latest: WorkingFit | None = field(default=None, repr=False)  # to start the next

    @property
    def df(self) -> float:
        return self.working.sample.variance.df

    def working_fit(self, departure: Departure) -> tuple[WorkingFit, Any]:
        """Return the two models' fit, and each row's shift in the sample's order."""
        if departure.scale == SELECTION:
            self._latest = self.working.at(departure.sizes, self._latest)
            return self._latest, 0.0
        order = self.working.sample.order
        return self.working.mar, departure.by_row(self.levels, order)

    def fit(self, departure: Departure, combinations: Floats) -> tuple[Floats, Floats]:
        working_fit, shift = self.working_fit(departure)
        fit = estimate(self.regression, working_fit, combinations @ self.coding, shift)
        return fit.estimates, fit.covariance

    def missing_means(self, departure: Departure) -> Floats:
        working_fit, shift = self.working_fit(departure)
        unseen = self.working.calibration.unseen
        shift = shift[unseen] if np.ndim(shift) else shift
        return shifted(self.regression.model, working_fit, shift, unseen).mean

    def notes(self, departure: Departure, what: str) -> list[Note]:
        return overlap_notes(self.working_fit(departure)[0], what)


@dataclass(frozen=True, eq=False)
class ConditionalMeans:
    """``estimator="mmrm"``: each missing outcome is its mean in a mixed model."""

    trial: Trial
    levels: Codes

    @property
    def df(self) -> float:
        return self.trial.df

    def _arguments(self, departure: Departure) -> dict[str, Any]:
        """Return the departure as the trial's methods take it."""
        return {
            "strategy": departure.strategy or self.trial.strategy(),
            SHIFT: 0.0,
            SELECTION: 0.0,
        } | {departure.scale: departure.by_row(self.levels)}

    def fit(self, departure: Departure, combinations: Floats) -> tuple[Floats, Floats]:
        return self.trial.fit(combinations=combinations, **self._arguments(departure))

    def missing_means(self, departure: Departure) -> Floats:
        given = self._arguments(departure)
        mean, variance = self.trial.completed(given["strategy"])
        moved = mean + given[SHIFT] - given[SELECTION] * variance
        return moved[np.isnan(self.trial.design.endog)]

    def notes(self, departure: Departure, what: str) -> list[Note]:
        return []

    def impute(self, departure: Departure, count: int, rng: Any) -> list[Floats]:
        with computing():
            return self.trial.impute(count=count, rng=rng, **self._arguments(departure))


def fit_cases(
    design: Design,
    sample: Sample,
    model: OutcomeModel,
    known_lam: float | None,
    method: str = "complete cases",
) -> tuple[Regression, Coefficients, list[Note]]:
    """Fit the rows with an outcome. The regression starts other fits from there."""
    count, coding = len(sample.x), sample.coding
    try:
        regression, fit = fit_respondents(sample, model, known_lam)
    except DegenerateFit as failure:
        raise explain(failure, design, model.link.name) from None
    params, names = coding @ fit.theta[:count], design.exog_names
    covariance = coding @ sample.variance.covariance(fit.influence[:count]) @ coding.T
    notes = [] if fit.converged else [_UNCONVERGED_NOTE]
    if separation := regression.separation:
        covariance += separation.covariance(coding)
        notes = [separation_note(separation, coding, names)]
    coefficients = Coefficients(method, names, params, covariance, design.variance.df)
    return regression, coefficients, notes
