"""Choose the columns that each term contributes, and fill them in."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from patsy.contrasts import Treatment, code_contrast_matrix
from patsy.desc import Term as PatsyTerm
from patsy.redundancy import pick_contrasts_for_term

from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.formula.expressions import Value
from mnartest._design.formula.terms import Atom, Term
from mnartest._design.size import IDENTIFIER_ADVICE, check_width

Values = Mapping[Atom, Value]
_MANY_LEVELS = 20


@dataclass(frozen=True)
class Part:
    """One atom within a block.

    Attributes
    ----------
    atom : the name or expression.
    labels : the name of each of its columns.
    contrast : for a factor, a row for each level, and a last one for its kept gaps.
    """

    atom: Atom
    labels: tuple[str, ...]
    contrast: Floats | None = None


# All products of one column from each part. The empty block is the constant.
Block = tuple[Part, ...]


class Coder:
    """Codes terms as patsy does, leaving out whatever earlier terms already span.

    Terms given in a later call therefore never change the coding of earlier ones.
    """

    def __init__(self, values: Values) -> None:
        self.values = values
        self.width = 0
        self._spanned: dict[frozenset[Atom], set[Any]] = {}
        self._widest: tuple[int, Term] = (0, ())

    def blocks(self, terms: Sequence[Term], *, intercept: bool) -> list[Block]:
        by_numbers: dict[frozenset[Atom], list[Term]] = {frozenset(): [()] * intercept}
        for term in terms:
            numbers = (a for a in term if not self.values[a].column.is_factor)
            by_numbers.setdefault(frozenset(numbers), []).append(term)
        blocks = []
        for numeric, group in by_numbers.items():
            spanned = self._spanned.setdefault(numeric, set())
            for term in sorted(group, key=len):
                for full in pick_contrasts_for_term(PatsyTerm(term), numeric, spanned):
                    block = tuple(
                        self._part(atom, full.get(atom))
                        for atom in term
                        if atom in numeric or atom in full
                    )
                    self._count(term, width_of(block))
                    blocks.append(block)
        return blocks

    def cause(self) -> str:
        """Name the term that does most to make the design wide."""
        width, term = self._widest
        if width < 2:
            return "Use fewer terms."
        columns = [self.values[atom].column for atom in term]
        name = ":".join(column.name for column in columns)
        cause = f"The term {name!r} alone makes {width:,} columns."
        largest = max(columns, key=lambda column: len(column.levels))
        if len(largest.levels) < _MANY_LEVELS:
            return f"{cause} Use fewer or simpler terms."
        levels = f"{largest.name!r} has {len(largest.levels):,} levels."
        return f"{cause} {levels} {IDENTIFIER_ADVICE}"

    def _count(self, term: Term, width: int) -> None:
        self.width += width
        if width > self._widest[0]:
            self._widest = (width, term)
        check_width(self.width, self.cause())

    def _part(self, atom: Atom, full: bool | None) -> Part:
        value = self.values[atom]
        name, levels = value.column.name, list(value.column.levels)
        if full is None:
            width = value.matrix.shape[1]
            suffixes = [f"[{j}]" for j in range(width)] if width > 1 else [""]
            return Part(atom, tuple(name + suffix for suffix in suffixes))
        try:
            coded = code_contrast_matrix(full, levels, value.contrast, Treatment)
            matrix = np.array(coded.matrix, dtype=np.float64)
        except Exception as error:
            raise atom.error(
                f"{name!r} cannot be coded: {getattr(error, 'message', error)}. Its "
                f"levels are {listing(levels)}; write, say, C(g, Treatment('a')) or "
                "C(g, Sum)."
            ) from error
        if len(matrix) != len(levels) or not (
            matrix.size and np.isfinite(matrix).all()
        ):
            raise atom.error(
                f"The contrast of {name!r} needs a row of numbers for each of its "
                f"{len(levels)} levels."
            )
        counts = np.bincount(value.column.codes)
        if len(counts) > len(levels):  # a gap that was kept is the average level
            matrix = np.vstack([matrix, np.average(matrix, 0, counts[:-1])])
        return Part(atom, tuple(name + s for s in coded.column_suffixes), matrix)


def width_of(block: Block) -> int:
    return math.prod(len(part.labels) for part in block)


def column_names(blocks: Sequence[Block]) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for block in blocks:
        for choice in _choices(block):
            name = ":".join(part.labels[j] for part, j in choice) or "Intercept"
            while name in names:  # a column of the data may be called "Intercept"
                name = f"`{name}`"
            names[name] = None
    return tuple(names)


def fill(
    blocks: Sequence[Block],
    values: Values,
    n_rows: int,
    only: frozenset[Atom] | None = None,
) -> Floats:
    """Return the blocks' columns, with the atoms not in ``only`` taken as one."""
    matrix = np.empty((n_rows, sum(map(width_of, blocks))), order="F")
    columns = iter(matrix.T)
    for block in blocks:
        codes = {
            part.atom: values[part.atom].column.codes
            for part in block
            if part.contrast is not None
        }
        for choice in _choices(block):
            column = next(columns)
            pieces = (
                values[part.atom].matrix[:, j]
                if part.contrast is None
                else part.contrast[:, j].take(codes[part.atom])
                for part, j in choice
                if only is None or part.atom in only
            )
            column[:] = next(pieces, 1.0)
            for piece in pieces:
                try:
                    with np.errstate(all="ignore", over="raise"):
                        column *= piece
                except FloatingPointError:
                    message = "An interaction with this overflows. Use smaller units."
                    raise block[0].atom.error(message) from None
    return matrix


def _choices(block: Block) -> Iterator[list[tuple[Part, int]]]:
    """Yield one column of each part, the first part varying fastest as in R."""
    ranges = [range(len(part.labels)) for part in reversed(block)]
    for choice in itertools.product(*ranges):
        yield list(zip(block, reversed(choice), strict=True))
