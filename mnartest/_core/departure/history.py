"""The earlier visits of long data, as predictors of the last.

Each visit is regressed on the covariates and the visits before it, and a missed one is
replaced by its prediction. With dropout alone and a linear mean, this gives the mixed
model's estimate under MAR.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.departure.columns import Columns
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import inverse

_RIDGE = 1e-9  # per row; a first visit may repeat a baseline covariate
_SPARE_ROWS = 5  # beyond its coefficients, or a visit is not used


@dataclass(frozen=True)
class _Visit:
    """One visit's regression.

    Attributes
    ----------
    slopes : on the visits before it.
    bread : the inverse of its second moments.
    residuals : times the weights, and zero where the visit was missed.
    """

    slopes: Floats
    bread: Floats
    residuals: Floats


@dataclass(frozen=True)
class History:
    """The earlier visits with their gaps filled.

    Attributes
    ----------
    baseline : the basis of the covariates.
    earlier, filled : one row a visit, standardised, before and after the filling.
    visits : the regression of each.
    columns : what ``filled`` adds to the basis.
    mixing : the derivative of ``columns`` in ``filled``.
    """

    baseline: Columns
    earlier: Floats
    filled: Floats
    visits: tuple[_Visit, ...]
    columns: Floats
    mixing: Floats

    @classmethod
    def build(cls, baseline: Columns, earlier: Floats, weights: Floats) -> History:
        counts = (~np.isnan(earlier)).sum(axis=1)
        earlier = earlier[
            counts >= len(baseline) + np.arange(len(earlier)) + _SPARE_ROWS
        ]
        centred = earlier - np.nanmean(earlier, axis=1, keepdims=True)
        spread = np.nanstd(centred, axis=1, keepdims=True)
        earlier = centred / np.where(spread > 0, spread, 1.0)
        filled, visits = _fill(baseline, earlier, weights)
        return cls(
            baseline, earlier, filled, visits, *baseline.novelty(filled, weights)
        )

    @property
    def basis(self) -> Columns:
        return self.baseline.beside(self.columns)

    def reweighted(self, weights: Floats) -> History:
        filled, visits = _fill(self.baseline, self.earlier, weights)
        columns = self.columns + self.mixing @ (filled - self.filled)
        return replace(self, filled=filled, visits=visits, columns=columns)

    def influence(self, pull: Floats, coefficients: Floats, unseen: slice) -> Floats:
        """Return what these regressions add to the influence values of estimates.

        ``coefficients`` are those of the last visit's mean on :attr:`basis`, and
        ``pull`` is the estimates' derivative in that predictor, for the ``unseen``.
        """
        n = self.filled.shape[1]
        slopes = coefficients[len(self.baseline) :] @ self.mixing
        reach = np.repeat(slopes[:, None], pull.shape[1], axis=1)
        total = np.zeros((len(pull), n))
        for t, visit in reversed(list(enumerate(self.visits))):
            through_gaps = reach[t] * np.isnan(self.earlier[t, unseen])
            before = self.baseline.beside(self.filled[:t])
            loadings = before.totals(pull * through_gaps, unseen) @ visit.bread
            total += before.combine(loadings) * (n * visit.residuals)
            reach[:t] += np.outer(visit.slopes, through_gaps)
        return total


def _fill(
    baseline: Columns, earlier: Floats, weights: Floats
) -> tuple[Floats, tuple[_Visit, ...]]:
    filled, visits = np.nan_to_num(earlier), []
    for t, missed in enumerate(np.isnan(earlier)):
        before, w = baseline.beside(filled[:t]), weights * ~missed
        moments = before.gram(w, slice(0, len(w)))
        bread = inverse(moments + _RIDGE * w.sum() * np.eye(len(before)))
        coefficients = bread @ before.totals(w * filled[t])
        fitted = before.combine(coefficients)
        residuals = w * (filled[t] - fitted)
        visits.append(_Visit(coefficients[len(baseline) :], bread, residuals))
        filled[t, missed] = fitted[missed]
    return filled, tuple(visits)
