"""The package's error and warning classes, and the notes that results carry."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from inspect import currentframe


class MNARTestError(ValueError):
    """A problem with the formula, the data or an option, and how to mend it."""

    __module__ = "mnartest"


class MNARTestWarning(UserWarning):
    """A reason to doubt a result. Each one also stands in the result's notes."""

    __module__ = "mnartest"


@dataclass(frozen=True)
class Note:
    """A remark for the summary. With ``warn`` it is also issued as a warning."""

    text: str
    warn: bool = True


_MUTED: ContextVar[bool] = ContextVar("mnartest_muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """Issue no warnings. Unlike a warnings filter, this is safe on several threads."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def issue_warnings(notes: Iterable[Note]) -> None:
    """Issue the notes that warn, attributed to the caller outside this package."""
    if _MUTED.get():
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.warn:
            warnings.warn(note.text, MNARTestWarning, stacklevel=level)
