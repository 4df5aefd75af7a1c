"""Lay long data out as a schedule, and choose the visit to analyse."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, in_words, listing
from mnartest._core.numerics.blocks import Codes
from mnartest._design.columns import Mask, factorize
from mnartest._design.lookalikes import label_notes
from mnartest._design.schedule import Schedule
from mnartest._design.visit_names import in_time_order, is_numbering, is_unplanned

# On a shared schedule a subject's next row is mostly at the next time. With dates or
# study days it almost never is, and nearly every "visit" would count as missed.
_LEAST_CONSECUTIVE = 0.5
_MOST_VISITS = 200  # each gets a coefficient, and a row for every subject
# Attendance seldom halves from one planned visit to the next, and never doubles.
_SPARSE = 0.5
_COPIES = 0.95  # a visit that repeats this share of the last values was derived
_CODE = re.compile(r"([789]{2,}\d?|90{2,}|1000)(\.\d+)?")  # as 999 for "unscheduled"


@dataclass(frozen=True)
class LongData:
    """The columns that say whose visit each row is, and which.

    Attributes
    ----------
    subject, time : named, and indexed by the rows' positions.
    companions : the columns that may rename the time, the likeliest first.
    index : the labels of the rows, if they have any.
    """

    subject: pd.Series
    time: pd.Series
    companions: Mapping[str, pd.Series]
    index: pd.Index | None

    def schedule(self, rows: Mask, keep_others: bool = False) -> Schedule:
        """Lay out ``rows``, as if there were no others.

        With ``keep_others`` each of the other subjects keeps one row, in the first
        column, which says what cluster and stratum of a survey it was drawn from.
        """
        listed = rows | (self.subject.notna().to_numpy() & keep_others)
        who = np.full(len(rows), -1)
        who[listed], subjects = _numbered(self.subject[listed])
        when, times, notes = self._times(rows)
        position = np.full((len(subjects), len(times)), -1)
        included = np.bincount(who[rows], minlength=len(subjects)) > 0
        others = np.flatnonzero(listed & ~included[who])
        position[who[others], 0] = others
        position[who[rows], when] = np.flatnonzero(rows)
        schedule = Schedule(
            subjects=subjects,
            all_times=times,
            all_labels=self._labels(rows, when, times),
            all_rows=position,
            chosen=np.broadcast_to(included[:, None], position.shape),
            measured=np.ones(len(times), dtype=bool),
            last=len(times) - 1,
            index=self.index,
            n_given=len(rows),
            notes=(*notes, *label_notes(str(subjects.name), subjects, who[rows])),
        )
        _check_single(schedule, who[rows] * len(times) + when, np.flatnonzero(rows))
        _check_shared(schedule)
        return schedule

    def _times(self, rows: Mask) -> tuple[Codes, pd.Index, list[Note]]:
        """Return each row's place among the times, those in order, and any doubt."""
        time = self.time[rows].infer_objects()
        notes: list[Note] = []
        if len(distinct := _numbered(time)[1]) > _MOST_VISITS:
            raise _no_schedule(distinct)
        is_text = pd.api.types.infer_dtype(time) in ("string", "mixed-integer")
        if is_text or isinstance(time.dtype, pd.CategoricalDtype):
            order, notes = self._order(time)
            time = time.astype(object).astype(pd.CategoricalDtype(order))
        return *_numbered(time), notes

    def _order(self, time: pd.Series) -> tuple[list[Any], list[Note]]:
        """Go by an order that someone chose, else by the names, else by categories."""
        labels = time.dropna().unique().tolist()
        named, listed, chosen = in_time_order(labels), None, self._by_number(time)
        if isinstance(time.dtype, pd.CategoricalDtype):
            listed = time.cat.remove_unused_categories().cat.categories.tolist()
            is_alphabetical = listed == sorted(listed, key=str)
            if time.cat.ordered and not (is_alphabetical and (named or chosen)):
                chosen = listed
            elif is_alphabetical and not time.cat.ordered:
                listed = None  # as astype("category") leaves them
        order = chosen or named or listed
        if not order:
            unplanned = np.array([is_unplanned(str(label)) for label in labels])
            raise MNARTestError(
                f"The order of the visits in {time.name!r} is not clear from their "
                f"names ({listing(labels, 12)}). Give the time as numbers, or as "
                "pd.Categorical(..., categories=[first, second, ...], ordered=True). "
                "Leave out any unplanned visits with "
                f"{leaving_out(pd.Index(labels, name=time.name), unplanned)}."
            )
        if named not in (None, order):
            other = f"their names suggest {listing(named or [], 12)}"
        elif listed not in (None, order):
            other = f"its categories run {listing(listed or [], 12)}"
        else:
            return order, []
        text = (
            f"The visits in {time.name} were taken in the order {listing(order, 12)}, "
            f"though {other}. If that is wrong, give the time as numbers."
        )
        return order, [Note(text)]

    def _by_number(self, time: pd.Series) -> list[Any] | None:
        """Return the order of a column that numbers the names, as AVISITN does."""
        for name, column in self.companions.items():
            if is_numbering(name, str(time.name)) and column.dtype.kind in "iuf":
                by_name = column[time.index].groupby(time.astype(object))
                ends = by_name.agg(["min", "max"])
                if ends["min"].is_unique and ends["min"].eq(ends["max"]).all():
                    return ends["min"].sort_values().index.tolist()
        return None

    def _labels(self, rows: Mask, when: Codes, times: pd.Index) -> tuple[str, ...]:
        """Name the times in words, by a column that only renames them if need be."""
        texts = times.astype(str).tolist()
        if any(char.isalpha() for char in "".join(texts)) and times.dtype.kind != "m":
            return tuple(texts)
        plain = [f"{times.name} {text.removesuffix('.0')}" for text in texts]
        for column in self.companions.values():
            if pd.api.types.infer_dtype(column[rows].astype(object)) != "string":
                continue
            found = column[rows].astype(object).groupby(when).agg(["first", "nunique"])
            names = found["first"].where(found["nunique"] == 1, "").tolist()
            if len({name for name in names if re.search(r"[^\W\d]", name)}) > 1:
                return tuple(
                    f"{own} ({name})" if name and names.count(name) > 1 else name or own
                    for name, own in zip(names, plain, strict=True)
                )
        return tuple(plain)


