"""The directions in which the robust test looks, free of the covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.axis import Axis, spline_df
from mnartest._core.mar.propensity import Propensity
from mnartest._core.mar.structure.hidden import Structure, find_hidden
from mnartest._core.numerics.blocks import Floats, each_block, gram
from mnartest._core.numerics.linalg import whitener
from mnartest._core.sample.rows import Sample

_MOST_CURVED = 6  # columns of the instrument. With more, the user's formula is trusted
_MOST_CURVE_DF = 4
# The curve is dropped if its chi-square is under this many times its degrees of
# freedom, and shrunk above. Where the formula is right it then adds almost no noise.
_SHRINKAGE = 2.0
_FAR = 3.5  # standard deviations. A square of anything further would rest on a few rows
# Cells leave more bias the more their halving still removes. This share of that is
# typical of the designs in the level study.
_LEFT_PER_REFINEMENT = 0.4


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
        """Return the cleaner that knows of no hidden structure."""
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
    """What the score test and its companions correlate with response.

    Attributes
    ----------
    linear : the predicted outcome on the link scale, cleaned.
    square : its square, cleaned.
    share_left : the share of the instrument's effect, by variance, in ``linear``.
    cleaner : does the same for any other direction.
    bias_removed : how far the hidden structure had moved the score test, and
    bias_left : how far it is taken to move it still, both in standard errors.
    """

    linear: Floats
    square: Floats
    share_left: float
    residualiser: Residualiser
    bias_removed: float
    bias_left: float


def find_directions(
    sample: Sample,
    propensity: Propensity,
    model: OutcomeModel,
    theta: Floats,
    hidden: tuple[Structure, ...] | None = None,
) -> Directions:
    """Search for the ``hidden`` structure, unless it is given."""
    beta, count = model.split(theta)[0], len(sample.u)
    effect = beta[count:] @ sample.x[count:] + instrument_curve(
        sample, propensity, model, theta
    )
    residualiser = Residualiser.of(sample, propensity)
    smooth = residualiser.smooth(effect[None])
    if hidden is None:
        hidden = find_hidden(sample, propensity, smooth[0], effect - smooth[0])
    residualiser = replace(residualiser, hidden=hidden)
    linear = residualiser.local(smooth)[0]

    # The predictor is m(u) + h. Its square less m(u)^2, which b(u) need not follow.
    reach = _FAR * np.sqrt(sample.weights @ smooth[0] ** 2 / sample.n)
    h = np.clip(smooth[0], -reach, reach)
    m = sample.predictor(beta[:count]) + effect - smooth[0]
    m -= m.mean()
    m = np.clip(m, -_FAR * m.std(), _FAR * m.std())
    square = residualiser.local(residualiser.smooth((h * (2 * m + h))[None]))[0]
    share = float(linear.var() / effect.var()) if np.ptp(effect) else 1.0
    return Directions(
        linear,
        square,
        share,
        residualiser,
        *_biases(sample, propensity, residualiser, smooth),
    )


def _biases(
    sample: Sample,
    propensity: Propensity,
    residualiser: Residualiser,
    direction: Floats,
) -> tuple[float, float]:
    if not residualiser.hidden:
        return 0.0, 0.0
    residual = sample.weights * (sample.r - propensity.probability)
    precision, removed, left = residualiser.propensity.precision, 0.0, 0.0
    for structure in residualiser.hidden:
        before, layer = direction[0], structure.layer
        direction = layer.remove(direction, precision)
        shift = float(residual @ (before - direction[0]))
        removed += shift
        if structure.share_left is None:
            refinement = float(residual @ layer.refinement(before, precision))
            left += _LEFT_PER_REFINEMENT * refinement
        else:
            left += structure.share_left * shift
    error = (
        np.linalg.norm(sample.variance.score_factors(residual * direction)) or np.inf
    )
    return float(abs(removed) / error), float(abs(left) / error)


def instrument_curve(
    sample: Sample, propensity: Propensity, model: OutcomeModel, theta: Floats
) -> Floats | float:
    """Return what splines of the instrument add to the user's linear predictor.

    It is one scoring step among the respondents, allowing for b(u).
    """
    look = sample.search_rows
    df = min(spline_df(sample.n_observed) + 1, _MOST_CURVE_DF)
    axes = [Axis(row, look=look) for row in sample.z[: 2 * _MOST_CURVED + 1]]
    curves = [term for axis in axes if (term := axis.curve(df))]
    if not 0 < len(curves) <= _MOST_CURVED or len(axes) < len(sample.z):
        return 0.0
    rows = slice(0, sample.n_observed, look.step)
    beta, lam = model.split(theta)
    law, w = model.at(sample.predictor(beta, rows), lam), sample.weights[rows]
    straight = sample.x[len(sample.u) :]
    columns = np.vstack(
        [propensity.basis[:, rows], straight[:, rows], *(t.build(rows) for t in curves)]
    )
    known = len(propensity.basis) + len(straight)
    information = gram(columns, w * law.fisher)
    change = whitener(information[:known, :known])
    slopes = information[known:, :known] @ change.T @ change
    contrasts = np.hstack([-slopes, np.eye(len(slopes))])
    contrasts /= np.sqrt(information.diagonal()[known:, None]) + 1e-300
    left = contrasts @ information @ contrasts.T
    # A curve that the model's own columns already span leaves only rounding error.
    values, vectors = np.linalg.eigh(left)
    keep = values > 1e-9
    contrasts = (vectors[:, keep] / np.sqrt(values[keep])).T @ contrasts
    moments = (contrasts @ columns) * (w * law.score(sample.y[rows]))
    step = moments.sum(axis=1)
    variance = sample.variance.take(np.arange(sample.n)[rows])
    noise = _SHRINKAGE * float((variance.score_factors(moments) ** 2).sum())
    if not step @ step > noise:
        return 0.0
    slope = (1 - noise / (step @ step)) * step @ contrasts[:, len(propensity.basis) :]

    def added(block: slice) -> Floats:
        columns = [straight[:, block], *(term.build(block) for term in curves)]
        return slope @ np.vstack(columns)

    return np.concatenate(list(each_block(added, slice(0, sample.n), len(slope) + df)))
