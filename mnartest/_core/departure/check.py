"""The check of the instrument and of the form of selection.

If both are right, the odds balance every function of the covariates and instruments,
and not just the one that fixed the selection effect.
"""

from __future__ import annotations

import math

import numpy as np

from mnartest._core.departure.instrument import Instrument, Root
from mnartest._core.inference.statistics import ChiSquare, ResponseTester
from mnartest._core.numerics.blocks import Floats, fill_blocks, gram
from mnartest._core.numerics.linalg import inverse, inverse_root, standardise, whitener

_CLIP = 2.5  # standard deviations; the square of a long tail would swamp the variance
# A moment with less of its own variance than this repeats those already solved.
_OWN_SHARE = 0.01


def check_instrument(instrument: Instrument, root: Root) -> ChiSquare:
    """Test further moments, allowing for the estimates of the odds and the effects."""
    calibration, sample = instrument.calibration, instrument.sample
    basis, seen, size = calibration.basis, calibration.seen, len(calibration.basis)
    further = _further_moments(instrument)
    further -= (further @ sample.weights / sample.n)[:, None]
    scale = whitener(gram(further, sample.weights) / sample.n)
    terms = calibration.weights * calibration.excess(root.odds.values)
    totals = further @ terms
    slopes = [
        np.append(basis.totals(weighted, seen), -(instrument.drivers @ weighted))
        for weighted in (row[seen] * terms[seen] for row in further)
    ]
    loadings = np.reshape(slopes, (-1, len(root.bread))) @ root.bread

    def less_the_solved(rows: slice) -> Floats:
        solved = loadings[:, size:] @ instrument.directions[:, rows]
        return further[:, rows] + basis.combine(loadings[:, :size], rows) + solved

    fill_blocks(further, less_the_solved)
    own = scale @ gram(further, sample.weights) @ scale.T / sample.n
    kept = inverse_root(own, _OWN_SHARE) @ scale
    if not 0 < len(kept) <= sample.variance.df:
        return ChiSquare(math.nan, len(kept), sample.variance.df)
    terms[seen] *= root.inflation
    further *= terms
    spread = kept @ gram(sample.variance.score_factors(further)) @ kept.T
    statistic = float(((whitener(spread) @ kept @ totals) ** 2).sum())
    return ChiSquare(statistic, len(kept), sample.variance.df)


def _further_moments(instrument: Instrument) -> Floats:
    """Return h squared, h times covariates, and the instruments."""
    sample, residualiser = instrument.sample, instrument.found.residualiser
    u, w, seen = sample.u, sample.weights, sample.observed
    rarer = (
        min(sample.n_observed, sample.n - sample.n_observed) * sample.effective_share
    )
    # Moments of each kind. More than ten dilute the test, and its variance needs about
    # fifteen rows, and four of the design's degrees of freedom, for each.
    room = np.clip(min(rarer / 15, sample.variance.df / 4), 2, 10)
    if len(u) > room + 1:  # keep the two combinations that matter most
        slopes = inverse(gram(u[:, seen], w[seen])) @ (
            u[:, seen] @ (w[seen] * sample.y)
        )
        u = standardise(np.array([slopes @ u, instrument.propensity.probability]), w)
    centre = (u @ w / sample.n)[:, None]
    varying = inverse_root(gram(u, w) / sample.n - centre * centre.T, 1e-8)

    def products(rows: slice) -> Floats:
        h = np.clip(instrument.direction[rows], -_CLIP, _CLIP)
        return h * np.vstack([h, varying @ (u[:, rows] - centre)])

    further = fill_blocks(np.empty((1 + len(varying), sample.n)), products)
    if 1 < len(sample.z) <= room:
        further = np.concatenate([further, residualiser.smooth(sample.z)])
    if residualiser.hidden:
        further = np.array(residualiser.local(residualiser.smooth(further)))
    # A balanced instrument of two values has a constant square, but for rounding.
    return further[np.ptp(further, axis=1) > 1e-8]


def check_mar(instrument: Instrument, level: int) -> ChiSquare:
    """Return the score test of MAR within one level."""
    found = instrument.found
    if level not in instrument.free:
        return ChiSquare(math.nan, 1)
    own = instrument.directions[instrument.free.index(level)]
    own = found.residualiser.smooth(own[None])
    sample, propensity = instrument.sample, instrument.propensity
    return ResponseTester(sample, propensity, own, found.bias_left).test().test
