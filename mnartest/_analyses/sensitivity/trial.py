"""The record of a trial whose missing outcomes a mixed model completes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.sensitivity.trial_design import Subjects
from mnartest._base.errors import MNARTestError, Note
from mnartest._base.parallel import entropy_from, generator_for
from mnartest._base.wording import listing
from mnartest._core.mixed.jackknife import Deletions, LeastSquares, covariance
from mnartest._core.mixed.reml import MixedFit
from mnartest._core.mixed.strategies import REFERENCE_BASED, STRATEGIES, Arm, Imputer
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.design import Design


class Strategy(NamedTuple):
    """A strategy's name or its column's, and a byte for each subject's strategy."""

    name: str
    codes: bytes

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Trial:
    """A mixed model, and the analysis of the outcomes that it completes.

    A ``shift`` or a ``selection`` is a number, or one for each row of the design.

    Attributes
    ----------
    design, subjects : the analysis at one visit, and the data of its rows.
    visits : the places in the schedule of the visits that the model has.
    model : the fit that completes the outcomes, with any auxiliary terms.
    mixed_model : the fit of the formula alone, at the visit analysed.
    reference, arm : the place of the reference level, and the subjects moved to it.
    df : infinite, since the jackknife's tests are normal, as in rbmi.
    """

    design: Design
    subjects: Subjects
    visits: Codes
    model: MixedFit
    mixed_model: Coefficients
    reference: int | None
    arm: Arm
    notes: tuple[Note, ...]
    df: float = math.inf
    _known: dict[Any, Imputer] = field(default_factory=dict, repr=False)

    @property
    def same_covariance(self) -> bool:
        return len(self.model.sigma) == 1

    @property
    def strategies(self) -> tuple[str, ...]:
        lacking = REFERENCE_BASED if self.reference is None else ()
        return tuple(name for name in STRATEGIES if name not in lacking)

    def strategy(self, given: Any = None) -> Strategy:
        """Check a strategy's name, or a column that holds one for each subject."""
        given, count = "MAR" if given is None else given, len(self.design.endog)
        if isinstance(given, str) and given.upper() in STRATEGIES:
            name, codes, names = given.upper(), np.zeros(count, int), [given.upper()]
        elif np.ndim(given) == 0 and str(given) not in self.subjects.table:
            raise MNARTestError(
                f"strategy must be one of {listing(STRATEGIES)}, or a column that "
                f"holds one of them for each subject; got {given!r}."
            )
        else:
            name, values = self.subjects.strategies(given)
            codes, found = pd.factorize(values.fillna("MAR"))
            names = found.tolist()
        if unknown := [n for n in names if n not in STRATEGIES]:
            raise MNARTestError(
                f"The strategies in {name!r} must be {listing(STRATEGIES)}, or blank "
                f"for MAR, but it holds {listing(unknown)}."
            )
        if needy := [n for n in names if n not in self.strategies]:
            raise MNARTestError(
                f"The strategy {needy[0]!r} needs a reference arm. Give by= and "
                "reference=, as in sensitivity(..., by='arm', reference='placebo')."
            )
        places = np.array([STRATEGIES.index(n) for n in names], np.int8)
        return Strategy(name, places[codes].tobytes())

    @cached_property
    def _shared(self) -> tuple[Deletions, LeastSquares]:
        exog = np.asarray(self.design.exog, dtype=float)
        return Deletions.of(self.model), LeastSquares(exog)

    @property
    def _endpoint(self) -> int:
        return int(np.searchsorted(self.visits, self.subjects.visits.endpoint))

    def _imputer(self, strategy: Strategy, visit: int | None = None) -> Imputer:
        """Only the endpoint's is kept, as curves and tipping points return to it."""
        visit = self._endpoint if visit is None else visit
        if (key := (strategy.codes, visit)) in self._known:
            return self._known[key]
        codes = np.frombuffer(strategy.codes, np.int8).astype(np.intp)
        imputer = Imputer(self.model, *self._shared, self.arm, codes, visit)
        if visit == self._endpoint:
            self._known[key] = imputer
        return imputer

    def completed(self, strategy: Strategy) -> tuple[Floats, Floats]:
        """Return the outcomes with conditional means filled in, and their variances."""
        return self._imputer(strategy).moments

    def _regress(
        self, strategy: Strategy, visit: int | None, anchored: bool, *departure: Any
    ) -> tuple[Floats, Floats]:
        """Return the coefficients, and how deleting each subject changes them.

        ``anchored`` holds each subject's difference from MAR fixed under deletions.
        """
        imputer = self._imputer(strategy, visit)
        shift, selection = departure or (0.0, 0.0)
        if not anchored:
            return imputer.regress(shift, selection)
        mar = self._imputer(self.strategy(), visit)
        mean, variance = imputer.moments
        return mar.regress(shift + mean - selection * variance - mar.moments[0])

    def fit(
        self,
        strategy: Strategy,
        combinations: Floats,
        shift: Any = 0.0,
        selection: Any = 0.0,
        anchored: bool = False,
    ) -> tuple[Floats, Floats]:
        """Return combinations of the coefficients, and their covariance."""
        estimates, changes = self._regress(strategy, None, anchored, shift, selection)
        return combinations @ estimates, covariance(changes @ combinations.T)

    def _over_visits(
        self, strategy: Strategy, rows: list[Floats]
    ) -> list[pd.DataFrame]:
        """Estimate at each visit the mean of each array's rows, times the coefficients.

        If there is a row for each subject, a deletion changes that mean too.
        """
        tables = np.empty((len(rows), len(self.visits), 3))
        for visit in range(len(self.visits)):
            for anchored in (False, True):
                estimates, changes = self._regress(strategy, visit, anchored)
                for table, x in zip(tables, rows, strict=True):
                    mean = x.mean(axis=0)
                    moved = (mean - x) / (len(changes) - 1)
                    change = changes @ mean + (moved * (estimates + changes)).sum(1)
                    error = math.sqrt(covariance(change[:, None]).item())
                    table[visit, [0, 1 + anchored]] = mean @ estimates, error
        columns = ["estimate", "se", "anchored_se"]
        return [pd.DataFrame(table, self._times, columns) for table in tables]

    @property
    def _times(self) -> pd.Index:
        return self.subjects.visits.times[self.visits]

    def by_visit(self, strategy: Strategy, weights: Floats) -> pd.DataFrame:
        """Return one combination of the coefficients at every visit."""
        return self._over_visits(strategy, [np.atleast_2d(weights)])[0]

    def means(self, strategy: Strategy) -> pd.DataFrame:
        """Return least-squares means: those of all subjects, were each at the level."""
        levels = self.subjects.levels
        if levels.name is not None:
            self.subjects.check_in_formula(self.design, "Means by level")
        rows = [self.subjects.exog_at(self.design, k) for k in range(len(levels))]
        tables = self._over_visits(strategy, rows)
        return pd.concat(tables, keys=levels.labels, names=[levels.name])

    def leavers(self, strategy: Strategy) -> pd.DataFrame:
        """Return the mean completed outcome, by level, last visit seen and visit.

        Those who were never seen have no last visit, and are left out.
        """
        levels, seen, times = self.subjects.levels, self.model.model.seen, self._times
        last = (seen * np.arange(1, len(times) + 1)).max(axis=1) - 1
        left = (last >= 0) & (last < len(times) - 1)
        paths = [self._imputer(strategy, t).moments[0] for t in range(len(times))]
        groups = pd.DataFrame(np.transpose(paths)[left]).groupby(
            [levels.codes[left], last[left]]
        )
        means, sizes = groups.mean(), groups.size()
        index = pd.MultiIndex.from_tuples(
            [(levels.labels[g], times[k], t) for g, k in means.index for t in times],
            names=[levels.name, "last_seen", times.name],
        )
        counts = np.repeat(sizes.to_numpy(), len(times))
        return pd.DataFrame({"subjects": counts, "mean": np.ravel(means)}, index)

    def impute(
        self, strategy: Strategy, shift: Any, selection: Any, count: int, rng: Any
    ) -> list[Floats]:
        """Return proper imputations of the outcomes at the visit analysed."""
        entropy, draw = entropy_from(rng), self._imputer(strategy).draw
        return [draw(shift, selection, generator_for(entropy, k)) for k in range(count)]
