"""The test of MAR: from a design to the frozen record of its fit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mnartest._analyses import notes
from mnartest._analyses.adjusted import (
    SCORES_NOTE,
    AdjustedFit,
    fit_adjusted,
    fit_respondents,
    instrument_test,
    on_scores,
    regression_from,
)
from mnartest._analyses.catalogue import CHI_SQUARE_TESTS, described
from mnartest._analyses.estimates import (
    ChiSquareTest,
    Coefficients,
    two_sided_pvalue,
)
from mnartest._analyses.settings import FitOptions, engine_options
from mnartest._base.errors import Note, issue_warnings
from mnartest._base.progress import Progress
from mnartest._core.departure.adjustment import Adjustment
from mnartest._core.departure.effects import Effects, adjust, estimate_effects
from mnartest._core.departure.regression import Regression
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.engine import STAGES, Analysis, Options, analyse
from mnartest._core.inference.health import Health, examine
from mnartest._core.mar.propensity import Propensity
from mnartest._core.mar.separation import Separation
from mnartest._core.numerics.blocks import Floats, computing
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._design.design import Design

_ESTIMATORS = {
    "ipw": "inverse probability weighting",
    "complete-case": "complete cases",
}
# A difference with a smaller standard error, as a share of the MAR estimate's, is
# rounding error: the two estimators coincide.
_COINCIDE = 3e-4


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked design, ready to be fitted with any options.

    Attributes
    ----------
    design : the user's rows and names.
    sample : the same rows in working form.
    model : the family and link asked for.
    fixed_alpha : the negative binomial's alpha, if a statsmodels family fixes it.
    notes : what the user has already been told.
    """

    design: Design
    sample: Sample
    model: OutcomeModel
    fixed_alpha: float | None
    notes: tuple[Note, ...]


def pose(design: Design, model: OutcomeModel, fixed_alpha: float | None) -> Problem:
    """Check the design against the family, and issue the warnings so far."""
    found = (
        *design.notes,
        *notes.check_outcome(design, model),
        *notes.check_covariates(design),
    )
    with computing():
        sample = design.to_sample()
    issue_warnings(found)
    return Problem(design, sample, model, fixed_alpha, found)


