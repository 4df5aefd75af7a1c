"""What the estimators need of a smoother."""

from __future__ import annotations

from typing import Protocol

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.support import Support


class Density(Protocol):
    """An estimate of f(z | u) on a support."""

    @property
    def converged(self) -> bool: ...

    def take(self, rows: Codes) -> Density:
        """Return the same estimate, for a sample made of ``rows``."""

    def log_weights(self, rows: slice) -> Floats:
        """Return log f(z_k | u_i), up to a constant for each row. Do not modify it."""

    def log_weights_plus(self, rows: slice, left: Floats, right: Floats) -> Floats:
        """Return a new ``log_weights(rows) + left @ right``, in their precision."""


class Smoother(Protocol):
    """Estimates the two nuisance functions, pi(u) and f(z | u)."""

    def support_size(self, sample: Sample) -> float:
        """Return the number of cells for one continuous instrument."""

    def response_probability(
        self, sample: Sample, propensity: Propensity
    ) -> Floats: ...

    def density(
        self, sample: Sample, propensity: Propensity, support: Support
    ) -> Density: ...