def _numbered(values: pd.Series) -> tuple[Codes, pd.Index]:
    name = values.name
    codes, labels = factorize(values, str(name), sort=True)
    if blank := int((codes < 0).sum()):
        raise MNARTestError(
            f"{name!r} is missing in {count_of(blank, 'row')}, and each row needs its "
            "subject and its visit. Fill them in, or leave those rows out with subset=."
        )
    plain = labels.tolist()
    if all(isinstance(v, float) and v.is_integer() and abs(v) < 2**53 for v in plain):
        plain = [int(v) for v in plain]
    return codes, pd.Index(plain, name=name, tupleize_cols=False)


def _check_single(schedule: Schedule, cells: Codes, rows: Codes) -> None:
    """``cells`` are the places on the grid of the ``rows`` given."""
    repeated = np.unique(cells[schedule.all_rows.ravel()[cells] != rows])
    if not len(repeated):
        return
    subjects, times, index = schedule.subjects, schedule.all_times, schedule.index
    examples = []
    for cell in repeated[:3]:
        who, when = divmod(cell, len(times))
        same = rows[cells == cell]
        examples.append(
            f"{subjects.name} {subjects[who]} at {times.name} {times[when]} "
            f"(rows {listing((same if index is None else index[same]).tolist())})"
        )
    more = f"; and {len(repeated) - 3:,} more" if len(repeated) > 3 else ""
    raise MNARTestError(
        f"A subject can have only one row for a visit, but there are several for "
        f"{'; '.join(examples)}{more}. Keep one row of each: subset= (--subset) can "
        "choose one parameter, the planned visits and the rows flagged for analysis. "
        "If subjects are numbered afresh in each site, give each a label of their own."
    )


