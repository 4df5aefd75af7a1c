"""From the designs at one visit to the mixed model's means at every visit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

from mnartest._analyses.sensitivity.variables import DataSource, Levels
from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._design.design import Design
from mnartest._design.formula import build_design, formula_columns
from mnartest._design.options import DesignOptions
from mnartest._design.source import Source, name_of
from mnartest._design.table import DataTable
from mnartest._design.visits import Visits

# Of a column's length: above rounding error, and below what the design's check of the
# rank lets through.
NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Subjects:
    """The data of the subjects analysed.

    Attributes
    ----------
    data, visits : the data as given, and the subjects' place in them.
    levels : their arms.
    """

    data: Any
    visits: Visits
    levels: Levels

    @property
    def table(self) -> DataTable:
        return DataTable(self.data)

    def _values(self, values: Any, name: str, remedy: str) -> pd.Series:
        found = self.visits.schedule.per_subject(values)
        if found is None:
            raise MNARTestError(
                f"{name!r} changes between a subject's visits. {remedy}"
            )
        return found.iloc[self.visits.subject].reset_index(drop=True)

    def strategies(self, given: Any) -> tuple[str, pd.Series]:
        """Return a column's name, and each subject's entry in capitals, or NaN."""
        name = given if isinstance(given, str) else name_of(given) or "strategy"
        source = Source(self.table.n_rows, self.table.index, self.table)
        text = pd.Series(source.vector(given, "strategy")).astype("string")
        text = text.str.strip().str.upper().replace({"": pd.NA})
        if len(who := self.visits.schedule.slips(text)):
            raise MNARTestError(
                f"{name!r} gives several strategies to {who.name} {listing(who)}. Give "
                "each subject one."
            )
        return name, self._values(text, name, "Give each subject one strategy.")

    def check_steady(self, design: Design, is_analysis: bool) -> None:
        """Refuse covariates that change over time, other than with the visit alone."""
        remedy = (
            "The mixed model takes only baseline variables, since it needs their "
            "values at missed visits too. Use its value at baseline, or leave it out."
        )
        assert design.visits is not None
        for name in design.covariate_names:
            if name in self.table:
                self._values(self.table[name], name, remedy)
        lags = design.visits.lags
        is_written = is_analysis and design.visits.time_columns
        if refused := [name for name in lags if lags[name] or is_written]:
            raise MNARTestError(
                f"The mixed model cannot take {listing(refused)}: it uses the earlier "
                "outcomes already, and beside them only baseline variables. Leave out "
                "lag(), or use the default estimator."
            )

    def check_in_formula(self, design: Design, what: str) -> None:
        if self.levels.name not in design.covariate_names:
            raise MNARTestError(
                f"{what} cannot be found, as by={self.levels.name!r} is not in the "
                "formula. Use the same column for the arm in both."
            )

    def _frame(self, names: Sequence[str], visits: Codes) -> pd.DataFrame:
        """Return columns of the data for every subject at one visit, then the next."""
        cells = self.visits.subject * len(self.visits.times) + visits[:, None]
        grid = self.visits.schedule.frame(self.data, names)
        return grid.iloc[cells.ravel()].reset_index(drop=True)

    def exog_at(self, design: Design, level: int | None) -> Floats:
        """Return the design's rows as they would be with everyone at ``level``."""
        names = [name for name in design.covariate_names if name in self.table]
        frame = self._frame(names, np.array([self.visits.endpoint]))
        return self._moved(design, design.exog, frame, level)

    def _moved(
        self, design: Design, exog: Floats, frame: pd.DataFrame, level: int | None
    ) -> Floats:
        """Replace the columns that depend on the arm. The others keep filled gaps."""
        exog, by = np.asarray(exog, dtype=float), self.levels.name
        if level is None or by not in design.covariate_names:
            return exog
        frame = frame.apply(lambda c: c.fillna(c.dropna().iloc[0]))
        own = design.encoder.exog(frame)
        example = np.argmax(self.levels.codes == level)
        frame[by] = frame[by].array[np.full(len(frame), example)]
        moved = design.encoder.exog(frame)
        changed = (moved != own).any(axis=0)
        if not np.allclose(own[:, changed], exog[:, changed]):
            raise MNARTestError(
                f"Some subjects lack {by!r}, or a covariate that interacts with it, so "
                "their means in another arm are unknown. Use missing='drop'."
            )
        return np.where(changed, moved, exog)

    def columns(
        self, design: Design, source: DataSource, reference: int | None
    ) -> Iterator[Floats]:
        """Yield the columns of the means: once if crossed, or else for each visit.

        The subjects' own rows come first, and then their rows in the reference arm.
        """
        assert design.visits is not None and design.formula is not None
        times = design.visits.time_columns
        if not times or design.visits.lags:
            yield np.vstack([design.exog, self.exog_at(design, reference)])
            return
        names = formula_columns(design.formula, self.table.names)
        n, count = len(design.endog), len(self.visits.times)
        frame = self._frame(names, np.arange(count))
        options = DesignOptions(missing=source.options.missing)
        written = build_design(
            design.formula, frame, options, source.namespace, needs_instrument=False
        )
        if not written.kept.all():
            raise MNARTestError(
                f"The formula names {listing(times)}, so the mixed model needs its "
                "terms at every visit, and some are missing. Fill them in, or write "
                "the formula for one visit."
            )
        if lost := set(written.covariate_names) - {*times, *design.covariate_names}:
            raise MNARTestError(
                f"The regression at one visit would lose {listing(sorted(lost))}, "
                "which is only inside a function of the visit. Write x * week in place "
                "of I(x * week)."
            )
        frame = frame.filter(written.covariate_names)
        for visit in range(count):
            rows = slice(visit * n, (visit + 1) * n)
            own = written.exog[rows]
            yield np.vstack([own, self._moved(written, own, frame[rows], reference)])


class Means:
    """The means that some designs allow, as slopes on orthonormal covariates.

    Attributes
    ----------
    z : the covariates, with the rows of ``Subjects.columns``.
    """

    def __init__(self, count: int, visits: int) -> None:
        self.z, self._visits = np.empty((2 * count, 0)), visits
        self._designs: list[list[Floats]] = []

    def add(self, columns: Iterator[Floats]) -> None:
        self._designs.append([self._coordinates(block) for block in columns])

    def _coordinates(self, block: Floats) -> Floats:
        """Widen ``z`` until it spans ``block``, and return the block in its terms."""
        lengths = np.linalg.norm(block, axis=0)
        left = block - self.z @ (self.z.T @ block)
        for j in np.flatnonzero(np.linalg.norm(left, axis=0) > NEGLIGIBLE * lengths):
            new = left[:, j] - self.z @ (self.z.T @ left[:, j])
            new -= self.z @ (self.z.T @ new)  # twice, for a covariate with a large mean
            if (length := np.linalg.norm(new)) > NEGLIGIBLE * lengths[j]:
                self.z = np.column_stack([self.z, new / length])
        return self.z.T @ block

    def span(self, visits: Codes) -> Floats:
        """Return the slopes allowed at these visits, as ``Model.span``."""
        parts, k = [], self.z.shape[1]
        for blocks in self._designs:
            blocks = [np.pad(b, ((0, k - len(b)), (0, 0))) for b in blocks]
            if len(blocks) < self._visits:
                parts.append(np.kron(np.eye(len(visits)), blocks[0]))
            else:
                parts.append(np.vstack([blocks[visit] for visit in visits]))
        columns = np.hstack(parts)
        lengths = np.linalg.norm(columns, axis=0)
        return orth(columns[:, lengths > 0] / lengths[lengths > 0], NEGLIGIBLE)
