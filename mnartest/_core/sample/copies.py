"""Rows that are copies of one another, as in a sample drawn with replacement.

Copies share the instrument's noise. A search that counted each of them would take that
noise for structure, and remove the instrument with it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.variance import Variance

_LEAST_SHARE = 0.05  # of the rows. Fewer copies hardly disturb a search
# Rows with the same covariates share their instrument more often than others do, just
# because the covariates predict it. Odds this many times higher need an R^2 over 0.9.
_ODDS_OVER_CHANCE = 5.0
# A pattern with more rows than this, and with several outcomes among them, is not one
# row copied. It is a group of people whose instrument is looked up from the covariates.
_MOST_COPIES, _SEVERAL_OUTCOMES = 10, 1.5
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def originals(
    covariates: Sequence[Floats], z: Floats, y: Floats, variance: Variance
) -> Codes | None:
    """Label the copies of a row, or of a cluster, alike. Return None if there are few.

    ``y`` covers the first rows. Labels follow the order of the rows, so that no coding
    of a variable affects them.
    """
    if not len(z) or not covariates:
        return None
    profile = _signature(covariates)
    n, profiles = len(profile), _counts(profile)
    if len(profiles) > (1 - _LEAST_SHARE) * n:
        return None
    pattern = _signature(z, profile)
    patterns = _counts(pattern)
    if len(patterns) > (1 - _LEAST_SHARE) * n:
        return None
    agree = _pairs(patterns) / _pairs(profiles)
    chance = _pairs(_counts(_signature(z))) / (n * (n - 1.0))
    if agree * (1 - chance) <= _ODDS_OVER_CHANCE * chance * (1 - agree):
        return None
    if n > _MOST_COPIES * len(patterns):
        seen = pattern[: len(y)]
        outcomes = len(_counts(_signature([y], seen)))
        if outcomes > _SEVERAL_OUTCOMES * len(_counts(seen)):
            return None
    pattern = variance.totals(pattern)
    _, first, codes = np.unique(pattern, return_index=True, return_inverse=True)
    return first[codes]


def _signature(variables: Iterable[Floats], start: np.ndarray | int = 0) -> np.ndarray:
    """Hash each row's values, going on from the hash ``start``."""
    mixed = np.asarray(start, dtype=np.uint64)
    for values in variables:
        mixed = mixed ^ (values + 0.0).view(np.uint64)  # adding 0 turns -0 into 0
        for _ in range(2):
            mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIXER
    return mixed


def _counts(signature: np.ndarray) -> Codes:
    ordered = np.sort(signature)
    starts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    return np.diff(starts, prepend=0, append=len(ordered))


def _pairs(counts: Codes) -> float:
    return float(counts @ (counts - 1.0))
