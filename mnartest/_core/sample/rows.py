"""The data in working form: respondents first, and well-conditioned columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnartest._core.numerics.blocks import Codes, Floats, fill_blocks, gram
from mnartest._core.numerics.linalg import whitener
from mnartest._core.sample.copies import originals
from mnartest._core.sample.variance import Independent, Variance

# Structure that moves a test on n rows by a third of a standard error explains about
# 0.3 / sqrt(n) of each variance, so it shows clearly in a multiple of sqrt(n) rows.
_ROWS_PER_ROOT = 100
_MOST_UNITS = 256  # more are pooled into this many, which are still independent


@dataclass(frozen=True)
class Covariate:
    """One raw covariate. A factor holds the codes 0, 1, ... of its levels."""

    values: Floats
    is_factor: bool


@dataclass(frozen=True)
class Sample:
    """The rows in use, respondents first. A matrix has one variable to a row.

    Attributes
    ----------
    y : the respondents' outcomes.
    x : the outcome model's columns, recoded: ``u`` stacked on ``z * multiplier``.
    z : the part of each instrument column that involves an instrument. It has no rows
        if there is no instrument.
    multiplier : the part that involves covariates alone, or None if that is always 1.
    offset : added to the linear predictor.
    weights : the sampling weights, with mean one.
    weighted : whether they vary.
    variance : how the rows were sampled.
    covariates : the raw covariates that vary, for the smoothers.
    own_terms : the user's own columns for the smoothers.
    coding : ``coding @ beta`` gives the coefficients of the user's columns.
    order : the position of each row among the user's rows.
    has_instrument : 1 where a row has the instrument and 0 where ``z`` is a filler, or
        None if every row has it.
    """

    y: Floats
    x: Floats
    z: Floats
    multiplier: Floats | None
    offset: Floats | None
    weights: Floats
    weighted: bool
    variance: Variance
    covariates: tuple[Covariate, ...]
    own_terms: Floats | None
    coding: Floats
    order: Codes
    has_instrument: Floats | None = None

    @property
    def n(self) -> int:
        return self.x.shape[1]

    @property
    def n_observed(self) -> int:
        return len(self.y)

    @property
    def observed(self) -> slice:
        return slice(0, len(self.y))

    @property
    def u(self) -> Floats:
        return self.x[: len(self.x) - len(self.z)]

    @property
    def r(self) -> Floats:
        """The response indicator."""
        r = np.zeros(self.n)
        r[self.observed] = 1.0
        return r

    @property
    def effective_share(self) -> float:
        """Kish's effective sample size over ``n``."""
        return self.n / float(self.weights @ self.weights) if self.weighted else 1.0

    def predictor(self, beta: Floats, rows: slice = slice(None)) -> Floats:
        """Return the linear predictor, or its covariate part for a short ``beta``."""
        eta = beta @ self.x[: len(beta), rows]
        return eta if self.offset is None else eta + self.offset[rows]

    def in_user_order(self, values: Floats) -> Floats:
        restored = np.empty_like(values)
        restored[..., self.order] = values
        return restored

    @property
    def search_rows(self) -> slice:
        """Evenly spaced rows in which to search for terms: all, below 40,000."""
        return slice(0, self.n, max(int(self.n**0.5 / _ROWS_PER_ROOT), 1))

    @property
    def searched(self) -> Sample:
        """The sample of ``search_rows``, in the same coding."""
        return self if self.search_rows.step == 1 else self._thinned

    @cached_property
    def _thinned(self) -> Sample:
        rows = self.search_rows

        def take(values: Floats | None) -> Floats | None:
            return None if values is None else values[..., rows].copy()

        return replace(
            self,
            y=self.y[rows],
            x=self.x[:, rows],
            z=self.z[:, rows],
            multiplier=take(self.multiplier),
            offset=take(self.offset),
            weights=self.weights[rows] / self.weights[rows].mean(),
            variance=self.variance.take(np.arange(0, self.n, rows.step)),
            covariates=tuple(
                Covariate(c.values[rows].copy(), c.is_factor) for c in self.covariates
            ),
            own_terms=take(self.own_terms),
            order=self.order[rows],
            has_instrument=take(self.has_instrument),
        )

    @cached_property
    def units(self) -> Codes | None:
        """Each row's independent unit, for a search. None if every row stands alone.

        A unit is a cluster, or a row with its copies. A search that counted rows would
        take the noise that they share for structure, and removing that would remove an
        instrument that is constant within them.
        """
        values = [covariate.values for covariate in self.covariates]
        labels = originals(values, self.z, self.y, self.variance)
        labels = self.variance.units if labels is None else labels
        if labels is None:
            return None
        used, codes = np.unique(labels, return_inverse=True)
        return None if len(used) == self.n else codes % _MOST_UNITS


