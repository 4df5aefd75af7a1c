"""The options that describe a study, as one record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

# For each option: its text (a column's name, formula terms, an expression), a list of
# names, the number or numbers of a scale, True for values given directly, or None.
Sources = dict[str, Any]


@dataclass(frozen=True)
class DesignOptions:
    """What the user gave, unchecked. ``MARTest`` documents each option.

    Attributes
    ----------
    missing : what to do with a row that lacks a covariate or an instrument.
    offset, exposure : what is added to the linear predictor.
    weights, groups, strata, replicates, replicate_scale : how the rows were sampled.
    subset : the subpopulation.
    subject, time : whose visit each row is, and which.
    visit : the endpoint, if it is not the last visit.
    basis : the user's own terms for the smoothers.
    labels : readable names for the variables.
    ordinal : whether the family takes ordered categories. It follows from ``family``.
    """

    missing: str = "drop"
    offset: Any = None
    exposure: Any = None
    weights: Any = None
    groups: Any = None
    strata: Any = None
    subset: Any = None
    replicates: Any = None
    replicate_scale: Any = None
    subject: Any = None
    time: Any = None
    visit: Any = None
    basis: Any = None
    labels: Any = None
    ordinal: bool = False

    def sources(self) -> Sources:
        """Say where each option's values came from, for the summary and the JSON."""
        sources = {
            role: value if value is None or isinstance(value, str) else True
            for role, value in vars(self).items()
            if role not in ("missing", "visit", "labels", "ordinal")
        }
        visit = self.visit.item() if isinstance(self.visit, np.number) else self.visit
        if visit is not None:
            sources["visit"] = visit if type(visit) in (int, float) else str(visit)
        return sources | {"missing": "keep" if self.missing == "keep" else None}
