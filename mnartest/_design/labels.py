"""Readable names for the variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mnartest._base.errors import MNARTestError


def checked_labels(labels: Any, data: Any) -> dict[str, str]:
    """Return a user's ``labels=``: a mapping, or True for those that ``data`` carry.

    A codebook may cover more variables than the data hold, so any name is allowed.
    """
    if labels is None or labels is False:
        return {}
    if labels is True:
        labels = getattr(data, "attrs", {}).get("variable_labels")
        if not labels:
            raise MNARTestError(
                "labels=True (--labels) asks for the data's own variable labels, and "
                "they have none. read_table finds them in Stata, SPSS, SAS and R "
                "files. Otherwise give your own, as in labels={'wt': 'Weight (kg)'} "
                "(--label 'wt=Weight (kg)')."
            )
    if not isinstance(labels, Mapping) or not all(
        isinstance(text, str | None) for text in labels.values()
    ):
        raise MNARTestError(
            "labels must be True, or a dict from each variable's name to its text, as "
            "in {'wt': 'Weight (kg)'}."
        )
    return {str(name): text for name, text in labels.items() if text}