def kish_size(weights: Floats) -> float:
    """Return how many equal weights would be as precise as these."""
    return float(weights.sum() ** 2 / (weights @ weights))


def prepare(
    endog: Floats,
    u: Floats,
    z: Floats,
    multiplier: Floats | None,
    covariates: tuple[Covariate, ...],
    *,
    offset: Floats | None = None,
    weights: Floats | None = None,
    variance: Variance | None = None,
    own_terms: Floats | None = None,
    has_instrument: Floats | None = None,
) -> Sample:
    """Sort and recode the user's arrays, given with one variable to a row."""
    missing = np.isnan(endog)
    seen = np.flatnonzero(~missing)
    order = np.concatenate([seen, np.flatnonzero(missing)])
    n, n_u = len(order), len(u)
    x = np.empty((n_u + len(z), n))
    coding = np.zeros((len(x), len(x)))
    for row, column in zip(x, u, strict=False):  # no second copy of a large matrix
        row[:] = column[order]
    coding[:n_u, :n_u] = _make_orthonormal(x[:n_u])
    u, z = x[:n_u], z.take(order, axis=1)
    multiplier = None if multiplier is None else multiplier.take(order, axis=1)
    mixing = np.eye(len(x))
    if multiplier is not None:
        # z and u:z are nearly collinear if u has a large mean.
        twins = [next(k for k in range(len(z)) if np.array_equal(a, z[k])) for a in z]
        for first in set(twins):
            same = np.flatnonzero(np.equal(twins, first))
            block = np.ix_(n_u + same, n_u + same)
            factors = multiplier[same]
            mixing[block] = _make_orthonormal(factors)
            multiplier[same] = factors
    for j, column in enumerate(z):
        # An instrument can be centred if the covariates' columns absorb the shift.
        factor = np.ones(n) if multiplier is None else multiplier[j]
        projection = u @ factor / n
        absorbed = np.abs(factor - projection @ u).max() < 1e-8
        centre = column.mean() if absorbed else 0.0
        column -= centre
        spread = np.sqrt(np.mean((column * factor) ** 2))
        column /= spread
        x[n_u + j] = column * factor
        coding[n_u + j, n_u + j] = 1 / spread
        coding[:n_u, n_u + j] = -centre / spread * (coding[:n_u, :n_u] @ projection)
    weights = np.ones(n) if weights is None else weights[order] / weights.mean()
    return Sample(
        y=endog[seen],
        x=x,
        z=x[n_u:] if multiplier is None else z,
        multiplier=multiplier,
        offset=None if offset is None else offset[order],
        weights=weights,
        weighted=bool(np.ptp(weights) > 0),
        variance=(variance or Independent()).take(order),
        covariates=tuple(
            Covariate(c.values[order], c.is_factor)
            for c in covariates
            if c.values.min() < c.values.max()
        ),
        own_terms=None if own_terms is None else own_terms.take(order, axis=1),
        coding=mixing @ coding,
        order=order,
        has_instrument=None if has_instrument is None else 1.0 * has_instrument[order],
    )


def _make_orthonormal(u: Floats) -> Floats:
    """Give ``u`` identity second moments in place. It becomes ``A.T @ u``: return A."""
    count, n = u.shape
    change = np.eye(count)
    if not count:
        return change
    constant = np.flatnonzero(np.ptp(u, axis=1) == 0)
    if constant.size:  # centre first: a large mean would swamp the second moments
        shift = u.mean(axis=1)
        shift[constant[0]] = 0.0
        change[:, constant[0]] -= shift / u[constant[0], 0]
        u -= shift[:, None]
    moments = gram(u) / n
    step = whitener(moments, 1e-9)
    if len(step) == count:
        fill_blocks(u, lambda rows: step @ u[:, rows])
        return (step @ change).T
    orthogonal, triangle = np.linalg.qr(u.T)
    step = np.linalg.inv(triangle.T) * np.sqrt(n)
    u[:] = orthogonal.T * np.sqrt(n)
    return (step @ change).T
