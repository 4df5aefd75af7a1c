"""The directions in which the robust test looks, free of the covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.axis import Axis, Term, spline_df, stored
from mnartest._core.mar.propensity import Propensity
from mnartest._core.mar.structure.hidden import Structure, find_hidden
from mnartest._core.numerics.blocks import Floats, each_block, gram
from mnartest._core.numerics.linalg import inverse_root, whitener
from mnartest._core.sample.rows import Sample

_MOST_CURVED = 6  # columns of the instrument. With more, the user's formula is trusted
_MOST_CURVE_DF = 4
# The curve is dropped if its F statistic is under this, and shrunk above. Where the
# formula is right it then adds almost no noise.
_SHRINKAGE = 2.0
_CLIP = (
    3.5  # standard deviations. A square of anything further would rest on a few rows
)


@dataclass(frozen=True)
class Residualiser:
    """Frees a direction of all that the covariates can explain.

    Attributes
    ----------
    propensity : the response model, on the rows that have an instrument.
    present : 1 for those rows and 0 for the others, or None if all have one.
    hidden : the structure that the basis misses.
    """

    propensity: Propensity
    present: Floats | None
    hidden: tuple[Structure, ...] = ()

    @classmethod
    def of(cls, sample: Sample, propensity: Propensity) -> Residualiser:
        """Return one that knows of no hidden structure."""
        present = sample.has_instrument
        return cls(
            propensity if present is None else propensity.within(present), present
        )

    def smooth(self, values: Floats) -> Floats:
        """Remove b(u) alone."""
        left = self.propensity.residualise(values)
        return left if self.present is None else left * self.present

    def local(self, smooth: Floats) -> Floats:
        """Remove the hidden structure from the result of :meth:`smooth`."""
        if not self.hidden:
            return smooth
        for structure in self.hidden:
            smooth = structure.layer.remove(smooth, self.propensity.precision)
        return self.smooth(smooth)


@dataclass(frozen=True)
class Directions:
    """What the robust test correlates with being observed, free of the covariates.

    Attributes
    ----------
    linear, square : the predicted outcome on the link scale, and its square.
    share_left : the share of the instrument's effect, by variance, in ``linear``.
    residualiser : frees any other direction in the same way.
    bias_removed : how far the hidden structure had moved the score test, in standard
        errors. It is positive if that was the way in which the test still points.
    bias_left : how far the structure is taken to move it still.
    """

    linear: Floats
    square: Floats
    share_left: float
    residualiser: Residualiser
    bias_removed: float = 0.0
    bias_left: float = 0.0


def find_directions(
    sample: Sample,
    propensity: Propensity,
    model: OutcomeModel,
    theta: Floats,
    hidden: tuple[Structure, ...] | None = None,
) -> Directions:
    """Search for the ``hidden`` structure, unless it is given."""
    beta, count = model.split(theta)[0], len(sample.u)
    effect = beta[count:] @ sample.x[count:]
    effect += instrument_curve(sample, propensity, model, theta)
    residualiser = Residualiser.of(sample, propensity)
    smooth = residualiser.smooth(effect[None])
    fitted = effect - smooth[0]
    if hidden is None:
        hidden = find_hidden(sample, propensity, smooth[0], fitted)
    residualiser = replace(residualiser, hidden=hidden)

    # The predictor is m(u) + h. Its square less m(u)^2, which b(u) need not follow.
    h = _clipped(smooth[0], sample.weights)
    m = sample.predictor(beta[:count]) + fitted
    m = _clipped(m - m.mean(), 1.0)
    square = residualiser.local(residualiser.smooth((h * (2 * m + h))[None]))[0]
    if not hidden:
        return Directions(smooth[0], square, _share(smooth[0], effect), residualiser)

    residual = sample.weights * (sample.r - propensity.probability)
    after, precision, left = smooth, residualiser.propensity.precision, 0.0
    for structure in hidden:
        before, after = after, structure.layer.remove(after, precision)
        left += float(residual @ structure.remainder(before[0], after[0], precision))
    linear = residualiser.smooth(after)[0]
    error = np.linalg.norm(sample.variance.score_factors(residual * after)) or np.inf
    removed = residual @ (smooth[0] - after[0]) * np.copysign(1, residual @ linear)
    biases = float(removed / error), float(abs(left) / error)
    return Directions(linear, square, _share(linear, effect), residualiser, *biases)


def _clipped(centred: Floats, weights: Floats | float) -> Floats:
    limit = _CLIP * np.sqrt((weights * centred) @ centred / len(centred))
    return np.clip(centred, -limit, limit)


def _share(part: Floats, whole: Floats) -> float:
    return float(part.var() / whole.var()) if np.ptp(whole) else 1.0


def instrument_curve(
    sample: Sample, propensity: Propensity, model: OutcomeModel, theta: Floats
) -> Floats | float:
    """Return what splines of the instrument add to the user's linear predictor."""
    f, terms, slopes = fit_curve(sample, propensity, model, theta)
    if not f > _SHRINKAGE:
        return 0.0
    slopes = slopes * (1 - _SHRINKAGE / f)

    def added(rows: slice) -> Floats:
        return slopes @ np.vstack([term.build(rows) for term in terms])

    return np.concatenate(list(each_block(added, slice(0, sample.n), 2 * len(slopes))))


def fit_curve(
    sample: Sample, propensity: Propensity, model: OutcomeModel, theta: Floats
) -> tuple[float, list[Term], Floats]:
    """Add splines of the instrument to the MAR fit by one scoring step, given b(u).

    Return their F statistic, the instrument's terms with them, and the terms' slopes.
    """
    df = min(spline_df(sample.n_observed) + 1, _MOST_CURVE_DF)
    axes = [
        Axis(z, sampled=sample.search_rows) for z in sample.z[: 2 * _MOST_CURVED + 1]
    ]
    curves = [term for axis in axes if (term := axis.curve(df))]
    if not 0 < len(curves) <= _MOST_CURVED or len(axes) < len(sample.z):
        return 0.0, [], np.empty(0)
    rows = slice(0, sample.n_observed, sample.search_rows.step)
    beta, lam = model.split(theta)
    law, w = model.at(sample.predictor(beta, rows), lam), sample.weights[rows]
    basis, terms = propensity.basis, [stored(sample.x[len(sample.u) :]), *curves]
    columns = np.vstack([basis[:, rows], *(term.build(rows) for term in terms)])
    known, information = len(basis) + terms[0].size, gram(columns, w * law.fisher)
    # The contrasts are the splines' residuals on the known columns, made uncorrelated.
    change = whitener(information[:known, :known])
    slopes = information[known:, :known] @ change.T @ change
    contrasts = np.hstack([-slopes, np.eye(len(slopes))])
    contrasts /= np.sqrt(information.diagonal()[known:, None]) + 1e-300
    contrasts = inverse_root(contrasts @ information @ contrasts.T, 1e-9) @ contrasts
    scores = (contrasts @ columns) * (w * law.score(sample.y[rows]))
    step = scores.sum(axis=1)
    variance = sample.variance.take(np.arange(0, rows.stop, rows.step))
    noise = (variance.score_factors(scores) ** 2).sum() or np.inf
    return float(step @ step / noise), terms, step @ contrasts[:, len(basis) :]
