"""The report of a test: its sections, gathered into chapters."""

from __future__ import annotations

import os
from collections.abc import Callable

from mnartest._present.document import Block, Chapter, Items
from mnartest._present.mar_test.findings import recommended
from mnartest._present.mar_test.sections import (
    APPENDIX,
    REMARKS,
    SECTIONS,
    SETTINGS,
    STORY,
)
from mnartest._present.mar_test.verdict import advice, verdict
from mnartest._present.mar_test.with_sensitivity import conclusion, has_own_model
from mnartest._present.page import Page, versions, write_page
from mnartest._present.view import View


def write_report(view: Callable[[], View], path: str | os.PathLike[str]) -> None:
    """``view`` is called once the path is known to be good, as it can take long."""
    write_page(path, lambda: _page(view()))


def _page(view: View) -> Page:
    blocks: dict[str, list[Block]] = {title: [] for title in (*STORY, *APPENDIX)}
    for section in SECTIONS:
        blocks[section.chapter] += section.blocks(view)
    blocks[SETTINGS].append(versions())
    # A remark on how the fit was computed would crowd out the warnings.
    notes = (*view.fitted.notes, *view.fitted.adjusted_fit.notes)
    remarks = {note.text for note in notes if not note.warn}
    blocks[REMARKS].append(Items([text for text in view.all_notes if text in remarks]))
    warnings = Items([text for text in view.all_notes if text not in remarks])
    estimate = "" if has_own_model(view) else recommended(view)
    return Page(
        f"Is {view.outcome} missing at random?",
        [verdict(view), f"{advice(view)} {estimate}".strip(), conclusion(view)],
        [Chapter("Notes", [warnings]), *(Chapter(t, blocks[t]) for t in STORY)],
        [Chapter(title, blocks[title]) for title in APPENDIX],
    )
