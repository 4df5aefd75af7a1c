"""The basis b(u) on which response and the instrument are regressed.

It starts additive. Products of covariates, finer splines and step functions then join
it if they predict response or the instrument: a term that drives both and is left out
looks like MNAR. The screening never relates response to the instrument, so it cannot
absorb the signal that the tests look for.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from mnartest._core.mar.propensity import Propensity, fit_propensity
from mnartest._core.mar.steps import StepFinder
from mnartest._core.numerics.blocks import Floats, each_block, sum_blocks
from mnartest._core.numerics.linalg import eigen, standardise, whitener
from mnartest._core.sample.rows import Covariate, Sample

_MAX_CANDIDATE_COLUMNS = 400
_MAX_DEGREE = 4
_ROWS_PER_COLUMN = 4  # counted in the rarer of respondents and nonrespondents


@dataclass(frozen=True)
class _Term:
    """Columns that are built a block at a time, and enter the basis together."""

    size: int
    build: Callable[[slice], Floats]
    product_of: tuple[int, ...] = ()


class _Axis:
    """One covariate: the term that it brings to products, and its splines."""

    def __init__(self, covariate: Covariate) -> None:
        values = covariate.values
        self.is_numeric = not covariate.is_factor
        self.sorted = None if covariate.is_factor else np.sort(values)
        if self.sorted is None:
            self.distinct = int(values.max()) + 1
            levels = np.arange(1.0, self.distinct)[:, None]
            self.linear = _Term(
                len(levels), lambda rows: 1.0 * (values[rows] == levels)
            )
            return
        ordered, n = self.sorted, len(values)
        self._is_new = np.concatenate([[True], ordered[1:] > ordered[:-1]])
        self.distinct = int(self._is_new.sum())
        low, high = ordered[n // 40], ordered[-1 - n // 40]
        if low == high:
            low, high = ordered[0], ordered[-1]
        self._bulk = low, high
        scaled = self._scale(values)
        self.linear = _Term(1, lambda rows: scaled[None, rows])

    def _scale(self, values: Floats) -> Floats:
        """Map the bulk to (-1, 1). A wild outlier, which would swamp cubes, is cut."""
        low, high = self._bulk
        return np.clip((2 * values - low - high) / (high - low), -12, 12)

    def curve(self, df: int) -> _Term | None:
        """Return the natural cubic spline with ``df`` columns, less the linear one."""
        if self.sorted is None or min(df, self.distinct - 1) < 2:
            return None
        if self.distinct <= df + 1:
            knots = self.sorted[self._is_new]
        else:
            knots = _spaced(self.sorted, df + 1)
            if len(knots) < 3:  # most values are tied
                knots = _spaced(self.sorted[self._is_new], df + 1)
        knots = np.unique(self._scale(knots))[:, None]
        if len(knots) < 3:
            return None

        def build(rows: slice) -> Floats:
            past = np.maximum(self.linear.build(rows) - knots, 0.0)
            past *= past * past
            scaled = (past[:-1] - past[-1]) / (knots[-1] - knots[:-1])
            return scaled[:-1] - scaled[-1]

        return _Term(len(knots) - 2, build)


def _spaced(ordered: Floats, count: int) -> Floats:
    """Return distinct quantiles, placed symmetrically so that sign does not matter."""
    edge = 0.25 / count
    position = np.linspace(edge, 1 - edge, count) * (len(ordered) - 1)
    below = np.floor(position + 1e-9).astype(int)
    above = np.ceil(position - 1e-9).astype(int)
    return np.unique((ordered[below] + ordered[above]) / 2)


def spline_df(n: float) -> int:
    """Return 2 at n = 200, 3 at n = 1,000, and 6 from n = 10,000 on."""
    return int(np.clip(round(0.4 * n**0.29), 2, 6))


def fit_response_basis(
    sample: Sample, shortcuts: bool, target: Floats | None = None
) -> Propensity:
    """Choose b(u), and fit the response model on it.

    The basis follows response and the rows of ``target``: by default the instrument,
    if the sample has one.
    """
    axes = [_Axis(covariate) for covariate in sample.covariates]
    rarer = min(sample.n_observed, sample.n - sample.n_observed)
    room = rarer * sample.effective_share / _ROWS_PER_COLUMN
    terms = [_stored(sample.u), *(axis.linear for axis in axes)]
    if sample.own_terms is not None:
        terms.append(_stored(standardise(sample.own_terms, sample.weights)))
    bendable = sum(axis.is_numeric and axis.distinct > 2 for axis in axes)
    full_df = spline_df(sample.n * sample.effective_share)
    df = int(min(full_df, 1 + max(room - len(sample.u), 0) // max(bendable, 1)))
    terms += filter(None, (axis.curve(df) for axis in axes))
    fit = fit_propensity(sample, _orthonormal(sample, terms), shortcuts)

    instrument = sample.z if target is None else target
    if len(instrument):
        instrument = standardise(instrument, sample.weights)
    curves = [axis.curve(size) for axis in axes for size in (full_df, 2 * full_df)]
    extras = [term for term in curves if term and term.size >= df]
    parents: list[tuple[int, ...]] = [(j,) for j in range(len(axes))]
    for _ in range(_MAX_DEGREE - 1):
        candidates = _affordable(extras + _products(axes, parents), 2 * room)
        if not candidates:
            break
        response = (sample.r - fit.probability)[None]
        chosen = _screen(sample, fit.basis, candidates, response, instrument, room)
        if not chosen:
            break
        fit = _refit(sample, fit, chosen, shortcuts)
        extras, parents = [], [term.product_of for term in chosen if term.product_of]

    finder = StepFinder(sample, fit, instrument, 2 * room)
    found = (
        finder.columns(covariate.values, axis.sorted, axis.distinct)
        for covariate, axis in zip(sample.covariates, axes, strict=True)
        if axis.sorted is not None and axis.distinct > df + 1
    )
    if steps := [_stored(columns) for columns in found if columns is not None]:
        fit = _refit(sample, fit, steps, shortcuts)
    return fit


def _refit(
    sample: Sample, fit: Propensity, terms: Sequence[_Term], shortcuts: bool
) -> Propensity:
    """Fit the response model again, with ``terms`` added to its basis."""
    basis = _orthonormal(sample, [_stored(fit.basis[1:]), *terms])
    return fit_propensity(sample, basis, shortcuts)


def _stored(columns: Floats) -> _Term:
    return _Term(len(columns), lambda rows: columns[:, rows])


def _products(axes: Sequence[_Axis], parents: Sequence[tuple[int, ...]]) -> list[_Term]:
    """Return each parent times each covariate, where that is something new."""
    keys = {
        tuple(sorted((*parent, j)))
        for parent, (j, axis) in itertools.product(parents, enumerate(axes))
        if parent.count(j) < (axis.distinct - 1 if axis.is_numeric else 1)
    }

    def term(key: tuple[int, ...]) -> _Term:
        def build(rows: slice) -> Floats:
            return functools.reduce(
                lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]),
                (axes[j].linear.build(rows) for j in key),
            )

        return _Term(int(np.prod([axes[j].linear.size for j in key])), build, key)

    return [term(key) for key in sorted(keys)]


def _affordable(candidates: list[_Term], largest: float) -> list[_Term]:
    """Keep the smallest candidates, up to a bound on the cost of screening."""
    ranked = sorted((t for t in candidates if t.size <= largest), key=lambda t: t.size)
    totals = itertools.accumulate(term.size for term in ranked)
    return [
        t for t, c in zip(ranked, totals, strict=True) if c <= _MAX_CANDIDATE_COLUMNS
    ]


def _stack(terms: Sequence[_Term], rows: slice) -> Floats:
    return np.concatenate([term.build(rows) for term in terms])


def _covariance(sample: Sample, terms: Sequence[_Term]) -> tuple[Floats, Floats]:
    """Return the weighted mean and covariance of the terms' columns."""

    def work(rows: slice) -> tuple[Floats, Floats]:
        columns, w = _stack(terms, rows), sample.weights[rows]
        total = columns @ w
        if sample.weighted:
            columns *= np.sqrt(w)
        return total, columns @ columns.T

    width = max(sum(term.size for term in terms), 1)
    total, squares = sum_blocks(work, slice(0, sample.n), min(width, 32))
    mean = total / sample.n
    covariance = squares / sample.n - mean[:, None] * mean
    constant = covariance.diagonal() <= 1e-11 * mean**2
    covariance[constant] = covariance[:, constant] = 0.0
    return mean, covariance


