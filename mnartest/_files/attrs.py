"""What a frame remembers of its file, in ``frame.attrs``."""

from __future__ import annotations

from typing import Any

# The key of the codes that were read as numbers though their labels mean "missing".
NONANSWERS = "nonanswers"
# The key of the file's decimal mark, for text such as "1.000 kg" that stayed levels.
DECIMAL = "decimal"


def from_file(column: Any, key: str, name: str) -> Any:
    """Return what a frame's column remembers under ``key``, or None."""
    found = getattr(column, "attrs", {}).get(key)
    return found.get(name) if isinstance(found, dict) else None


class ByColumn(dict[str, Any]):
    """A dict that is quick to copy, since its copies share the values.

    pandas deep-copies ``attrs`` in every operation, even in taking one column. With a
    plain dict, a loop over 20,000 labelled columns would take minutes.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> ByColumn:
        return ByColumn(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # so that a pickled frame loads without mnartest
