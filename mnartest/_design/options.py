"""The options that describe a study, as one record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

# A column's name or formula terms, True for values given directly, or None if unused.
Sources = dict[str, Any]


@dataclass(frozen=True)
class DesignOptions:
    """What the user gave, unchecked. ``MARTest`` documents each option."""

    missing: str = "drop"
    offset: Any = None
    exposure: Any = None
    weights: Any = None
    groups: Any = None
    basis: Any = None

    def sources(self) -> Sources:
        """Say where each option's values came from, for the summary and the JSON."""
        return {
            role: value if value is None or isinstance(value, str) else True
            for role, value in vars(self).items()
            if role != "missing"
        }
