"""The record of a sensitivity analysis, and its fit under any one departure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnartest._analyses.adjusted import (
    AdjustedFit,
    fit_adjusted,
    instrument_test,
)
from mnartest._analyses.estimates import ChiSquareTest, Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.sensitivity.estimators import (
    MAR,
    SELECTION,
    SHIFT,
    ConditionalMeans,
    Departure,
    DoublyRobust,
    Estimator,
    fit_cases,
)
from mnartest._analyses.sensitivity.trial import Strategy, Trial
from mnartest._analyses.sensitivity.variables import Levels
from mnartest._analyses.term import Reading, Term
from mnartest._base.checks import check_choice, check_flag, check_share, finite
from mnartest._base.errors import MNARTestError, Note
from mnartest._core.departure.adjustment import Adjustment
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.check import check_mar
from mnartest._core.departure.regression import Regression
from mnartest._core.departure.selection import Selection
from mnartest._core.departure.working import WorkingFit, WorkingModel
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.numerics.blocks import Floats, computing
from mnartest._core.sample.rows import Sample
from mnartest._design.columns import Mask
from mnartest._design.design import Design


class Range(NamedTuple):
    """Two ends. Either may be infinite, and both are NaN if nothing lies between."""

    lower: float
    upper: float

    def __repr__(self) -> str:
        return f"Range(lower={self.lower:.4g}, upper={self.upper:.4g})"


@dataclass(frozen=True)
class Request:
    """What the user asked for. ``mnartest.sensitivity`` documents each option.

    Attributes
    ----------
    model, fixed_alpha : the family and link, and the alpha that the family fixes.
    formula : the analysis model, or None for the test's.
    by, auxiliary, instrument, dependence, family, link : as given, or None.
    direct_effect, visit, estimator, reference, same_covariance : as given.
    test : the test that it follows, if it does.
    """

    model: OutcomeModel
    fixed_alpha: float | None = None
    formula: str | None = None
    by: str | None = None
    auxiliary: Any = None
    instrument: Any = None
    dependence: Any = None
    family: Any = None
    link: Any = None
    direct_effect: float = 0.0
    visit: Any = None
    estimator: str | None = None
    reference: Any = None
    same_covariance: bool = True
    test: FittedTest | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.by, str | None):
            raise MNARTestError(
                f"by must be the name of one column, such as 'arm'; got {self.by!r}."
            )
        check_flag(self.same_covariance, "same_covariance")
        if self.estimator is not None:
            check_choice(self.estimator, "estimator", ("mmrm",))
        elif self.reference is not None:
            raise needs_mixed_model("reference=")
        elif not self.same_covariance:
            raise needs_mixed_model("same_covariance=")
        if finite(self.direct_effect, "direct_effect") < 0:
            raise MNARTestError(
                "direct_effect bounds an effect of either sign, so it cannot be "
                f"negative; got {self.direct_effect:g}. Give its size."
            )

    @property
    def known_lam(self) -> float | None:
        return math.log(self.fixed_alpha) if self.fixed_alpha else None

    def options(self) -> dict[str, Any]:
        """Return the keywords that were given, other than the family and the link."""
        others = ("model", "fixed_alpha", "formula", "family", "link", "test")
        return {
            each.name: value
            for each in fields(self)
            if each.name not in others
            and (value := getattr(self, each.name)) is not each.default
            and (each.default is None or value != each.default)
        }


@dataclass(frozen=True, eq=False)
class Study:
    """A regression, and all that is needed to fit it under a departure from MAR.

    Attributes
    ----------
    request : what was asked for.
    design : the analysis model's rows and names.
    context : the same rows with every variable that informs the missing outcomes.
    auxiliary : the designs of the auxiliary terms.
    levels : the groups in which the departure may differ.
    sample, regression : the analysis model's rows and columns in the core's form.
    selection : the form of a selection effect.
    estimator : fits the regression under a departure.
    adjustment : what the instrument says, or None if there is none.
    test : the test of the instrument that was run or reused, or None.
    cases : the fit to the rows with an outcome. It is None, and waits to be asked for,
        if the regression is the test's own.
    setup_notes : on the rows, the variables and that fit.
    known : the points of curves found so far.
    """

    request: Request
    design: Design
    context: Design
    auxiliary: tuple[Design, ...]
    levels: Levels
    sample: Sample
    regression: Regression
    selection: Selection
    estimator: Estimator
    adjustment: Adjustment | None
    test: FittedTest | None
    cases: Coefficients | None
    setup_notes: tuple[Note, ...]
    known: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def df(self) -> float:
        return self.estimator.df

    @property
    def model(self) -> OutcomeModel:
        """The family and link that are fitted: linear for an ordinal outcome."""
        return self.regression.model

    @cached_property
    def missing(self) -> Mask:
        """In the design's order, as the weights are."""
        return np.isnan(self.design.endog)

    @cached_property
    def weights(self) -> Floats:
        """The sampling weights, with mean one."""
        return self.sample.in_user_order(self.sample.weights)

    @property
    def nobs(self) -> int:
        return self.sample.n

    @property
    def nobs_observed(self) -> int:
        return self.sample.n_observed

    @cached_property
    def is_binary(self) -> bool:
        return bool(((self.sample.y == 0) | (self.sample.y == 1)).all())

    @cached_property
    def units(self) -> dict[str, float]:
        """On each scale, a departure that is large, but not absurd."""
        link, y, shift = self.model.link, self.sample.y, 1.0
        if not link.unitless:
            slope = link.curve(link.of_mean(np.array([y.mean()])))[1]
            shift = float(y.std() / np.abs(slope).max())
        return {SHIFT: shift, SELECTION: 1 / self.selection.unit}

    @property
    def _doubly_robust(self) -> DoublyRobust:
        if isinstance(self.estimator, DoublyRobust):
            return self.estimator
        raise MNARTestError(
            "The mixed model fills in the missing outcomes, and gives no weights. Use "
            "impute(), or leave out estimator='mmrm'."
        )

    @property
    def working(self) -> WorkingModel:
        return self._doubly_robust.working

    def working_fit(self, departure: Departure) -> tuple[WorkingFit, Any]:
        return self._doubly_robust.working_fit(departure)

    @property
    def trial(self) -> Trial | None:
        estimator = self.estimator
        return estimator.trial if isinstance(estimator, ConditionalMeans) else None

    def mixed(self, what: str) -> Trial:
        """Return the trial, or say that ``what`` needs one."""
        if self.trial is None:
            raise needs_mixed_model(what)
        return self.trial

    @property
    def default_scale(self) -> str:
        """A ``dependence`` bears on selection effects alone."""
        return SHIFT if self.request.dependence is None else SELECTION

    @property
    def auxiliary_names(self) -> list[str]:
        """The covariates that inform the missing outcomes but not the regression."""
        own = {*self.design.covariate_names, *self.design.instrument_names}
        return [name for name in self.context.covariate_names if name not in own]

    @cached_property
    def complete_case(self) -> Coefficients:
        return self.cases or self._fit_cases(self.design, self.sample, "complete cases")

    def _fit_cases(self, design: Design, sample: Sample, method: str) -> Coefficients:
        lam = self.request.known_lam
        if lam is None and self.test is not None and self.cases is None:
            lam = self.test.analysis.options.known_lam  # this is the test's regression
        with computing():
            return fit_cases(design, sample, self.model, lam, method)[1]

    @cached_property
    def mar(self) -> tuple[Coefficients, list[Note]]:
        return self.at(MAR)

    @cached_property
    def adjusted(self) -> AdjustedFit | None:
        if self.adjustment is None:
            return None
        return self._adjusted(self.sample.coding, self.design.exog_names)

    def instrument_based(self, term: Term) -> Reading | None:
        """A contrast needs its own fit, as each interval is widened by itself."""
        if self.adjusted is None:
            return None
        if term.place is not None:
            return term.read(self.adjusted.coefficients)
        fit = self._adjusted(term.weights[None] @ self.sample.coding, [term.name])
        return Term.at([term.name], 0).read(fit.coefficients)

    def _adjusted(self, coding: Floats, names: Sequence[str]) -> AdjustedFit:
        where = [self.levels.where(place) for place in range(len(self.levels))]
        with computing():
            return fit_adjusted(
                self.instrumented(), self.regression, coding, names, where
            )

    @cached_property
    def instrument_test(self) -> ChiSquareTest | None:
        if self.adjustment is None:
            return None
        with computing():
            return instrument_test(self.adjustment)

    @property
    def notes(self) -> tuple[Note, ...]:
        adjusted = () if self.adjusted is None else self.adjusted.notes
        return (*self.setup_notes, *self.mar[1], *adjusted)

    def missing_as(self, value: float) -> Coefficients:
        """Return the fit with every missing outcome set to one value, as to failure."""
        design = replace(self.design, endog=np.nan_to_num(self.design.endog, nan=value))
        method = f"missing counted as {value:g}"
        return self._fit_cases(design, design.to_sample(), method)

    def identifies(self, term: Term) -> bool:
        """Say whether separation leaves the term an estimate that means something."""
        return not self.regression.separation.affects(term.weights @ self.sample.coding)

    def term(self, given: Any) -> Term:
        is_read = isinstance(given, Term)
        return given if is_read else Term.of(self.design.exog_names, given)

    def strategy(self, given: Any) -> Strategy | None:
        """Check a strategy as users give it. MAR becomes None."""
        if given is None or isinstance(given, Strategy):
            return given
        if isinstance(given, str) and given.upper() == "MAR":
            return None
        return self.mixed("strategy=").strategy(given)

    def departure(
        self, shift: Any, selection: Any, strategy: Any = None
    ) -> Departure | None:
        """Check a departure as users give it. None means that they gave none."""
        if shift is not None and selection is not None:
            raise MNARTestError(
                "Give a shift or a selection, not both: they are two scales for the "
                "same departure from MAR."
            )
        scale, given = (SELECTION, selection) if shift is None else (SHIFT, shift)
        if given is None and strategy is None:
            return None
        sizes = np.zeros(len(self.levels))
        if isinstance(given, Mapping | pd.Series):
            for level, size in given.items():
                sizes[self.levels.find(level)] = finite(size, scale)
        elif given is not None:
            sizes[:] = finite(given, scale)
        return Departure(scale, sizes, self.strategy(strategy))

    def at(self, departure: Departure) -> tuple[Coefficients, list[Note]]:
        """Return the fit with its notes. It is NaN if it cannot be solved."""
        method, names = self._in_words(departure), self.design.exog_names
        what = "these estimates" if departure.sizes.any() else "the MAR estimates"
        with computing():
            try:
                params, covariance = self.estimator.fit(departure, np.eye(len(names)))
                notes = self.estimator.notes(departure, what)
            except Unsolvable:
                covariance = np.full((len(names), len(names)), np.nan)
                params, notes = covariance[0], [unsolvable_note(method)]
        kind = "jackknife" if self.trial else None
        fit = Coefficients(
            method, names, params, covariance, self.df, covariance_type=kind
        )
        return fit, notes

    def _in_words(self, departure: Departure) -> str:
        sizes, strategy = departure.sizes, departure.strategy
        start = "MAR" if strategy is None else f"the strategy {strategy}"
        if not sizes.any():
            return start
        noun = "a shift" if departure.scale == SHIFT else "a selection effect"
        noun = noun if strategy is None else f"{start} and {noun}"
        if not np.ptp(sizes):
            return f"{noun} of {sizes[0]:g}"
        places = np.flatnonzero(sizes).tolist()
        return f"{noun} of " + ", ".join(
            f"{sizes[k]:g}{self.levels.where(k)}" for k in places
        )

    def instrumented(self) -> Adjustment:
        if self.adjustment is not None:
            return self.adjustment
        if self.design.visits is not None:
            raise MNARTestError(
                "With repeated visits an instrument does not bound the departure at "
                "the one analysed. Use mar_test, which tests each visit in turn."
            )
        raise MNARTestError(
            "Only an instrument can say which departures are plausible, and this "
            "analysis has none. Give instrument=, or start from mar_test(...)."
        )

    @cached_property
    def _pooled(self) -> Adjustment:
        """The adjustment with one selection effect for every level."""
        adjustment = self.instrumented()
        return adjustment if len(self.levels) == 1 else adjustment.pooled()

    def selection_range(self, alpha: float, level: int | None) -> Range:
        """With no level, the range is that of an effect which all levels share."""
        check_share(alpha)
        with computing():
            if level is None:
                return Range(*self._pooled.allowed(0, alpha))
            return Range(*self.instrumented().allowed(level, alpha))

    def selection_effects(self, alpha: float) -> pd.DataFrame:
        """See :meth:`SensitivityResults.selection_effects`."""
        check_share(alpha)
        adjustment, rows = self.instrumented(), []
        with computing():
            found = adjustment.selection
            for level in range(len(self.levels)):
                error = math.sqrt(found.covariance[level, level])
                effect = (found.estimates[level], error)
                if level not in adjustment.instrument.free:
                    effect = (math.nan, math.nan)
                test = check_mar(adjustment.instrument, level)
                ends = adjustment.allowed(level, alpha)
                rows.append((*effect, *ends, test.statistic, test.pvalue))
        columns = ["selection", "se", "lower", "upper", "statistic", "pvalue"]
        index = pd.Index(self.levels.labels, name=self.levels.name)
        return pd.DataFrame(rows, index, columns)


def unsolvable_note(departure: str) -> Note:
    return Note(
        f"There is no estimate under {departure}, so it is NaN. Either no observed "
        "outcomes are left to stand in for the missing ones, or the regression has no "
        "finite solution. Try a smaller departure, a shift, or bounds()."
    )


def needs_mixed_model(what: str) -> MNARTestError:
    return MNARTestError(
        f"{what} needs the mixed model, for a continuous outcome with repeated visits. "
        "Give estimator='mmrm' to sensitivity(), with subject= and time=."
    )
