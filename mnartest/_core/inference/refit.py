"""An analysis of a resample, which keeps the choices made for the original sample.

Choosing the basis, the cells of the instrument and any hidden structure takes much of a
fit's time. None of those searches relates response to the instrument, so repeating them
would hardly change a statistic's distribution.
"""

from __future__ import annotations

from dataclasses import replace

from mnartest._core.inference.direction import Directions, Residualiser, find_directions
from mnartest._core.inference.engine import Analysis
from mnartest._core.mar.propensity import fit_propensity
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.lazy import lazy
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.mnar import refit_mnar
from mnartest._core.shadow.smoothers.base import Density
from mnartest._core.shadow.support import Support


class Refit(Analysis):
    """``sample`` is a resample of the ``parent``'s, in the same coding.

    With ``keep_density`` it keeps the estimate of f(z | u) too. That is exact if the
    rows are the same, since the estimate involves neither the outcomes nor who has one.
    On other rows, debiasing makes up for it to first order.
    """

    def __init__(self, parent: Analysis, sample: Sample, keep_density: bool) -> None:
        self._parent, self._keep_density = parent, keep_density
        basis = parent.propensity.basis.take(sample.order, axis=1)
        propensity = fit_propensity(sample, basis)
        super().__init__(sample, parent.model, parent.options, propensity)

    def mnar_estimate(self) -> Floats:
        """Return the MNAR coefficients alone, starting from the parent's."""
        fit, basis = None, self.propensity.basis
        if not self.residualiser.hidden:
            stages = (self._parent.mnar, self.posterior, self.mar, basis)
            fit = refit_mnar(*stages, self.options.debias)
        return self.model.split((fit or self.mnar).theta)[0]

    def _check_instrument(self) -> None:
        """The parent's has passed."""

    def _instrument_model(self) -> tuple[Support, Density]:
        earlier, rows = self._parent.posterior, self.sample.order
        support = replace(earlier.support, cell=earlier.support.cell[rows])
        if self._keep_density:
            return support, earlier.density.take(rows)
        smoother = self.options.smoother
        return support, smoother.density(self.sample, self.propensity, support)

    @lazy
    def residualiser(self) -> Residualiser:
        found = self._parent.residualiser.hidden
        hidden = tuple(structure.take(self.sample.order) for structure in found)
        return replace(Residualiser.of(self.sample, self.propensity), hidden=hidden)

    @lazy
    def directions(self) -> Directions:
        stages = (self.sample, self.propensity, self.model, self.mar.theta)
        return find_directions(*stages, hidden=self.residualiser.hidden)
