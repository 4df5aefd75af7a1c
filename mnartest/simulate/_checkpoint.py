"""A file of finished replications, from which an interrupted study goes on."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from mnartest._base.errors import MNARTestError

_HEADER = '{"mnartest": "checkpoint"}\n'


class Checkpoint:
    """One JSON line per finished task. It is a cache, and is only ever appended to."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._path = None if path is None else Path(path)
        self.done: dict[str, Any] = {}
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.touch()
            text = self._path.read_text(encoding="utf-8", errors="replace")
        except OSError as error:
            raise MNARTestError(
                f"Cannot use {path} as a checkpoint ({error.strerror}). Give the path "
                "of a file that can be written."
            ) from error
        if not text:
            self._append(_HEADER)
        elif not text.startswith(_HEADER):
            raise MNARTestError(
                f"{path} exists and is not a checkpoint. Choose another path."
            )
        elif not text.endswith("\n"):
            self._append("\n")
        for line in text.splitlines()[1:]:
            try:
                key, value = json.loads(line)
            except ValueError:  # cut short by an interruption: that task is run again
                continue
            self.done[key] = value

    def add(self, key: str, value: Any) -> None:
        self.done[key] = value
        if self._path is not None:
            self._append(json.dumps([key, value]) + "\n")

    def _append(self, text: str) -> None:
        assert self._path is not None
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)