def _check_shared(schedule: Schedule) -> None:
    present = schedule.all_rows[schedule.included] >= 0
    if present.sum(axis=1).max() == 1:
        raise MNARTestError(
            "No subject has more than one row, so there are no repeated visits. "
            "Reshape wide data to a row for each visit, with pd.wide_to_long."
        )
    if _is_shared(present):
        return
    counts = present.sum(axis=0)
    stray = is_stray(counts)
    # The last has no later one, so compare it with the planned visit before it.
    stray[-1] = counts[-1] < _SPARSE * counts[:-1][~stray[:-1]][-1:].sum()
    if counts.max() < _SPARSE * len(present) or not _is_shared(present[:, ~stray]):
        raise _no_schedule(schedule.all_times)
    times = schedule.all_times[stray]
    raise MNARTestError(
        f"Few subjects have a row at {times.name} {listing(times, 12)}, and all the "
        "others would count as missing there. If those visits were unscheduled, leave "
        f"them out with {leaving_out(schedule.all_times, stray)}."
    )


def _is_shared(present: Mask) -> bool:
    """Say whether enough of the rows that have a later one have it at the next time."""
    followed = (present[:, :-1] & present[:, 1:]).sum()
    return 0 < followed >= _LEAST_CONSECUTIVE * (present.sum() - present.any(1).sum())


def _no_schedule(times: pd.Index) -> MNARTestError:
    return MNARTestError(
        f"The subjects share no schedule: {times.name!r} has {len(times):,} values "
        f"({listing(map(str, times), 4)}), and a subject with no row at one would "
        f"count as missing it. Give the planned visit, of at most {_MOST_VISITS}, and "
        "not the date or day on which it took place."
    )


def is_stray(counts: Codes) -> Mask:
    """Mark the visits with far fewer subjects than a later one."""
    return counts < _SPARSE * np.maximum.accumulate(counts[::-1])[::-1]


def leaving_out(times: pd.Index, unwanted: Mask) -> str:
    """Write the option that leaves these times out."""
    name = str(times.name)
    if times.dtype.kind in "mM" or not unwanted.any():
        return "subset= (--subset)"
    name = name if name.isidentifier() else f"Q({name!r})"
    if unwanted.sum() == 1:
        return f'subset="{name} != {times[unwanted].tolist()[0]!r}"'
    return f'subset="{name} not in {times[unwanted].tolist()!r}"'


def measuring(schedule: Schedule, outcome: Mapping[str, Any], visit: Any) -> Schedule:
    """Keep the times at which the outcome was measured, and choose the endpoint.

    ``outcome`` holds its columns as given. A change from baseline is blank at baseline,
    and a test may be given only at every other visit. Nobody has missed those.
    """
    names, included = schedule.changing(outcome), schedule.included
    found = np.array([schedule.codes(outcome[name])[included] for name in names])
    seen, recorded = (found >= 0).all(axis=0), (found >= 0).any(axis=1).all(axis=0)
    measured = schedule.measured & recorded
    usable = np.flatnonzero(measured & schedule.chosen.any(axis=0))
    if not len(usable):
        return schedule  # the check of the outcome will say what is wrong
    codes = np.where(seen & measured, found[0], -1)
    last, notes = int(usable[-1]), list(schedule.notes)
    attended = (schedule.all_rows[included] >= 0).any(axis=0)
    if (blank := schedule.measured & attended & ~measured).any():
        notes.append(_unmeasured_note(schedule.all_times, blank, measured))
    if visit is None:
        notes += _endpoint_notes(schedule, codes, usable)
    else:
        last = _find(schedule, visit, usable)
        later = usable[usable > last]
        if unplanned := [j for j in later if _why_unplanned(schedule, codes, j)]:
            measured[unplanned] = False
            left = in_words([schedule.all_labels[j] for j in unplanned])
            notes.append(Note(f"Left out as no planned visit: {left}.", warn=False))
    return replace(schedule, measured=measured, last=last, notes=tuple(notes))


