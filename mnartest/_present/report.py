"""The report of a test: its sections, gathered into chapters."""

from __future__ import annotations

import os
from collections.abc import Callable

from mnartest._present.document import Block, Chapter, Items
from mnartest._present.page import Page, versions, write_page
from mnartest._present.sections import APPENDIX, SECTIONS, SETTINGS, STORY
from mnartest._present.survival import conclusion
from mnartest._present.verdict import advice, verdict
from mnartest._present.view import View


def write_report(view: Callable[[], View], path: str | os.PathLike[str]) -> None:
    """``view`` is called once the path is known to be good, as it can take long."""
    write_page(path, lambda: _page(view()))


def _page(view: View) -> Page:
    blocks: dict[str, list[Block]] = {title: [] for title in (*STORY, *APPENDIX)}
    for section in SECTIONS:
        blocks[section.chapter] += section.blocks(view)
    blocks[SETTINGS].append(versions())
    notes = Chapter("Notes", [Items(view.all_notes)])
    return Page(
        f"Is {view.outcome} missing at random?",
        [verdict(view), advice(view), *conclusion(view)],
        [notes, *(Chapter(t, blocks[t]) for t in STORY)],
        [Chapter(title, blocks[title]) for title in APPENDIX],
    )
