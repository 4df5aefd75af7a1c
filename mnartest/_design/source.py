"""The rows that a design starts from, and any option's values on those rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError, Note
from mnartest._core.numerics.blocks import Codes
from mnartest._design.columns import Column, factorize, read_column
from mnartest._design.layout import LongData, measuring
from mnartest._design.lookalikes import label_notes
from mnartest._design.options import DesignOptions
from mnartest._design.schedule import Schedule
from mnartest._design.subset import subpopulation
from mnartest._design.table import DataTable, align, as_array, as_vector
from mnartest._design.visit_names import companions


@dataclass(frozen=True)
class Subset:
    """A condition on the rows.

    Attributes
    ----------
    columns : those that it uses, as given.
    on : evaluates it on the rows of a source. It is NaN where it is unknown.
    reads_blanks : whether it asks if a cell is blank, which a filled-in one is not.
    """

    columns: list[Any]
    on: Callable[[Source], Column]
    reads_blanks: bool = False


@dataclass(frozen=True)
class Source:
    """The rows given, or with visits one row for each subject at each visit.

    Attributes
    ----------
    n_given : the number of rows given.
    index : their labels, if they have any.
    table : where an option may name a column.
    schedule : the subjects and visits of long data.
    """

    n_given: int
    index: pd.Index | None
    table: DataTable | None = None
    schedule: Schedule | None = None

    @property
    def n_rows(self) -> int:
        return self.n_given if self.schedule is None else self.schedule.position.size

    def vector(self, value: Any, role: str, *, carry: bool = True) -> Any:
        """Return the column that ``value`` names, or ``value`` in the rows' order.

        ``carry`` is that of ``Schedule.spread``.
        """
        if not isinstance(value, str):
            values = align(as_vector(value, role), self.index, self.n_given, role)
        elif self.table is None:
            raise MNARTestError(
                f"{role}={value!r} names a column, but there is no data frame to "
                "find it in. Pass the values themselves."
            )
        else:
            values = self.table[value]
        return values if self.schedule is None else self.schedule.spread(values, carry)

    def columns(self, value: Any, role: str) -> list[tuple[str | None, Any]]:
        """Split a matrix into its columns, each with its name where it has one."""
        if hasattr(value, "columns") and not isinstance(value, pd.DataFrame):
            table = DataTable(value)
            return [(name, self.vector(table[name], role)) for name in table.names]
        matrix = as_array(value, role)
        if matrix.ndim not in (1, 2):
            raise MNARTestError(
                f"{role!r} must be an array with one row for each row of the data, "
                f"but its shape is {matrix.shape}."
            )
        matrix = align(matrix, self.index, self.n_given, role)
        if isinstance(matrix, pd.DataFrame):
            columns = [(_name(label), column) for label, column in matrix.items()]
        elif matrix.ndim == 1:
            columns = [(name_of(value), matrix)]
        else:
            columns = [(None, column) for column in matrix.T]
        return [(name, self.vector(column, role)) for name, column in columns]

    def names_in(self, value: Any) -> list[str] | None:
        """Return ``value`` if it lists names of columns, and not a label a row."""
        if not isinstance(value, list | tuple | pd.Index) or self.table is None:
            return None
        if len(value) == self.n_given or not all(isinstance(v, str) for v in value):
            return None
        is_names = len(set(value)) == len(value) or any(v in self.table for v in value)
        return list(value) if is_names else None

    def several(self, value: Any, role: str) -> list[Any]:
        """Return the columns of a name, a matrix, or a list of names or of vectors."""
        if isinstance(value, str):
            return [self.vector(value, role)]
        if isinstance(value, list | tuple) and not value:
            raise MNARTestError(f"{role} is an empty list. Name a column, or omit it.")
        lists_vectors = (
            isinstance(value, list | tuple)
            and len(value) != self.n_given
            and any(map(pd.api.types.is_list_like, value))
        )
        if lists_vectors or self.names_in(value):
            return [self.vector(item, role) for item in value]
        if isinstance(value, pd.MultiIndex):
            return [self.vector(value.to_flat_index(), role)]
        return [column for _, column in self.columns(value, role)]

    def codes(self, value: Any, role: str) -> tuple[Codes, list[Note]]:
        """Number the labels, or combinations of them, from zero. A gap gets -1."""
        name = option_name(value, role)
        parts = [factorize(column, name) for column in self.several(value, role)]
        notes = [n for codes, labels in parts for n in label_notes(name, labels, codes)]
        return combined([codes for codes, _ in parts]), notes

    def with_visits(
        self,
        options: DesignOptions,
        outcome: Mapping[str, Any],
        subset: Subset | None,
        look_back: bool = True,
    ) -> Source:
        """Lay the rows out by subject and visit, if the options ask for that.

        ``outcome`` is that of ``measuring``, and ``look_back`` of ``Schedule.within``.
        """
        if not self.n_given:
            raise MNARTestError("The data have no rows.")
        subject, time = options.subject, options.time
        if subject is None and time is None and options.visit is None:
            return self
        if subject is None or time is None:
            raise MNARTestError(
                "Repeated visits need both subject= and time= (--subject, --time). "
                "For rows that are only clustered, use groups=."
            )

        def column(value: Any, role: str) -> pd.Series:
            if self.names_in(value):
                raise MNARTestError(f"{role} takes one column. Join several in one.")
            values = pd.Series(self.vector(value, role)).reset_index(drop=True)
            return values.rename(option_name(value, role))

        names = [] if self.table is None else self.table.names
        others = companions(time, names) if isinstance(time, str) else []
        data = LongData(
            column(subject, "subject"),
            column(time, "time"),
            {name: column(name, name) for name in others if names.count(name) == 1},
            self.index,
        )
        is_survey = options.groups is not None or options.strata is not None
        schedule = self._schedule(data, subset, look_back, is_survey)
        if outcome:
            schedule = measuring(schedule, outcome, options.visit)
        return replace(self, schedule=schedule)

    def _schedule(
        self, data: LongData, subset: Subset | None, look_back: bool, is_survey: bool
    ) -> Schedule:
        """A subset of subjects or of visits holds at absent visits, so dropouts stay.

        Any other subset acts as if the rows were filtered first.
        """
        everything = np.ones(self.n_given, dtype=bool)
        if subset is None:
            return data.schedule(everything)
        whole = None
        with suppress(MNARTestError):  # the subset may be what mends the layout
            whole = data.schedule(everything)
        if whole and all(
            whole.is_known_when_absent(c, subset.reads_blanks) for c in subset.columns
        ):
            cells, notes = subpopulation(subset.on(replace(self, schedule=whole)))
            schedule = whole.within(cells, look_back)
        else:
            rows, notes = subpopulation(subset.on(self))
            schedule = data.schedule(rows, keep_others=is_survey)
        return replace(schedule, notes=(*notes, *schedule.notes))

    def mask(self, value: Any) -> Subset:
        """Return the subset that a column's name, or a value for each row, gives."""
        name = value if isinstance(value, str) else "given as a mask"
        return Subset(
            [self.vector(value, "subset")],
            lambda source: read_column(source.vector(value, "subset"), name),
        )


def combined(parts: list[Codes]) -> Codes:
    """Number the combinations of several codes, with -1 where any is -1."""
    codes = parts[0]
    for part in parts[1:]:
        known = (codes >= 0) & (part >= 0)
        pairs = codes[known] * (part.max() + 1) + part[known]
        codes = np.full(len(part), -1)
        codes[known] = pd.factorize(pairs)[0]
    return codes


def option_name(value: Any, role: str) -> str:
    """Call an option by its column, if it names one."""
    return value if isinstance(value, str) else role


def name_of(value: Any) -> str | None:
    return _name(getattr(value, "name", None))


def _name(label: Any) -> str | None:
    """Take pandas' default labels 0, 1, ... for no name at all."""
    return None if label is None or isinstance(label, int) else str(label) or None
