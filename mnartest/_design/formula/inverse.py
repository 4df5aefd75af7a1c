"""Find the values of a column that give the outcome stated values, as in ``y - y0``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mnartest._base.errors import MNARTestError
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, Mask
from mnartest._design.formula.expressions import Memory, run
from mnartest._design.formula.names import Code

_STEPS = 200  # a logarithm takes about ten for each tenfold fall
_TOLERANCE = 1e-10  # in standard deviations of the outcome


class Inverse:
    """The inverse of an outcome in the column that it lacks most often.

    ``columns`` and ``outcome`` are on the rows in use.
    """

    def __init__(
        self, code: Code, columns: Mapping[str, Column], outcome: Floats
    ) -> None:
        self._code, self._outcome = code, outcome
        self._inputs = [columns[name] for name in code.columns]
        gaps = np.isnan([column.values for column in self._inputs])
        self._place = int(gaps[:, np.isnan(outcome)].sum(axis=1).argmax())
        self._known = ~gaps.any(axis=0) & ~np.isnan(outcome)
        self._memory: Memory = {}
        self.column = self._inputs[self._place]

    def fill(self, outcomes: list[Floats]) -> list[Floats] | None:
        """Return the column in the rows with a missing outcome, for each of these.

        It is None unless the inverse exists, and gives back the values observed.
        """
        if self.column.is_factor or not self._known.any():
            return None
        own, missing = self.column.values[self._known], np.isnan(self._outcome)
        try:
            known = [column.take(self._known) for column in self._inputs]
            run(self._code, known, self._memory, True)
            again = self._solve(self._outcome, self._known)
            if not np.allclose(again, own, atol=1e-5 * own.std()):
                return None
            return [self._solve(outcome, missing) for outcome in outcomes]
        except (MNARTestError, ArithmeticError, TypeError, ValueError):
            return None

    def _solve(self, outcome: Floats, rows: Mask) -> Floats:
        """Take Newton's steps in every row at once, halving those that do not help."""
        inputs, aim = [column.take(rows) for column in self._inputs], outcome[rows]

        def gap(values: Floats) -> Floats:
            inputs[self._place] = replace(self.column, values=values)
            found = run(self._code, inputs, self._memory, False)[0]
            return np.asarray(found, dtype=float).ravel() - aim

        known = self.column.values[self._known]
        tolerance = _TOLERANCE * (np.nanstd(self._outcome) + np.abs(aim))
        values, share = np.full(len(aim), known.mean()), np.ones(len(aim))
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                left = gap(values)
                if (np.abs(left) <= tolerance).all():
                    return values
                nudge = 1e-6 * (np.abs(values) + 1e-3 * known.std())
                trial = values - share * left * nudge / (gap(values + nudge) - left)
                better = np.abs(gap(trial)) < np.abs(left)
                values = np.where(better, trial, values)
                share = np.where(better, 1.0, share / 2)
        raise ArithmeticError
