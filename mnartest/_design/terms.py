"""What the formula and the array interface each hand to the assembler."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from mnartest._base.errors import Note
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, Mask
from mnartest._design.design import Encoder, Variable


@dataclass(frozen=True)
class Terms:
    """The right-hand side on the rows in use, not yet checked.

    Attributes
    ----------
    exog, n_covariate_columns, instrument_part, multiplier, covariates, instruments,
    encoder, basis : as in ``Design``.
    names : those of the columns of ``exog``.
    crossings : the factors of each interaction that has several.
    cause : a sentence on the term that makes the design wide, or empty.
    notes : remarks on how the terms were read.
    """

    exog: Floats
    names: tuple[str, ...]
    n_covariate_columns: int
    instrument_part: Floats
    multiplier: Floats | None
    covariates: tuple[Variable, ...]
    instruments: tuple[Variable, ...]
    encoder: Encoder
    basis: Floats | None = None
    crossings: tuple[tuple[Column, ...], ...] = ()
    cause: str = ""
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Draft:
    """The right-hand side, evaluated but not yet spread into columns.

    Attributes
    ----------
    covariate_factors, instrument_factors : the factors on each side of the bar.
    code : builds the columns, given the number of rows.
    """

    covariate_factors: list[Column]
    instrument_factors: list[Column]
    code: Callable[[int], Terms]


class Specification(Protocol):
    """A model as the user wrote it. Its columns cover all the rows of a ``Source``."""

    @property
    def formula(self) -> str | None: ...

    @property
    def covariates(self) -> Mapping[str, Column]: ...

    @property
    def instruments(self) -> Mapping[str, Column]: ...

    @property
    def recorded(self) -> Mask:
        """Where the outcome is observed, in use or not."""

    @property
    def longest_lag(self) -> int:
        """How many visits back the right-hand side reaches."""

    def outcome(self, rows: Mask) -> tuple[Column, list[Column]]:
        """Return the outcome on ``rows``, NaN where missing, and its raw columns."""

    def draft(self, columns: Mapping[str, Column]) -> Draft:
        """``columns`` are the covariates and instruments on the rows in use."""
