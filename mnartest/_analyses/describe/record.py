"""From a table to the frozen record of what it lacks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.describe.columns import RawColumn, name_list, read_raw
from mnartest._analyses.describe.compare import compare_rows
from mnartest._analyses.describe.mcar import Mcar, mcar_of
from mnartest._analyses.describe.subjects import Subjects, absent_visits_hint
from mnartest._analyses.visits import Retention
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.wording import no_such_column
from mnartest._core.numerics.blocks import Codes
from mnartest._core.numerics.patterns import Gaps, find_patterns
from mnartest._design.columns import Mask, factorize
from mnartest._design.formula import chosen_rows
from mnartest._design.labels import checked_labels
from mnartest._design.layout import measuring
from mnartest._design.missing_codes import missing_code_notes
from mnartest._design.options import DesignOptions
from mnartest._design.schedule import Schedule
from mnartest._design.table import DataTable
from mnartest._files.spelling import cell_text

_NO_GROUP = "(missing)"
_MOST_GROUPS = 1000  # a column with more values is a measurement or an identifier


@dataclass(frozen=True)
class Groups:
    """The missing values in each level of one column.

    Attributes
    ----------
    name : the column.
    sizes : the rows of each level. Rows that lack the column make a last level.
    codes : each row's level.
    missing : counts, with a row for each described column and a column for each level.
    """

    name: str
    sizes: pd.Series
    codes: Codes
    missing: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Description:
    """What a table lacks. The properties are worked out on first use.

    Attributes
    ----------
    nobs : the number of rows, or with visits of subjects.
    columns : the columns described, by name.
    groups : the counts by group, if asked for.
    labels : readable names.
    notes : warnings about the data.
    subjects : the visits of long data.
    hint : a sentence on absent visits, if the data look long but were not said to be.
    """

    nobs: int
    columns: Mapping[str, RawColumn]
    groups: Groups | None
    labels: Mapping[str, str]
    notes: tuple[Note, ...]
    subjects: Subjects | None
    hint: str

    @cached_property
    def missing(self) -> pd.Series:
        """The number of missing values in each column."""
        counts = [int(raw.gaps.sum()) for raw in self.columns.values()]
        return pd.Series(counts, index=pd.Index(list(self.columns), name="column"))

    @cached_property
    def incomplete(self) -> list[str]:
        """The columns that lack a value, those that lack most first."""
        lacking = self.missing[self.missing > 0]
        return list(lacking.sort_values(ascending=False, kind="stable").index)

    @property
    def unit(self) -> str:
        return "row" if self.subjects is None else "subject"

    def compared(self, column: Any) -> str | None:
        """Return the column for a comparison, by default the one that lacks most.

        A column that is repeated over the visits stands for its last.
        """
        if self.subjects and (column is None or column in self.subjects.repeated):
            last = self.subjects.last(self.subjects.followed(column))
            return last if self.missing[last] else None
        if column is not None:
            return str(column)
        return next((n for n in self.incomplete if self.missing[n] < self.nobs), None)

    def by_group(self, column: Any) -> dict[str, pd.DataFrame]:
        """Return, for each group, which of its subjects have a column at each visit."""
        if self.subjects is None:
            raise MNARTestError("This needs long data, with subject= and time=.")
        known = [*self.subjects.repeated, *self.columns]
        if column is not None and str(column) not in known:
            raise MNARTestError(no_such_column(str(column), known))
        seen = self.subjects.observed(self.subjects.followed(column))
        if self.groups is None:
            return {"All": seen}
        codes, levels = self.groups.codes, self.groups.sizes.index
        return {level: seen[codes == k] for k, level in enumerate(levels)}

    def retention(self, column: Any) -> Retention:
        """See :meth:`MissingData.retention`."""
        parts, by = self.by_group(column), self.groups.name if self.groups else None
        assert self.subjects is not None
        return Retention.of(parts, by, self.subjects.followed(column))

    def dropout(self, column: Any) -> pd.DataFrame:
        """Count each group's subjects by their pattern, in which X is a visit seen."""
        counts = {
            level: pd.Series(map("".join, np.where(seen, "X", "."))).value_counts()
            for level, seen in self.by_group(column).items()
        }
        frame = pd.DataFrame(counts).fillna(0).astype(int).sort_index(ascending=False)
        return frame.iloc[np.argsort(-frame.sum(axis=1).to_numpy(), kind="stable")]

    @cached_property
    def patterns(self) -> tuple[Gaps, Any]:
        """Each pattern's gaps in ``incomplete`` and its size, the commonest first."""
        gaps = np.array([self.columns[name].gaps for name in self.incomplete], bool)
        found = find_patterns(gaps.reshape(-1, self.nobs))
        order = np.argsort(-found.sizes, kind="stable")
        return found.gaps.T[order], found.sizes[order]

    @property
    def nobs_complete(self) -> int:
        gaps, sizes = self.patterns
        return int(sizes[~gaps.any(axis=1)].sum())

    @cached_property
    def mcar(self) -> Mcar:
        return mcar_of(list(self.columns.values()))

    def counts(self) -> pd.DataFrame:
        """See :class:`MissingData`."""
        missing = self.missing
        parts = {
            "observed": self.nobs - missing,
            "missing": missing,
            "share": missing / self.nobs,
        }
        if self.groups is not None:
            for level, size in self.groups.sizes.items():
                parts[f"missing[{level}]"] = self.groups.missing[level]
                parts[f"share[{level}]"] = self.groups.missing[level] / size
        return pd.DataFrame(parts)

    def pattern_table(self) -> pd.DataFrame:
        """See :class:`MissingData`."""
        gaps, sizes = self.patterns
        frame = pd.DataFrame(gaps, columns=self.incomplete, copy=True)
        for name, values in (("count", sizes), ("share", sizes / self.nobs)):
            while name in frame:
                name += "_"
            frame[name] = values
        return frame

    def compare(self, column: Any) -> pd.DataFrame:
        """See :meth:`MissingData.compare`."""
        name = str(column)
        if self.subjects and name in self.subjects.repeated:
            name = self.subjects.last(name)
        if name not in self.columns:
            raise MNARTestError(no_such_column(name, self.columns))
        if not 0 < self.missing[name] < self.nobs:
            state = "missing" if self.missing[name] else "observed"
            raise MNARTestError(
                f"{name!r} is {state} in every {self.unit}, so there are no two sets "
                "to compare. Choose a column that is partly missing."
            )
        others = (raw for raw in self.columns.values() if raw.name != name)
        return compare_rows(self.columns[name].gaps, others)


