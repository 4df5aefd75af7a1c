"""Long data as one row for each subject, in which an absent visit counts as missing."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mnartest._analyses.describe.columns import RawColumn, read_raw
from mnartest._base.errors import MNARTestError
from mnartest._design.columns import Mask
from mnartest._design.schedule import Schedule
from mnartest._design.table import DataTable

_TIME_NAME = re.compile(r"visit|week|wave|time|month|day|year|period|event|^t$", re.I)
_SUBJECT_NAME = re.compile(r"subj|patient|person|participant|id$", re.I)
_COLUMNS_TRIED = 5  # of each kind, in the search for long data


@dataclass(frozen=True, eq=False)
class Subjects:
    """The subjects of long data, and their columns.

    Attributes
    ----------
    schedule : the subjects and their visits.
    columns : one for each that describes the subject, and for the others one a visit.
    repeated : for each of those others, its name in ``columns`` by the visit's place.
    """

    schedule: Schedule
    columns: dict[str, RawColumn]
    repeated: Mapping[str, dict[int, str]]

    @classmethod
    def of(cls, schedule: Schedule, table: DataTable, names: Iterable[str]) -> Subjects:
        columns: dict[str, RawColumn] = {}
        repeated: dict[str, dict[int, str]] = {}
        for name in names:
            values = table[name]
            if name == schedule.subjects.name or schedule.follows_visit(values):
                continue
            if (own := schedule.per_subject(values)) is not None:
                columns[name] = read_raw(own[schedule.included], name)
                continue
            grid, visits = schedule.spread(values, carry=False), {}
            for j, label in enumerate(schedule.labels):
                at_visit = grid.iloc[j :: len(schedule.times)][schedule.included]
                if at_visit.notna().any():  # or else it was not measured then
                    visits[j] = f"{name} at {label}"
                    columns[visits[j]] = read_raw(at_visit, visits[j])
            repeated |= {name: visits} if visits else {}
        if not repeated:
            raise MNARTestError(
                "None of the columns changes between a subject's visits. Include the "
                "outcome in columns= (--columns)."
            )
        return cls(schedule, columns, repeated)

    @property
    def present(self) -> Mask:
        """Subjects by visits: whether the data have the row."""
        return self.schedule.position[self.schedule.included] >= 0

    def last(self, name: str) -> str:
        """Return the name of a repeated column at its last visit."""
        return [*self.repeated[name].values()][-1]

    def followed(self, column: Any) -> str:
        """Return the repeated column that is, or includes, the one asked for.

        The default is the column of numbers that lacks most at its last visit. Of
        equals it is the rightmost, as outcomes tend to stand there.
        """
        for name, visits in self.repeated.items():
            if column in (name, *visits.values()):
                return name

        def rank(name: str) -> tuple[bool, int]:
            raw = self.columns[self.last(name)]
            return raw.is_numeric, int(raw.gaps.sum())

        return max(reversed([*self.repeated]), key=rank)

    def observed(self, name: str) -> pd.DataFrame:
        """Subjects by the labels of the visits: whether a repeated column is known."""
        labels, visits = self.schedule.labels, self.repeated[name]
        known = {labels[j]: ~self.columns[n].gaps for j, n in visits.items()}
        return pd.DataFrame(known).rename_axis(columns=str(self.schedule.times.name))


def absent_visits_hint(table: DataTable) -> str:
    """Return a warning if the rows look like visits, of which some are absent."""
    names = [name for name in table.names if table.names[:50].count(name) == 1]
    times = [name for name in names if _TIME_NAME.search(name)][:_COLUMNS_TRIED]
    named = [name for name in names if _SUBJECT_NAME.search(name)][:_COLUMNS_TRIED]
    for subject, time in itertools.product(dict.fromkeys([*named, *names[:2]]), times):
        try:
            pairs = pd.DataFrame({0: table[subject], 1: table[time]}).drop_duplicates()
        except (TypeError, NotImplementedError, MNARTestError):
            continue
        subjects, visits = pairs.nunique()
        # Several parameters repeat a pair, but so do any two factors.
        is_key = len(pairs) == table.n_rows or (subject in named and subjects > 20)
        if is_key and subjects < len(pairs) < subjects * visits <= 2 * len(pairs):
            return (
                f"But the rows look like visits ({time}) of {subjects:,} subjects "
                f"({subject}), and {subjects * visits - len(pairs):,} visits have no "
                f"row at all. To count those as missing, give subject={subject!r} and "
                f"time={time!r} (--subject, --time)."
            )
    return ""
