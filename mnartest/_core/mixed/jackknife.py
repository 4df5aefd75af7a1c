"""What deleting each subject does to the fits, found without fitting them again."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mnartest._core.mixed.reml import MixedFit
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.numerics.linalg import inverse

# Leverages are taken from this and not from 1. A subject who alone determines a
# coefficient has no residual, and then moves nothing.
_ONE = 1 + 1e-8
_MOST_LEVERAGE = 2 / 3  # one step can overshoot 1, which no true leverage does
_BLOCK_ELEMENTS = 2**19  # 4 MB an array, whatever the number of subjects


def covariance(changes: Floats) -> Floats:
    """Return the jackknife's covariance, given the change that each deletion makes."""
    centred = changes - changes.mean(axis=0)
    return centred.T @ centred * (1 - 1 / len(changes))


def bilinear(left: Floats, tensor: Floats, right: Floats) -> Floats:
    """Return ``einsum("ia,abc,ib->ic", left, tensor, right)``, a block at a time."""
    flat = tensor.reshape(len(tensor), -1)
    parts = [
        right[rows, None] @ (left[rows] @ flat).reshape(-1, *tensor.shape[1:])
        for rows in _blocks(len(left), flat.shape[1])
    ]
    return np.concatenate(parts)[:, 0]


def _blocks(count: int, width: int) -> list[Codes]:
    blocks = min(count, 1 + count * width // _BLOCK_ELEMENTS)
    return np.array_split(np.arange(count), blocks)


@dataclass(frozen=True, eq=False)
class Deletions:
    """For each subject, how the mixed model changes without them.

    Attributes
    ----------
    slopes : the change of ``B.ravel()``.
    parameters : that of the covariance's parameters.
    """

    slopes: Floats
    parameters: Floats

    @classmethod
    def of(cls, fit: MixedFit) -> Deletions:
        residuals, spread = fit.model.residuals(fit.slopes), inverse(fit.information)
        blocks = _blocks(len(residuals), fit.slopes.size * residuals.shape[1])
        parts = [_deleted(fit, rows, residuals[rows], spread) for rows in blocks]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _deleted(
    fit: MixedFit, rows: Codes, residuals: Floats, spread: Floats
) -> tuple[Floats, Floats]:
    """Delete exactly at the fitted covariance, then let it take one Newton step.

    ``spread`` is the inverse of the information about the covariance.
    """
    model, (visits, k), count = fit.model, fit.slopes.shape, len(rows)
    z, w = model.z[rows], fit.precision[model.pattern[rows]]
    own, r = (np.arange(count), model.group[rows]), residuals[:, :, None]
    gain = np.tensordot(z, fit.covariance.reshape(-1, visits, k), (1, 2))  # cov(B) X'

    def means(slopes: Floats) -> Floats:
        return np.einsum("itkc,ik->itc", slopes.reshape(count, visits, k, -1), z)

    # With the leverage X cov(B) X' W, this turns r into W times the deleted residual.
    inflate = np.linalg.solve(_ONE * np.eye(visits) - w @ means(gain), w)
    deleted = inflate @ r
    slopes = -(gain @ deleted)[..., 0]

    (matrices, vectors), wr = fit.derivatives, w @ r
    scores = np.zeros((count, *fit.sigma.shape))
    scores[own] = (deleted * wr.transpose(0, 2, 1) - w) / 2
    scores = np.tensordot(scores, model.directions, ((1, 2, 3), (1, 2, 3)))
    parameters = -(scores + slopes @ vectors.T) @ spread
    change = np.tensordot(parameters, model.directions, 1)[own]

    # The share of the variance along r that goes with the subject is their leverage on
    # the regressions of one visit on the others, and inflates the step as in any other.
    lost, whole = -(wr * (change @ wr)).sum(axis=(1, 2)), (wr * r).sum(axis=(1, 2))
    leverage = np.divide(lost, whole, out=np.zeros(count), where=whole > 0)
    factor = 1 / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    parameters, change = parameters * factor[:, None], change * factor[:, None, None]

    # The other subjects' equations for the slopes, under the changed covariance.
    left_out = (w @ change @ deleted * z[:, None]).reshape(count, -1)
    unmet = parameters @ vectors - bilinear(parameters, matrices, slopes) - left_out
    step = unmet @ fit.covariance
    return slopes - step - (gain @ (inflate @ means(step)))[..., 0], parameters


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The regression of completed outcomes on ``x``, which has a row for each."""

    x: Floats

    @cached_property
    def weights(self) -> Floats:
        """What a unit of each outcome adds to each coefficient."""
        q, r = np.linalg.qr(self.x)
        return q @ np.linalg.inv(r).T

    def fit(self, y: Floats, moved: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients, and how each deletion changes them.

        A deletion also changes the imputed outcomes. Were the subject still there, that
        would change the coefficients by ``moved``, and their own outcome by ``own``.
        """
        estimates = y @ self.weights
        residuals = y + own - np.einsum("ij,ij->i", self.x, estimates + moved)
        leverage = np.einsum("ij,ij->i", self.x, self.weights)
        deleted = residuals / (_ONE - leverage)
        return estimates, moved - self.weights * deleted[:, None]