def _orthonormal(sample: Sample, terms: Sequence[_Term]) -> Floats:
    """Return the constant, then uncorrelated columns that span the terms."""
    if not sum(term.size for term in terms):
        return np.ones((1, sample.n))
    mean, covariance = _covariance(sample, terms)
    change = whitener(covariance, 1e-10)
    basis = np.ones((1 + len(change), sample.n))

    def work(rows: slice) -> None:
        basis[1:, rows] = change @ (_stack(terms, rows) - mean[:, None])

    for _ in each_block(work, slice(0, sample.n), min(len(mean), 32)):
        pass
    return basis


def _screen(
    sample: Sample,
    basis: Floats,
    candidates: list[_Term],
    response: Floats,
    instrument: Floats,
    room: float,
) -> list[_Term]:
    """Select candidates forwards, by score tests at a Bonferroni level."""
    terms = [_stored(basis[1:]), _stored(response), _stored(instrument), *candidates]
    edges = np.cumsum([0, *(term.size for term in terms)])
    known, *spans = (slice(a, b) for a, b in itertools.pairwise(edges))
    targets, open_spans = spans[:2], dict(enumerate(spans[2:]))
    left = _covariance(sample, terms)[1]
    original = left.diagonal().copy()
    left -= left[:, known] @ left[known]

    def directions(span: slice) -> Floats:
        """Whiten what is left of a term, leaving out what is only rounding error."""
        scale = np.sqrt(np.where(original[span] > 0, original[span], 1.0))
        values, vectors = eigen(left[span, span] / (scale[:, None] * scale))
        keep = values > 1e-8
        return (vectors[:, keep] / np.sqrt(values[keep])).T / scale

    n = sample.n * sample.effective_share - len(basis)
    # A term biases the tests only if it predicts both targets, so one that predicts
    # response alone, and too faintly to show in a million rows, is not worth its cost.
    counts = (min(n, 1e6), n)
    level = min(0.002, 0.05 / len(candidates))
    chosen: list[_Term] = []
    size, limit = len(basis), max(2 * room, len(basis) + 2)
    while open_spans:
        fits = [(directions(t), t, m) for t, m in zip(targets, counts, strict=True)]
        best: tuple[float, int, Floats] | None = None
        for key, span in open_spans.items():
            change = directions(span)
            if not len(change) or size + len(change) > limit:
                continue
            for whiten, target, count in fits:
                link = change @ left[span, target] @ whiten.T
                statistic = count * float((link**2).sum())
                gain = statistic - 2 * link.size
                p = float(chdtrc(link.size, statistic)) if link.size else 1.0
                if p < level and (best is None or gain > best[0]):
                    best = (gain, key, change)
        if best is None:
            break
        _, key, change = best
        explained = change @ left[open_spans.pop(key)]
        left -= explained.T @ explained
        chosen.append(candidates[key])
        size += len(explained)
    return chosen
