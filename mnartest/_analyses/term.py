"""What a question is about: one coefficient, or a contrast of several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnartest._analyses.adjusted import SpanningCoefficients
from mnartest._analyses.estimates import Coefficients, interval, two_sided_pvalue
from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing, nearest
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.formula.contrasts import read_contrasts


class Reading(NamedTuple):
    """A term's estimate in one fit, its standard error, and their df.

    Under a direct effect ``span`` has the lowest and the highest estimate, and their
    standard error. The interval and the test then allow for it.
    """

    estimate: float
    error: float
    df: float
    span: tuple[float, float, float] | None = None

    def interval(self, alpha: float) -> tuple[float, float]:
        low, high, error = self.span or (self.estimate, self.estimate, self.error)
        below, above = interval(0.0, error, alpha, self.df)
        return float(low + below), float(high + above)

    def pvalue(self, null: float = 0.0) -> float:
        low, high, error = self.span or (self.estimate, self.estimate, self.error)
        with np.errstate(all="ignore"):
            ratio = (np.clip(null, low, high) - null) / error
        return float(two_sided_pvalue(ratio, self.df))


@dataclass(frozen=True, eq=False)
class Term:
    """A linear combination of the coefficients.

    Attributes
    ----------
    name : the coefficient's, or the contrast as text that :meth:`of` reads back.
    weights : one for each coefficient.
    place : the coefficient's place, or None for a contrast.
    """

    name: str
    weights: Floats
    place: int | None

    @classmethod
    def at(cls, names: Sequence[str], place: int) -> Term:
        return cls(names[place], 1.0 * (np.arange(len(names)) == place), place)

    @classmethod
    def of(cls, names: Sequence[str], given: Any) -> Term:
        """Read a coefficient's name, that of a factor with just one, or a contrast."""
        if isinstance(given, str) and given in names:
            return cls.at(names, names.index(given))
        variable = re.escape(str(given))
        factor = re.compile(rf"({variable}|[\w.]+\({variable}(,.*)?\))\[[^]]*\]")
        found = [place for place, name in enumerate(names) if factor.fullmatch(name)]
        if len(found) == 1:
            return cls.at(names, found[0])
        weights = None if found else _weights(names, given)
        if weights is None:
            close = None if found else nearest(str(given), names)
            raise MNARTestError(
                f"There is no single coefficient called {given!r}. "
                + (f"Did you mean {close!r}? " if close else "")
                + f"Choose from {listing([names[j] for j in found] or names, 12)}, or "
                "write a contrast of them, as in 'a - b'."
            )
        if np.count_nonzero(weights) == 1 == weights.sum():
            return cls.at(names, int(weights.argmax()))
        return cls(_as_text(names, weights), weights, None)

    @property
    def involved(self) -> Codes:
        """The places of the coefficients that it combines."""
        return np.flatnonzero(self.weights)

    def read(self, fit: Coefficients) -> Reading:
        """Other coefficients may be NaN or unbounded without harm."""
        own, span = self.involved, None
        if isinstance(fit, SpanningCoefficients) and self.place is not None:
            span = fit.low[self.place], fit.high[self.place], fit.errors[self.place]
        weights, covariance = self.weights[own], fit.covariance[np.ix_(own, own)]
        with np.errstate(invalid="ignore"):
            estimate = float(weights @ fit.params[own])
            error = float(np.sqrt(weights @ covariance @ weights))
        if np.isinf(covariance.diagonal()).any():
            error = np.inf
        return Reading(estimate, error, fit.df_of(self.weights), span)


def _weights(names: Sequence[str], given: Any) -> Floats | None:
    """Return the weights of one contrast, given as ``t_test`` takes it, or None."""
    if isinstance(given, str):
        if (found := read_contrasts(given, names)) is None:
            return None
        if found[1].any():
            raise MNARTestError(
                f"The term {given!r} holds a constant. Give the contrast alone, and "
                "the value to test it against as null=."
            )
        given = found[0]
    elif isinstance(given, pd.Series) and given.index.isin(names).all():
        given = given.reindex(list(names), fill_value=0.0)
    try:
        weights = np.atleast_2d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        return None
    is_one = weights.shape == (1, len(names)) and np.isfinite(weights).all()
    return weights[0] if is_one and weights.any() else None


def _as_text(names: Sequence[str], weights: Floats) -> str:
    """Write the positive parts first, as in ``high - low``."""
    parts = [
        ("- " if weight < 0 else "+ ")
        + (name if abs(weight) == 1 else f"{abs(weight):.12g} * {name}")
        for name, weight in zip(names, weights, strict=True)
        if weight
    ]
    return " ".join(sorted(parts, key=lambda part: part[0])).removeprefix("+ ")
