"""Which rows are in use, and what the user is told about the others."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Mask, check_finite, read_numbers
from mnartest._design.options import DesignOptions
from mnartest._design.source import Source, option_name

# With this share of the missing outcomes gone, the rate that the summary reports and
# the verdict describe another study than the user's.
MANY_LOST = 0.2
_FEW_LOST = 5


@dataclass(frozen=True)
class Extras:
    """The options that give numbers for each row, on all the rows.

    Attributes
    ----------
    numbers : the offset, the exposure and the weights, where given.
    basis : the user's own columns for the smoothers, if given as an array.
    needed : all of those, by the names that messages use.
    """

    numbers: dict[str, Floats]
    basis: list[Floats]
    needed: list[tuple[str, Floats]]

    def weights(self, kept: Mask) -> Floats | None:
        return self.numbers["weights"][kept] if "weights" in self.numbers else None

    def offset(self, kept: Mask) -> Floats | None:
        """Return the offset plus the log of the exposure."""
        offset = self.numbers["offset"][kept] if "offset" in self.numbers else None
        if "exposure" not in self.numbers:
            return offset
        exposure = self.numbers["exposure"][kept]
        _refuse(exposure <= 0, "The exposure cannot be zero or negative")
        return np.log(exposure) + (0.0 if offset is None else offset)

    def own_terms(self, kept: Mask) -> Floats | None:
        return np.array([c[kept] for c in self.basis]).T if self.basis else None


def read_extras(source: Source, options: DesignOptions) -> Extras:
    numbers, needed = {}, []
    for role in ("offset", "exposure", "weights"):
        if (value := getattr(options, role)) is not None:
            name = option_name(value, role)
            numbers[role] = read_numbers(source.vector(value, role), name)
            needed.append((name, numbers[role]))
    own = options.basis
    given = [] if own is None or isinstance(own, str) else source.columns(own, "basis")
    basis = [read_numbers(column, "basis") for _, column in given]
    return Extras(numbers, basis, needed + [("basis", column) for column in basis])


def gaps_in(needed: Iterable[tuple[str, Floats]], rows: Mask) -> dict[str, Mask]:
    """Return, for each variable that some of ``rows`` lack, the rows that lack it."""
    gaps: dict[str, Mask] = {}
    for name, values in needed:
        finite = np.isfinite(values)
        if not finite.all() and (lacking := rows & ~finite).any():
            check_finite(values[rows], name)
            gaps[name] = lacking | gaps.get(name, False)
    return gaps


def without_gaps(rows: Mask, gaps: dict[str, Mask]) -> Mask:
    return rows & ~np.any(list(gaps.values()), axis=0) if gaps else rows


def positive_weight(rows: Mask, extras: Extras) -> tuple[Mask, list[Note]]:
    """Return ``rows`` less those of zero weight."""
    if "weights" not in extras.numbers:
        return rows, []
    weights = extras.numbers["weights"]
    _refuse(weights < 0, "Weights cannot be negative")
    weightless = rows & (weights == 0)
    if not weightless.any():
        return rows, []
    if np.array_equal(weightless, rows):
        raise MNARTestError("Every weight is zero, so no row is left.")
    dropped = count_of(int(weightless.sum()), "row")
    return rows & ~weightless, [Note(f"Dropped {dropped} of zero weight.", warn=False)]


@dataclass(frozen=True)
class Loss:
    """The rows that are dropped for a missing value outside the outcome.

    Attributes
    ----------
    wanted : the rows that would otherwise be in use.
    gaps : the rows among them that lack each variable.
    seen : the rows whose outcome is observed.
    remedy : how the rows might be kept, as a sentence, or empty.
    """

    wanted: Mask
    gaps: dict[str, Mask]
    seen: Mask
    remedy: str

    @property
    def rows(self) -> Mask:
        return self.wanted & ~without_gaps(self.wanted, self.gaps)

    @property
    def _what(self) -> str:
        counts = (f"{name}: {int(rows.sum()):,}" for name, rows in self.gaps.items())
        return f"a missing value outside the outcome ({', '.join(counts)})"

    @property
    def _share(self) -> str:
        return f"{int(self.rows.sum()):,} of {count_of(int(self.wanted.sum()), 'row')}"

    def check(self, may_drop: bool) -> None:
        """Refuse a loss that is not allowed, or that leaves nothing to test."""
        if not self.gaps:
            return
        left, what = self.wanted & ~self.rows, self._what
        if not left.any():
            raise MNARTestError(
                f"Every row has {what}, so none is left. Leave out the variables that "
                "are mostly missing."
            )
        if not may_drop:
            raise MNARTestError(
                f"Found {self._share} with {what}. Only the outcome may be missing: "
                "complete those rows, or pass missing='drop' to leave them out or "
                "missing='keep' to keep them."
            )
        if (self.wanted & self.seen).any() and not (left & self.seen).any():
            raise MNARTestError(
                f"Every row with an observed outcome lacks a covariate or another "
                f"variable that is needed: {self._share} have {what}. If each person "
                "has several rows, such as one for each event or form, merge them into "
                "one, as with data.groupby(id).first(), or give subject= and time=."
            )
        if (self.wanted & ~self.seen).any() and self.seen[left].all():
            raise MNARTestError(
                f"No outcome is missing in the {count_of(int(left.sum()), 'row')} in "
                f"use ({int(self.rows.sum()):,} more were dropped), since every row "
                f"that lacks the outcome has {what}. Use only variables that are also "
                "known where the outcome is missing (with repeated visits, lag(x) in "
                "place of an x that changes)."
            )

    def notes(self) -> Iterator[Note]:
        if not self.gaps:
            return
        yield Note(
            f"Dropped {self._share} with {self._what}. The analysis assumes that those "
            "values are complete, so it speaks only for the rows that remain. "
            f"{self.remedy}".strip()
        )
        lost = int((self.rows & ~self.seen).sum())
        missing = int((self.wanted & ~self.seen).sum())
        if lost >= max(_FEW_LOST, MANY_LOST * missing):
            yield Note(
                f"The dropped rows hold {lost:,} of the {missing:,} missing outcomes: "
                f"with them, {missing / self.wanted.sum():.0%} are missing. "
                f"The results rest on the other {missing - lost:,} alone, so leave out "
                "the incomplete variables if you can."
            )


def _refuse(wrong: Mask, rule: str) -> None:
    if wrong.any():
        raise MNARTestError(
            f"{rule}, as in {count_of(int(wrong.sum()), 'row')} here. Correct those "
            "rows or remove them."
        )
