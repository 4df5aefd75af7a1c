"""The summary of one regression that needs no model for the outcome's distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import Coefficients
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._design.design import Design
from mnartest._present import tables
from mnartest._present.document import Document, Table, table
from mnartest._present.labels import readable_all


def settings_table(design: Design, model: OutcomeModel) -> Table:
    if design.visits is not None and not isinstance(design.index, pd.MultiIndex):
        # One row a subject: the earlier visits are used, though not as rows.
        design = replace(
            design,
            kept=np.ones(len(design.endog) + design.n_dropped, bool),
            n_outside=0,
        )
    rows = [
        ("Family", model.family.name),
        ("Link", model.link.name),
        ("Covariance type", design.variance.name),
        *tables.count_rows(design),
    ]
    return table("settings", "Settings and counts", (), rows)


def departure_document(
    fit: Coefficients,
    design: Design,
    model: OutcomeModel,
    notes: Sequence[str],
    alpha: float,
) -> Document:
    names = readable_all(fit.names, design.labels)
    parts = (
        tables.model_table(design),
        settings_table(design, model),
        tables.coefficient_table(
            "Coefficients", names, fit.params, fit.bse, alpha, df=fit.df
        ),
    )
    caveat = (
        "These estimates hold only if the assumption in the title is right. See the "
        "summary of the whole analysis for the evidence and warnings."
    )
    return Document(f"Regression under {fit.method}", parts, "", (*notes, caveat))
