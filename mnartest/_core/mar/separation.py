"""What a regression identifies when its terms predict some outcomes perfectly.

In a site with no events, the likelihood rises for ever as the site's coefficient falls.
In the limit its rows drop out, and the other rows estimate whatever they identify.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.fit import MARFit
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import eigen
from mnartest._core.sample.rows import Sample

# Newton's method leaves a separated row about 1e-9 of information, and the sample's
# columns have unit variance. So this is far from both rounding error and real sizes.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Separation:
    """The ways in which the coefficients can move without changing the likelihood.

    Attributes
    ----------
    directions : orthonormal rows, in the sample's coding. Most fits have none.
    error : the standard error to report along them. As in R's ``glm`` it dwarfs the
        estimate, yet is finite, so that predictions and contrasts can be computed.
    """

    directions: Floats
    error: float = 0.0

    @classmethod
    def of(cls, sample: Sample, model: OutcomeModel, fit: MARFit) -> Separation:
        if not fit.separated:
            return cls(np.empty((0, len(sample.x))))
        (beta, lam), seen = model.split(fit.theta), sample.observed
        precision = model.at(sample.predictor(beta, seen), lam).fisher
        values, vectors = eigen(
            gram(sample.x[:, seen], 1.0 * (precision > _NEGLIGIBLE))
        )
        directions = vectors[:, values < _NEGLIGIBLE].T
        return cls(directions, 1000 * float(np.linalg.norm(directions @ beta)))

    def __bool__(self) -> bool:
        return bool(len(self.directions))

    def affects(self, combinations: Floats) -> NDArray[np.bool_]:
        """Return which combinations of the coefficients are not identified."""
        along = np.linalg.norm(combinations @ self.directions.T, axis=-1)
        return along > _NEGLIGIBLE * np.linalg.norm(combinations, axis=-1)

    def covariance(self, combinations: Floats) -> Floats:
        """Return what to add to a sandwich, which sees no error in a perfect fit."""
        errors = self.error * self.directions @ combinations.T
        errors *= self.affects(combinations)
        return errors.T @ errors
