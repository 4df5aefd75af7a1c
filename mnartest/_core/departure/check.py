"""The test of the instrument and of the form of selection.

If both are right, the odds balance every function of the covariates and instruments,
and not just the one that fixed the selection effect.
"""

from __future__ import annotations

import math

import numpy as np

from mnartest._core.departure.columns import Columns
from mnartest._core.departure.instrument import Instrument, Root
from mnartest._core.inference.statistics import ChiSquare, ResponseTester
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import eigen, inverse, standardise, whitener

_CLIP = 2.5  # standard deviations; the square of a long tail would swamp the variance
_MOST_MOMENTS = 10  # of each kind; more would dilute the test
_ROWS_PER_MOMENT = 15  # in the rarer of respondents and nonrespondents
_DF_PER_MOMENT = 4  # of the design's degrees of freedom
# A moment with less of its own than this repeats those that are solved already.
_OWN_SHARE = 0.01


def check_instrument(instrument: Instrument, root: Root) -> ChiSquare:
    """Test further moments, allowing for the estimates of the odds and the effects."""
    calibration, sample = instrument.calibration, instrument.sample
    basis, seen, size = calibration.basis, calibration.seen, len(calibration.basis)
    further = _further_moments(instrument)
    terms = calibration.weights * calibration.excess(root.odds.values)
    totals = further @ terms
    weighted = further[:, seen] * terms[seen]
    slopes = np.hstack([basis.totals(weighted, seen), -weighted @ instrument.drivers.T])
    loadings = slopes @ root.bread
    further += basis.combine(loadings[:, :size])
    further += loadings[:, size:] @ instrument.directions

    values, vectors = eigen(gram(further, sample.weights) / sample.n)
    kept = vectors[:, values > _OWN_SHARE].T
    terms[seen] *= root.inflation
    further *= terms
    spread = kept @ gram(sample.variance.score_factors(further)) @ kept.T
    if not 0 < len(kept) <= sample.variance.df:
        return ChiSquare(math.nan, len(kept), sample.variance.df)
    statistic = float(((whitener(spread) @ kept @ totals) ** 2).sum())
    return ChiSquare(statistic, len(kept), sample.variance.df)


def _further_moments(instrument: Instrument) -> Floats:
    """Return h squared, h times covariates, and the instruments, all standardised."""
    sample, spline = instrument.sample, instrument.propensity
    residualiser = instrument.found.residualiser
    rarer = min(sample.n_observed, sample.n - sample.n_observed)
    room = min(
        _MOST_MOMENTS,
        rarer * sample.effective_share / _ROWS_PER_MOMENT,
        sample.variance.df / _DF_PER_MOMENT,
    )
    modifiers = sample.u
    if len(modifiers) > max(room, 2) + 1:  # keep the two combinations that matter most
        u, w = sample.u[:, sample.observed], sample.weights[sample.observed]
        predicted = inverse(gram(u, w)) @ (u @ (w * sample.y))
        modifiers = np.array([predicted @ sample.u, spline.probability])
    h = np.clip(instrument.direction, -_CLIP, _CLIP)
    moments = [h[None] ** 2]
    if len(modifiers):
        constant = Columns((np.ones((1, sample.n)),))
        moments.append(h * constant.novelty(modifiers, sample.weights)[0])
    if 1 < len(sample.z) <= max(room, 2):
        moments.append(residualiser.smooth(sample.z))
    further = np.concatenate(moments)
    if residualiser.hidden:
        further = residualiser.local(residualiser.smooth(further))
    return standardise(further, sample.weights)


def check_mar(instrument: Instrument, level: int) -> ChiSquare:
    """Return the score test of MAR within one level."""
    found = instrument.found
    if level not in instrument.free:
        return ChiSquare(math.nan, 1)
    own = instrument.directions[instrument.free.index(level)]
    tester = ResponseTester(instrument.sample, instrument.propensity, found.bias_left)
    return tester.test(found.residualiser.smooth(own[None]), np.ones((1, 1))).test
