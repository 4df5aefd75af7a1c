"""The package's error and warning classes, and the notes that results carry."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from inspect import currentframe

from mnartest._base.wording import printable


class MNARTestError(ValueError):
    """A problem with the formula, the data or an option, and how to mend it."""

    __module__ = "mnartest"

    def __str__(self) -> str:
        """A message may quote the user's names, which must not steer a terminal."""
        return "\n".join(map(printable, super().__str__().split("\n")))


class MNARTestWarning(UserWarning):
    """A reason to doubt a result. Each one also stands in the result's notes."""

    __module__ = "mnartest"


@dataclass(frozen=True)
class Note:
    """A remark for the summary. With ``warn`` it is also issued as a warning."""

    text: str
    warn: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", printable(self.text))


# Hold this around any use of ``warnings.catch_warnings``, direct or by a library. Two
# threads that overlap in it can leave the process's filters changed for good.
WARNING_FILTERS = threading.RLock()
_MUTED: ContextVar[bool] = ContextVar("mnartest_muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """Issue no warnings. Unlike a warnings filter, this is safe on several threads."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


@contextmanager
def explained_by(doubts: Iterable[Note]) -> Iterator[None]:
    """Add to any error the warnings so far, which may name its cause."""
    try:
        yield
    except MNARTestError as error:
        lines = [str(error), *(note.text for note in doubts if note.warn)]
        error.args = ("\n".join(dict.fromkeys(lines)),)
        raise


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