@dataclass(frozen=True, eq=False)
class FittedTest:
    """Everything that a fit yields. Other analyses and all presentation start here.

    The properties are worked out on first use, as simulations never ask for most.

    Attributes
    ----------
    design : the user's rows and names.
    analysis : the stages, with the outcome model as it was really used.
    health : the figures behind the diagnostics.
    notes : every warning and remark.
    """

    design: Design
    analysis: Analysis
    health: Health
    notes: tuple[Note, ...]

    @property
    def family(self) -> str:
        return self.analysis.model.family.name

    @property
    def link(self) -> str:
        return self.analysis.model.link.name

    @property
    def nobs(self) -> int:
        return self.analysis.sample.n

    @property
    def nobs_observed(self) -> int:
        return self.analysis.sample.n_observed

    @property
    def robust_pvalue(self) -> float:
        return self.analysis.robust_pvalue

    @property
    def df(self) -> float:
        """The degrees of freedom of every interval."""
        return self.design.variance.df

    @cached_property
    def tests(self) -> dict[str, ChiSquareTest]:
        return {
            name: described(kind.of(self.analysis), kind.null)
            for name, kind in CHI_SQUARE_TESTS.items()
        }

    @cached_property
    def mar(self) -> Coefficients:
        fit, estimator = self.analysis.mar, _ESTIMATORS[self.analysis.options.estimator]
        return self._coefficients(f"MAR, by {estimator}", fit.theta, fit.influence)

    @cached_property
    def mnar(self) -> Coefficients:
        fit, method = self.analysis.mnar, "MNAR, by pseudo-likelihood"
        if fit.form != "full":
            method += " (one step)"
        return self._coefficients(method, fit.theta, fit.influence)

    def _coefficients(
        self, method: str, theta: Floats, influence: Floats
    ) -> Coefficients:
        sample, (beta, lam) = self.analysis.sample, self.analysis.model.split(theta)
        inner = sample.variance.covariance(influence[: len(beta)])
        separation = Separation.of(sample, self.analysis.model, self.analysis.mar)
        return Coefficients(
            method,
            self.design.exog_names,
            sample.coding @ beta,
            sample.coding @ inner @ sample.coding.T
            + separation.covariance(sample.coding),
            self.df,
            float(np.exp(lam)),
        )

    @cached_property
    def W(self) -> Floats:
        coding = self.analysis.sample.coding
        matrix = coding @ self.analysis.hausman.W @ coding.T
        return (matrix + matrix.T) / 2

    @cached_property
    @computing()
    def adjustment(self) -> Adjustment:
        """The one solution that the effects and the instrument-based fit share."""
        return adjust(self.analysis, on_scores(self.analysis.model))

    @cached_property
    @computing()
    def effects(self) -> Effects:
        return estimate_effects(self.adjustment)

    @cached_property
    @computing()
    def regression(self) -> Regression:
        """The test's own regression, as it is fitted under a departure from MAR."""
        analysis = self.analysis
        if self.adjusted_is_comparable:
            return regression_from(analysis.sample, analysis.model, analysis.mar)
        return fit_respondents(analysis.sample, on_scores(analysis.model), None)[0]

    @cached_property
    @computing()
    def adjusted_fit(self) -> AdjustedFit:
        """The instrument-based estimates, with their influence values and notes."""
        coding, names = self.analysis.sample.coding, self.design.exog_names
        fit = fit_adjusted(self.adjustment, self.regression, coding, names)
        if self.adjusted_is_comparable:
            return fit
        return replace(fit, notes=(SCORES_NOTE, *fit.notes))

    @property
    def adjusted(self) -> Coefficients:
        return self.adjusted_fit.coefficients

    @property
    def adjusted_is_comparable(self) -> bool:
        """Whether the instrument-based estimates are on the scale of the others."""
        return on_scores(self.analysis.model) is self.analysis.model

    @cached_property
    @computing()
    def instrument_test(self) -> ChiSquareTest:
        return instrument_test(self.adjustment)

    @computing()
    def selection_interval(self, alpha: float) -> tuple[float, float]:
        """Return Wald's interval, or with a weak instrument the effects it allows."""
        return self.adjustment.interval(0, alpha)

    @cached_property
    def differences(self) -> dict[str, Floats]:
        """The columns of :meth:`comparison` that the Hausman test's two fits give."""
        mar, mnar = self.mar, self.mnar
        difference = mnar.params - mar.params
        error = np.sqrt(np.maximum(self.W.diagonal(), 0) / self.nobs)
        with np.errstate(all="ignore"):
            z = np.where(error > _COINCIDE * mar.bse, difference / error, np.nan)
            relative = difference / mar.params
        return {
            "mar": mar.params,
            "mar_se": mar.bse,
            "mnar": mnar.params,
            "mnar_se": mnar.bse,
            "difference": difference,
            "difference_se": error,
            "z": z,
            "pvalue": two_sided_pvalue(z, self.df),
            "relative_bias": relative,
        }

    def comparison(self) -> pd.DataFrame:
        """See :meth:`MARTestResults.comparison`."""
        table = pd.DataFrame(self.differences, list(self.mar.names))
        if not self.adjusted_is_comparable:
            return table.assign(adjusted=np.nan, adjusted_se=np.nan)
        return table.assign(
            adjusted=self.adjusted.params, adjusted_se=self.adjusted.bse
        )


def _options(problem: Problem, asked: FitOptions) -> Options:
    if problem.fixed_alpha and asked.scale == "auto":
        asked = replace(asked, scale=problem.fixed_alpha)
    return engine_options(problem.sample, problem.model, asked)


@contextmanager
def _explaining(problem: Problem) -> Iterator[None]:
    try:
        yield
    except DegenerateFit as failure:
        raise notes.explain(failure, problem.design, problem.model.link.name) from None


def run_test(
    problem: Problem, asked: FitOptions, propensity: Propensity | None = None
) -> FittedTest:
    """``propensity`` is the response model of an earlier fit to the same problem."""
    design, sample, model = problem.design, problem.sample, problem.model
    options = _options(problem, asked)
    early = notes.before_fit(sample, options)
    issue_warnings(early)
    with Progress(STAGES, "mnartest", "step") as progress, computing(progress.advance):
        with _explaining(problem):
            analysis = analyse(sample, model, options, progress.begin, propensity)
        health = examine(analysis)
        late = notes.after_fit(analysis, health, design)
    issue_warnings(late)
    return FittedTest(design, analysis, health, (*problem.notes, *early, *late))


def robust_test(problem: Problem) -> FittedTest:
    """Run the robust test alone, with no notes. The rest is computed if it is read."""
    options = _options(problem, FitOptions())
    with computing(), _explaining(problem):
        analysis = Analysis(problem.sample, problem.model, options)
        _ = analysis.robust
        analysis.release()
        return FittedTest(problem.design, analysis, examine(analysis), ())
