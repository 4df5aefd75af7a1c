"""The summary and the stored form of what a table lacks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from mnartest._analyses.describe.record import Description, Groups
from mnartest._base.version import __version__
from mnartest._base.wording import count_of, in_words
from mnartest._present.cells import count, number, p_equals, percent, pvalue
from mnartest._present.document import Document, Row, Table, table
from mnartest._present.labels import readable, readable_all
from mnartest._present.stored import plain

SCHEMA_VERSION = 1
# A summary is for reading, so its tables are cut to these lengths.
_COLUMNS_SHOWN, _PATTERNS_SHOWN, _DIFFERENCES_SHOWN = 40, 10, 10
_GROUP_ROWS_SHOWN, _NAMES_IN_PATTERN, _ARMS_SHOWN = 40, 4, 6
_PATTERNS_STORED = 1000  # there can be as many as rows
_LIMIT = (
    "Little's test cannot tell missing at random (MAR) from missing not at random "
    "(MNAR): either can make it reject, and either can pass it. That takes an "
    "instrument, and mar_test."
)
_ASSUMPTION = (
    "Little's test assumes independent rows and roughly normal columns. Nothing here "
    "allows for sampling weights or clusters."
)


def verdict(seen: Description, alpha: float, column: Any = None) -> str:
    complete, mcar = seen.nobs_complete, seen.mcar
    if not seen.incomplete:
        return f"No value is missing. {seen.hint}".strip()
    if seen.subjects is None:
        text = (
            f"Values are missing in {len(seen.incomplete):,} of "
            f"{count_of(len(seen.columns), 'column')}, and {complete:,} of "
            f"{count_of(seen.nobs, 'row')} ({complete / seen.nobs:.1%}) lack nothing. "
        )
    else:
        text = _dropout_sentences(seen, column)
    if seen.hint:
        return text + seen.hint
    if mcar.obstacle:
        return f"{text}Little's test is not available. {mcar.obstacle}"
    finding = "rejects" if mcar.test.pvalue < alpha else "does not reject"
    text += (
        f"At the {100 * alpha:g}% level, Little's test {finding} that values are "
        f"missing completely at random ({p_equals(mcar.test.pvalue)})."
    )
    if len(mcar.columns) < len(seen.columns):
        text += f" It covers only {len(mcar.columns):,} of the columns: see the notes."
    return text


def _dropout_sentences(seen: Description, column: Any) -> str:
    parts = seen.by_group(column)
    known = pd.concat(parts.values())
    last = known.iloc[:, -1]
    name = readable(seen.retention(column).outcome, seen.labels)
    text = (
        f"At {last.name}, the last visit, {name} is missing for {(~last).sum():,} of "
        f"{count_of(len(last), 'subject')} ({(~last).mean():.1%})"
    )
    if seen.groups is not None and len(parts) <= _ARMS_SHOWN:
        shares = [
            f"{(~part.iloc[:, -1]).sum():,} of {len(part):,} for {level}"
            for level, part in parts.items()
        ]
        text += f"; by {readable(seen.groups.name, seen.labels)}, {in_words(shares)}"
    always = int(known.all(axis=1).sum())
    text += f". It is observed at every visit for {always:,}"
    if back := last.sum() - always:
        text += f"; {back:,} more missed a visit but had the last"
    return f"{text}. "


def document(seen: Description, asked: Any, alpha: float) -> Document:
    column = seen.compared(asked)
    if seen.subjects is None:
        facts: list[Row] = [
            ("Rows", count(seen.nobs)),
            ("Complete rows", count(seen.nobs_complete)),
            ("Columns", count(len(seen.columns))),
            ("Incomplete columns", count(len(seen.incomplete))),
        ]
    else:
        present = seen.subjects.present
        facts = [
            ("Subjects", count(seen.nobs)),
            ("Complete in all columns", count(seen.nobs_complete)),
            ("Visits", count(present.shape[1])),
            ("Visits with no row", f"{(~present).sum():,} of {present.size:,}"),
        ]
    tables = [table("settings", "Counts", (), facts)]
    notes = [note.text for note in seen.notes]
    notes += seen.mcar.notes if seen.incomplete else ()
    if seen.incomplete and seen.subjects is not None:
        tables += [*_visit_tables(seen, asked), _counts_table(seen)]
    elif seen.incomplete:
        tables.append(_counts_table(seen))
        if seen.groups is not None:
            tables.append(_groups_table(seen, seen.groups))
        tables.append(_patterns_table(seen))
    if column is not None and len(seen.columns) > 1:
        tables.append(_comparison_table(seen, column))
    tested = bool(seen.incomplete and not seen.mcar.obstacle)
    if tested:
        tables.append(_test_table(seen))
        notes.append(_ASSUMPTION)
    return Document(
        "What Is Missing",
        tuple(tables),
        verdict(seen, alpha, asked),
        tuple(notes),
        findings=(_LIMIT,) if tested else (),
    )


def _cut(shown: int, total: int, noun: str, where: str) -> str:
    """Say where the rest of a table is, if there is any."""
    if total <= shown:
        return ""
    return f"These are the first {shown} of {total:,} {noun}; {where} has them all."


def _visit_tables(seen: Description, column: Any) -> Iterator[Table]:
    """Yield retention and the patterns of dropout, with a column for each group."""
    retention, patterns = seen.retention(column), seen.dropout(column)
    groups, name = retention.groups(), readable(retention.outcome, seen.labels)
    arms = _cut(_ARMS_SHOWN, len(groups), "groups", ".retention()")
    parts = [part for _, part in groups[:_ARMS_SHOWN]]
    header = ("", *patterns.columns[:_ARMS_SHOWN])
    sizes = [part["subjects"].iloc[0] for part in parts]

    def row(label: str, counts: Iterable[int]) -> Row:
        return (
            label,
            *(f"{k:,} ({k / n:.0%})" for k, n in zip(counts, sizes, strict=False)),
        )

    rows = [("Subjects", *map(count, sizes))]
    rows += [row(v, (part["observed"][v] for part in parts)) for v in parts[0].index]
    yield table("numbers", f"Subjects with {name} observed", header, rows, arms)
    rows = [row(str(p), k) for p, k in patterns.iloc[:_PATTERNS_SHOWN].iterrows()]
    legend = f"There is a mark for each visit: X if {name} is observed, a dot if not. "
    legend += _cut(len(rows), len(patterns), "patterns", ".to_dict()")
    title = "Patterns of dropout, the commonest first"
    yield table("numbers", title, header, rows, legend.strip())


def _counts_table(seen: Description) -> Table:
    listed = seen.incomplete
    if seen.subjects is not None:  # the last visit of each column stands for the others
        repeated = seen.subjects.repeated.values()
        earlier = {name for visits in repeated for name in [*visits.values()][:-1]}
        listed = [name for name in listed if name not in earlier]
    names = listed[:_COLUMNS_SHOWN]
    rows = [
        (text, count(seen.nobs - gaps), count(gaps), percent(gaps / seen.nobs))
        for text, gaps in zip(
            readable_all(names, seen.labels), seen.missing[names], strict=True
        )
    ]
    legend = _cut(len(names), len(listed), "incomplete columns", ".counts")
    header = ("", "observed", "missing", "share")
    return table("numbers", "Missing values by column", header, rows, legend)


def _groups_table(seen: Description, groups: Groups) -> Table:
    sizes = groups.sizes.iloc[:_GROUP_ROWS_SHOWN]
    names = seen.incomplete[: _GROUP_ROWS_SHOWN // len(sizes)]

    def rows() -> Iterator[Row]:
        for name in names:
            yield (readable(name, seen.labels),)
            for level, size in sizes.items():
                gaps = groups.missing[level][name]
                yield (f"  {level}", count(size), count(gaps), percent(gaps / size))

    cuts = (
        _cut(len(names), len(seen.incomplete), "incomplete columns", ".counts"),
        _cut(len(sizes), len(groups.sizes), "groups", ".counts"),
    )
    title = f"Missing values by {readable(groups.name, seen.labels)}"
    header = ("", "rows", "missing", "share")
    return table("numbers", title, header, rows(), " ".join(cuts).strip())


def _lacking(seen: Description, most: int) -> Iterator[tuple[list[str], int]]:
    """Yield the missing columns and the size of each of the commonest patterns."""
    gaps, sizes = seen.patterns
    for pattern, size in zip(gaps[:most], sizes[:most], strict=True):
        yield [n for n, gap in zip(seen.incomplete, pattern, strict=True) if gap], size


def _patterns_table(seen: Description) -> Table:
    rows = []
    for names, size in _lacking(seen, _PATTERNS_SHOWN):
        text = ", ".join(readable_all(names[:_NAMES_IN_PATTERN], seen.labels))
        if len(names) > _NAMES_IN_PATTERN:
            text += f" and {len(names) - _NAMES_IN_PATTERN:,} more"
        rows.append((text or "(nothing)", count(size), percent(size / seen.nobs)))
    legend = _cut(len(rows), len(seen.patterns[1]), "patterns", ".patterns")
    header = ("What the row lacks", "rows", "share")
    return table("numbers", "Patterns, the commonest first", header, rows, legend)


def _comparison_table(seen: Description, column: str) -> Table:
    whole = seen.compare(column)
    shown, name = whole.iloc[:_DIFFERENCES_SHOWN], readable(column, seen.labels)
    values = shown[["mean_observed", "mean_missing", "std_difference"]].to_numpy()
    rows = [
        (text, *map(number, row))
        for text, row in zip(
            readable_all(shown.index, seen.labels), values, strict=True
        )
    ]
    legend = (
        f"Each line gives a variable's mean, or a level's share, where {name} is "
        "observed and where it is missing. The difference is the second less the "
        "first, in standard deviations, and the largest come first. "
    ) + _cut(len(shown), len(whole), "variables", ".compare()")
    header = ("", "observed", "missing", "std. difference")
    title = f"{seen.unit.title()}s with and without {name}"
    return table("numbers", title, header, rows, legend.strip())


def _test_table(seen: Description) -> Table:
    test = seen.mcar.test
    row = ("MCAR", number(test.statistic), count(test.df), pvalue(test.pvalue))
    legend = (
        f"It asks whether the means of {count_of(len(seen.mcar.columns), 'column')} "
        "differ between the patterns. If values are missing completely at random "
        "(MCAR), they do not."
    )
    return table(
        "numbers", "Little's test", ("", "chi2", "df", "p-value"), [row], legend
    )


def _stored_visits(seen: Description, column: Any) -> dict[str, Any] | None:
    if seen.subjects is None:
        return None
    retention, present = seen.retention(column), seen.subjects.present
    patterns = seen.dropout(column).iloc[:_PATTERNS_STORED]
    return {
        "n_subjects": seen.nobs,
        "n_visits": present.shape[1],
        "n_absent": int((~present).sum()),
        "column": retention.outcome,
        "retention": [
            {"group": retention.by and group, "time": time, **row}
            for group, part in retention.groups()
            for time, row in part.to_dict("index").items()
        ],
        "patterns": [
            {"pattern": pattern, "count": counts.sum(), "groups": counts.to_dict()}
            for pattern, counts in patterns.iterrows()
        ],
    }


def stored(seen: Description, asked: Any) -> dict[str, Any]:
    column = seen.compared(asked)
    groups, comparison = None, None
    if seen.groups is not None:
        groups = {
            "by": seen.groups.name,
            "rows": seen.groups.sizes.to_dict(),
            "missing": seen.groups.missing.to_dict("index"),
        }
    if column is not None:
        variables = seen.compare(column).reset_index().to_dict("records")
        comparison = {"column": column, "variables": variables}
    return plain(
        {
            "schema_version": SCHEMA_VERSION,
            "mnartest_version": __version__,
            "nobs": seen.nobs,
            "nobs_complete": seen.nobs_complete,
            "verdict": verdict(seen, 0.05, asked),
            "counts": seen.counts().iloc[:, :3].to_dict("index"),
            "groups": groups,
            "visits": _stored_visits(seen, asked),
            "n_patterns": len(seen.patterns[1]),
            "patterns": [
                {"missing": names, "count": size}
                for names, size in _lacking(seen, _PATTERNS_STORED)
            ],
            "comparison": comparison,
            "mcar_test": {**asdict(seen.mcar.test), "columns": seen.mcar.columns},
            "notes": [*(note.text for note in seen.notes), *seen.mcar.notes, _LIMIT],
        }
    )
