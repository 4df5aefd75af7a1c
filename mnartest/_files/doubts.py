"""The warnings that are given once every column is read."""

from __future__ import annotations

from collections.abc import Collection

from mnartest._base.wording import listing, nearest
from mnartest._files.missing import is_gap, pieces
from mnartest._files.request import ReadOptions, option
from mnartest._files.spelling import cell_text, readings

_COLUMNS_SHOWN = 10  # a whole survey has such codes in thousands of columns


def warn_of_nonanswers(request: ReadOptions) -> None:
    """Name the codes that were read as answers, though their labels deny it."""
    if not request.nonanswers:
        return
    shown = list(request.nonanswers.items())[:_COLUMNS_SHOWN]
    found = "; ".join(
        f"{name!r} has " + ", ".join(f"{cell_text(c)} ({text!r})" for c, text in codes)
        for name, codes in shown
    )
    if more := len(request.nonanswers) - len(shown):
        found += f"; and so do {more:,} more columns"
    name, codes = shown[0]
    example = " ".join(f"{name}={cell_text(code)}" for code, _ in codes)
    request.warn(
        f"codes that seem to mean missing were read as answers: {found}. If they do, "
        "the results are wrong. Declare them all with na_labels=True (--na-labels), or "
        f"some with na_values= (--na-values {example})."
    )


def warn_of_unused_codes(request: ReadOptions, names: Collection[str]) -> None:
    """Name the declared codes that matched nothing in the columns read."""
    for column, codes in request.na_values.items():
        if column != "*" and column not in names:
            continue
        by_column = request.used_codes
        used = set().union(*(by_column[x] for x in by_column if column in ("*", x)))
        unused = []
        for code in codes:
            parts = pieces(code, request.mark)
            if code not in used:
                unused += [p for p in parts if p not in used and not is_gap(p)]
            elif len(parts) > 1 and readings(code):
                request.warn(
                    f"{code!r} in {option('na_values')} was taken for the codes "
                    f"{' and '.join(parts)}, though the data hold that number too. "
                    f"If it is the code, write it as {code.replace(',', '.')}."
                )
        if not unused:
            continue
        close = nearest(unused[0], request.words_seen)
        hint = "Give several codes apart, as in 8 9 or [8, 9], and a range as -5:-1."
        request.warn(
            f"no value of {'the columns read' if column == '*' else repr(column)} "
            f"matches {listing(unused)} in {option('na_values')}. "
            + (f"Did you mean {close!r}?" if close else hint)
        )