def describe(data: Any, columns: Any, by: Any, options: DesignOptions) -> Description:
    table, labels = DataTable(data), checked_labels(options.labels, data)
    names = table.names if columns is None else name_list(columns, "columns")
    if not (table.n_rows and names):
        raise MNARTestError("The data have no rows or no columns to describe.")
    schedule, chosen = chosen_rows(table, options)
    subjects, hint = None, ""
    notes: list[Note] = []
    if schedule is None:
        rows = slice(None) if chosen.all() else chosen
        raws = {name: read_raw(table[name][rows], name) for name in names}
        hint = absent_visits_hint(table)
    else:
        subjects = Subjects.of(schedule, table, names)
        raws, followed = subjects.columns, subjects.followed(None)
        notes += measuring(schedule, {followed: table[followed]}, None).notes
    groups = None if by is None else _groups(table, schedule, by, chosen, raws)
    notes += [note for raw in raws.values() for note in _code_notes(raw)]
    issue_warnings(notes)
    nobs = int(chosen.sum())
    return Description(nobs, raws, groups, labels, tuple(notes), subjects, hint)


def _code_notes(raw: RawColumn) -> list[Note]:
    if raw.column is None or raw.gaps.all():
        return []
    return missing_code_notes(raw.column.take(~raw.gaps), "column")


def _groups(
    table: DataTable,
    schedule: Schedule | None,
    by: Any,
    chosen: Mask,
    raws: Mapping[str, RawColumn],
) -> Groups:
    name, *more = name_list(by, "by")
    if more:
        raise MNARTestError(
            "by takes the name of one column. To group by several, join them in a new "
            "column first."
        )
    values = table[name] if schedule is None else schedule.groups(table[name], name)
    codes, levels = factorize(values[chosen], name, sort=True)
    if len(levels) > _MOST_GROUPS:
        raise MNARTestError(
            f"by={name!r} has {len(levels):,} different values, and the limit is "
            f"{_MOST_GROUPS:,}. Cut it into bands first, with pd.cut for example."
        )
    texts = [*map(cell_text, levels.tolist()), _NO_GROUP]
    # Levels that read the same, such as 1 and "1", are one group.
    merged, labels = pd.factorize(np.array(texts, dtype=object))
    codes = merged[codes]
    sizes = pd.Series(np.bincount(codes), index=labels[: codes.max() + 1])
    counts = [
        np.bincount(codes[raw.gaps], minlength=len(sizes)) for raw in raws.values()
    ]
    index = pd.Index(list(raws), name="column")
    return Groups(name, sizes, codes, pd.DataFrame(counts, index, sizes.index))
