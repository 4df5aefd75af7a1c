"""The missing outcomes at one visit, under each subject's strategy.

The strategies are those of Carpenter, Roger and Kenward (2013), and the imputer by
conditional means is that of Wolbers and others (2022).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mnartest._core.mixed.jackknife import Deletions, LeastSquares, bilinear
from mnartest._core.mixed.reml import MixedFit, members, precision
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.numerics.patterns import Gaps

STRATEGIES = ("MAR", "JR", "CR", "CIR", "LMCF")
REFERENCE_BASED = ("JR", "CR", "CIR")


class Arm(NamedTuple):
    """The subjects' covariates were they in the reference arm, and that arm's group."""

    z: Floats
    group: int


class _Conditional(NamedTuple):
    """An outcome's regression on the observed ones, and its residual variance.

    The derivatives are by the covariance's parameters, with a row for each.
    """

    weights: Floats
    variance: float
    d_weights: Floats
    d_variance: Floats


@dataclass(frozen=True, eq=False)
class _Cell:
    """Subjects with one pattern of gaps, one group and one strategy.

    Attributes
    ----------
    rows, seen : the subjects, and the visits at which they were seen.
    last : the last of those, or -1.
    groups : whose covariance holds up to that visit, and whose after it.
    before : the covariates that give their means up to it.
    now, carried : their mean at the visit to complete is ``B[visit] @ now``, plus
        ``B[last] @ carried``.
    """

    rows: Codes
    seen: Gaps
    last: int
    groups: tuple[int, int]
    before: Floats
    now: Floats
    carried: Floats

    def conditional(
        self, sigma: Floats, visit: int, directions: Floats
    ) -> _Conditional:
        """Regress on all visits up to the last seen, and those on the ones seen."""
        early, late = (sigma[g] for g in self.groups)
        d_early, d_late = (directions[:, g] for g in self.groups)
        w_seen = precision(early, self.seen)
        w_upto = precision(late, np.arange(len(late)) <= self.last)
        on_all, fill = late[visit] @ w_upto, early @ w_seen
        weights = on_all @ fill
        # The error has two independent parts: the visit's own, and that of the gaps.
        fresh, gaps = np.eye(len(late))[visit] - on_all, on_all - weights
        d_fresh, d_gaps = fresh @ d_late, gaps @ d_early
        return _Conditional(
            weights,
            float(fresh @ late @ fresh + gaps @ early @ gaps),
            d_fresh @ w_upto @ fill + d_gaps @ w_seen,
            d_fresh @ (fresh + 2 * w_upto @ early @ gaps) + d_gaps @ gaps,
        )

    def loadings(self, weights: Floats, visit: int) -> Floats:
        """Return the derivative of each conditional mean by ``B.ravel()``."""
        loadings = -weights[:, None] * self.before[:, None]
        loadings[:, visit] += self.now
        loadings[:, max(self.last, 0)] += self.carried
        return loadings.reshape(len(self.rows), -1)


@dataclass(frozen=True, eq=False)
class Imputer:
    """One visit's outcomes, with each missing one replaced by its conditional mean.

    Attributes
    ----------
    fit, deletions : the mixed model, and how it changes without each subject.
    analysis : the regression of the completed outcomes.
    reference : the arm that the strategies refer to.
    strategy : each subject's, as a place in STRATEGIES.
    visit : the visit's place.
    """

    fit: MixedFit
    deletions: Deletions
    analysis: LeastSquares
    reference: Arm
    strategy: Codes
    visit: int

    @property
    def missing(self) -> Gaps:
        return ~self.fit.model.seen[:, self.visit]

    @cached_property
    def _cells(self) -> list[_Cell]:
        rows = np.flatnonzero(self.missing)
        codes = self.fit.model.pattern * len(STRATEGIES) + self.strategy
        return [self._cell(rows[places]) for places in members(codes[rows])]

    def _cell(self, rows: Codes) -> _Cell:
        model, first = self.fit.model, rows[0]
        last = int(np.flatnonzero(model.seen[first]).max(initial=-1))
        name = STRATEGIES[self.strategy[first]] if last < self.visit else "MAR"
        own, ref = model.z[rows], self.reference.z[rows]
        mine, theirs, none = model.group[first], self.reference.group, 0 * own
        form = {
            "MAR": ((mine, mine), own, own, none),
            "JR": ((mine, theirs), own, ref, none),
            "CR": ((theirs, theirs), ref, ref, none),
            "CIR": ((mine, theirs), own, ref, own - ref if last >= 0 else none),
            "LMCF": ((mine, mine), own, none, own),
        }
        return _Cell(rows, model.seen[first], last, *form[name])

    def _moments(self, slopes: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        model = self.fit.model
        y = np.nan_to_num(model.y)
        mean, variance = y[:, self.visit].copy(), np.zeros(len(y))
        for cell in self._cells:
            given = cell.conditional(sigma, self.visit, model.directions[:0])
            from_means = cell.loadings(given.weights, self.visit) @ slopes.ravel()
            mean[cell.rows] = y[cell.rows] @ given.weights + from_means
            variance[cell.rows] = given.variance
        return mean, variance

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Each outcome's conditional mean and variance: itself and 0 if observed."""
        return self._moments(self.fit.slopes, self.fit.sigma)

    def draw(self, shift: Any, selection: Any, rng: np.random.Generator) -> Floats:
        """Draw the model's parameters, and then the missing outcomes given them."""
        mean, variance = self._moments(*self.fit.drawn(rng))
        noise = np.sqrt(variance) * rng.standard_normal(len(mean))
        return mean + noise + shift * self.missing - selection * variance

    @cached_property
    def _conditionals(self) -> list[tuple[_Cell, _Conditional]]:
        arguments = self.fit.sigma, self.visit, self.fit.model.directions
        return [(cell, cell.conditional(*arguments)) for cell in self._cells]

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        """How deletions move the conditional means, as ``LeastSquares.fit`` takes it.

        The means are linear in the slopes, and are taken as linear in the covariance.
        """
        fit, deletions, weights = self.fit, self.deletions, self.analysis.weights
        y, own = np.nan_to_num(fit.model.y), np.zeros(len(weights))
        by_both = np.zeros((len(fit.information), *fit.slopes.shape, weights.shape[1]))
        by_slopes = np.zeros((fit.slopes.size, weights.shape[1]))
        by_parameters = np.zeros((len(by_both), weights.shape[1]))
        for cell, given in self._conditionals:
            rows, loadings = cell.rows, cell.loadings(given.weights, self.visit)
            residuals = y[rows] - cell.before @ fit.slopes.T
            by_slopes += loadings.T @ weights[rows]
            by_parameters += given.d_weights @ (residuals.T @ weights[rows])
            by_both -= np.multiply.outer(given.d_weights, cell.before.T @ weights[rows])
            slopes = deletions.slopes[rows]
            d_means = slopes.reshape(-1, *fit.slopes.shape) @ cell.before[:, :, None]
            d_weights = deletions.parameters[rows] @ given.d_weights
            own[rows] = (loadings * slopes).sum(axis=1)
            own[rows] += (d_weights * (residuals - d_means[..., 0])).sum(axis=1)
        moved = deletions.slopes @ by_slopes + deletions.parameters @ by_parameters
        by_both = by_both.reshape(len(by_both), *by_slopes.shape)
        return moved + bilinear(deletions.parameters, by_both, deletions.slopes), own

    def regress(self, shift: Any = 0.0, selection: Any = 0.0) -> tuple[Floats, Floats]:
        """Return the analysis's coefficients, and how each deletion changes them.

        A selection effect shifts an outcome by minus itself times the conditional
        variance, which a deletion changes too.
        """
        (mean, variance), (moved, own) = self.moments, self._moves
        if np.any(selection):
            effects, own = np.broadcast_to(selection, mean.shape), own.copy()
            parameters, weights = self.deletions.parameters, self.analysis.weights
            total = np.zeros((parameters.shape[1], weights.shape[1]))
            for cell, given in self._conditionals:
                rows = cell.rows
                total += np.outer(given.d_variance, effects[rows] @ weights[rows])
                own[rows] -= effects[rows] * (parameters[rows] @ given.d_variance)
            moved = moved - parameters @ total
        y = mean + shift * self.missing - selection * variance
        return self.analysis.fit(y, moved, own)
