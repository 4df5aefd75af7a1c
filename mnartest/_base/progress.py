"""Progress bars, shown on a terminal or in a notebook once a wait is noticeable."""

from __future__ import annotations

import importlib.util
import sys
import time
from typing import Any

from mnartest._base.parallel import in_worker

_DELAY = 2.0


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _is_watched() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    return not in_worker() and (is_terminal or _in_notebook())


class Progress:
    """``show`` forces the bar on or off. By default it appears after two seconds."""

    def __init__(
        self, total: int, label: str, unit: str, show: bool | None = None
    ) -> None:
        self._settings = {"total": total, "desc": label, "unit": unit}
        self._wanted = _is_watched() if show is None else show
        self._due = time.monotonic() + (_DELAY if show is None else 0.0)
        self._done, self._bar, self._stage = 0, None, ""

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int = 0) -> None:
        """Count finished work. A call with none keeps the clock moving."""
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._wanted and time.monotonic() >= self._due:
            self._bar = self._open()

    def begin(self, stage: str) -> None:
        """Name the next of a fixed number of stages, and count the last as done."""
        finished, self._stage = bool(self._stage), stage
        if self._bar is not None:
            self._bar.set_postfix_str(stage, refresh=False)
        self.advance(finished)

    def _open(self) -> Any:
        if _in_notebook() and importlib.util.find_spec("ipywidgets"):
            from tqdm.notebook import tqdm
        else:  # tqdm.auto would warn of the missing widgets
            from tqdm import tqdm

        layout = "{desc}: {bar:20} step {n}/{total} [{elapsed}{postfix}]"
        return tqdm(
            **self._settings,
            initial=self._done,
            postfix=self._stage or None,
            bar_format=layout if self._stage else None,
            miniters=0,
            leave=False,
        )