def _unmeasured_note(times: pd.Index, blank: Mask, measured: Mask) -> Note:
    return Note(
        f"The outcome is never observed at {times.name} "
        f"{in_words(list(map(str, times[blank])))}, so that is not counted as a visit: "
        "nobody is missing there, and lag() skips it.",
        warn=bool(blank[measured.argmax() :].any()),  # a blank at baseline is routine
    )


def _find(schedule: Schedule, visit: Any, usable: Codes) -> int:
    """Find a visit by its value, the text of that, or its label."""
    times, labels = schedule.all_times, schedule.all_labels
    asked = " ".join(str(visit).casefold().split())
    number = pd.to_numeric(asked, errors="coerce")
    for j in usable:
        texts = (str(times[j]), times.astype(str)[j], labels[j])
        is_named = asked in (" ".join(text.casefold().split()) for text in texts)
        if is_named or pd.to_numeric(texts[0], errors="coerce") == number:
            return int(j)
    known = [_with_value(schedule, j) for j in usable]
    raise MNARTestError(
        f"visit={visit!r} is none of the visits at which the outcome is observed. "
        f"Those are {in_words(known)}."
    )


def _with_value(schedule: Schedule, j: int) -> str:
    """Give a visit's label, and its value of the time unless the label shows that."""
    times, label = schedule.all_times, schedule.all_labels[j]
    value = times.astype(str)[j].removesuffix(".0")
    is_shown = re.search(rf"(?<!\d){re.escape(value)}(?!\d)", label)
    return label if is_shown else f"{label} ({times.name} {value})"


def _why_unplanned(schedule: Schedule, codes: Codes, j: int) -> str | None:
    """``codes`` numbers the outcome's values, by subject and time."""
    times = schedule.all_times
    before, seen = codes[:, :j], codes[:, j] >= 0
    if not (before >= 0).any():
        return None
    latest = before.shape[1] - 1 - (before[:, ::-1] >= 0).argmax(axis=1)
    repeats = codes[:, j] == before[np.arange(len(codes)), latest]
    # A stable outcome repeats itself too, but brings no dropouts back.
    back = seen & (latest < np.flatnonzero((before >= 0).any(axis=0))[-1])
    if back.sum() > (1 - _COPIES) * seen.sum() and repeats[seen].mean() >= _COPIES:
        return "it repeats each subject's last value"
    if is_unplanned(schedule.all_labels[j]):
        return "its name suggests that it has no fixed time"
    is_code = times.dtype.kind in "iuf" and _CODE.fullmatch(str(times[j]))
    if is_code and times[j] > 2 * times[j - 1]:
        return f"{times[j]:g} looks like a code"
    return None


def _endpoint_notes(schedule: Schedule, codes: Codes, visits: Codes) -> list[Note]:
    """Warn if the last of the ``visits`` may be no planned one."""
    counts, times = (codes >= 0).sum(axis=0), schedule.all_times
    reasons, labels = {}, schedule.all_labels
    planned = list(visits[~is_stray(counts)[visits]])
    while len(planned) > 1:
        # Unscheduled visits after week 12 are often numbered 12.1, 12.2 and so on.
        whole = [k for k in planned[:-1] if times.dtype.kind != "f" or not times[k] % 1]
        j, before = planned[-1], (whole or planned[:-1])[-1]
        reason = _why_unplanned(schedule, codes, j)
        if reason is None and counts[j] < _SPARSE * counts[before]:
            reason = (
                f"it has {count_of(int(counts[j]), 'outcome')}, against "
                f"{counts[before]:,} at {labels[before]}"
            )
        if reason is None:
            break
        reasons[planned.pop()] = reason
    if not reasons:
        return []
    last, label = visits[-1], _with_value(schedule, visits[-1])
    better = times.astype(str)[planned[-1]]
    better = better.removesuffix(".0") if times.dtype.kind in "iuf" else repr(better)
    text = (
        f"The last visit, {label}, is taken as the endpoint, but {reasons[last]}. To "
        f"analyse {labels[planned[-1]]}, give the sensitivity analysis "
        f"visit={better} (--visit), or use "
        f"{leaving_out(times, np.arange(len(times)) > planned[-1])}."
    )
    return [Note(text)]
