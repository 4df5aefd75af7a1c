"""The record of a sensitivity analysis, and its fit under any one departure."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnartest._analyses.adjusted import (
    AdjustedFit,
    fit_adjusted,
    instrument_test,
    overlap_notes,
)
from mnartest._analyses.estimates import ChiSquareTest, Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.sensitivity.variables import Levels
from mnartest._base.checks import check_share
from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import listing, nearest
from mnartest._core.departure.adjustment import Adjustment
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.check import check_mar
from mnartest._core.departure.estimate import Estimate, estimate
from mnartest._core.departure.regression import Regression
from mnartest._core.departure.working import WorkingFit, WorkingModel
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.numerics.blocks import Floats, computing
from mnartest._design.design import Design

SHIFT, SELECTION = "shift", "selection"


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
    test: FittedTest | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.by, str | None):
            raise MNARTestError(
                f"by must be the name of one column, such as 'arm'; got {self.by!r}."
            )


@dataclass(frozen=True, eq=False)
class Departure:
    """``scale`` is SHIFT or SELECTION, and ``sizes`` has one entry for each level."""

    scale: str
    sizes: Floats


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
    coding : turns the regression's coefficients into the user's.
    regression, working : the analysis model, and the models of the missing outcomes.
    adjustment : what the instrument says, or None if there is none.
    complete_case : the fit to the rows with an outcome.
    setup_notes : on the rows, the variables and that fit.
    known : points of curves found so far, and the latest fit to start the next from.
    """

    request: Request
    design: Design
    context: Design
    auxiliary: tuple[Design, ...]
    levels: Levels
    coding: Floats
    regression: Regression
    working: WorkingModel
    adjustment: Adjustment | None
    complete_case: Coefficients
    setup_notes: tuple[Note, ...]
    known: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def df(self) -> float:
        return self.design.variance.df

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
    def mar(self) -> tuple[Coefficients, list[Note]]:
        return self.at(Departure(SHIFT, np.zeros(len(self.levels))))

    @cached_property
    def adjusted(self) -> AdjustedFit | None:
        if self.adjustment is None:
            return None
        where = [self.levels.where(place) for place in range(len(self.levels))]
        names = self.design.exog_names
        with computing():
            return fit_adjusted(
                self.adjustment, self.regression, self.coding, names, where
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

    def term(self, given: Any) -> int:
        """Return a coefficient's place, from its name or that of its only variable."""
        names = self.design.exog_names
        if isinstance(given, str) and given in names:
            return names.index(given)
        variable = re.escape(str(given))
        factor = re.compile(rf"({variable}|[\w.]+\({variable}(,.*)?\))\[[^]]*\]")
        found = [place for place, name in enumerate(names) if factor.fullmatch(name)]
        if len(found) == 1:
            return found[0]
        close = None if found else nearest(str(given), names)
        raise MNARTestError(
            f"There is no single coefficient called {given!r}. "
            + (f"Did you mean {close!r}? " if close else "")
            + f"Choose from {listing([names[j] for j in found] or names, 12)}."
        )

    def departure(self, shift: Any, selection: Any) -> Departure | None:
        """Check a departure as users give it. None means that they gave none."""
        if shift is not None and selection is not None:
            raise MNARTestError(
                "Give a shift or a selection, not both: they are two scales for the "
                "same departure from MAR."
            )
        scale, given = (SELECTION, selection) if shift is None else (SHIFT, shift)
        if given is None:
            return None
        if not isinstance(given, Mapping | pd.Series):
            return Departure(scale, np.full(len(self.levels), finite(given, scale)))
        sizes = np.zeros(len(self.levels))
        for level, size in given.items():
            sizes[self.levels.find(level)] = finite(size, scale)
        return Departure(scale, sizes)

    def working_fit(self, departure: Departure) -> tuple[WorkingFit, Any]:
        """Return the working fit, and each row's shift. It may be ``Unsolvable``."""
        sizes = departure.sizes
        if departure.scale == SELECTION:
            self.known["latest"] = self.working.at(sizes, self.known.get("latest"))
            return self.known["latest"], 0.0
        rows = sizes[self.working.selection.levels] if np.ptp(sizes) else sizes[0]
        return self.working.mar, rows

    def fit(self, departure: Departure, terms: slice = slice(None)) -> Estimate:
        working_fit, shift = self.working_fit(departure)
        return estimate(self.regression, working_fit, self.coding[terms], shift)

    def at(self, departure: Departure) -> tuple[Coefficients, list[Note]]:
        """Return the fit with its notes. It is NaN if it cannot be solved."""
        method, count = self._in_words(departure), len(self.coding)
        what = "these estimates" if departure.sizes.any() else "the MAR estimates"
        with computing():
            try:
                working_fit, shift = self.working_fit(departure)
                fit = estimate(self.regression, working_fit, self.coding, shift)
            except Unsolvable:
                params, spread = np.full(count, np.nan), np.full((count, count), np.nan)
                notes = [unsolvable_note(method)]
            else:
                params = fit.estimates
                spread = self.working.sample.variance.covariance(fit.influence)
                notes = overlap_notes(working_fit, what)
        return Coefficients(
            method, self.design.exog_names, params, spread, self.df
        ), notes

    def _in_words(self, departure: Departure) -> str:
        sizes = departure.sizes
        if not sizes.any():
            return "MAR"
        noun = "a shift" if departure.scale == SHIFT else "a selection effect"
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
                "the last one. Use mar_test, which tests each visit in turn."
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


def finite(value: Any, name: str) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and math.isfinite(value):
        return float(value)
    raise MNARTestError(f"{name} must be a finite number; got {value!r}.")


def unsolvable_note(departure: str) -> Note:
    return Note(
        f"There is no estimate under {departure}, so it is NaN. Either no respondents "
        "are left to stand in for the missing outcomes, or the regression has no "
        "finite solution. Try a smaller departure, a shift, or bounds()."
    )
