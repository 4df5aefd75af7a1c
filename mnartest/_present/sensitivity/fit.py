"""The summary of one regression that needs no model for the outcome's distribution."""

from __future__ import annotations

from collections.abc import Sequence

from mnartest._analyses.estimates import Coefficients
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._design.design import Design
from mnartest._present import tables
from mnartest._present.document import Document, Table, table
from mnartest._present.labels import readable_all


def settings_table(design: Design, model: OutcomeModel, fit: Coefficients) -> Table:
    rows = [
        ("Family", model.family.name),
        ("Link", model.link.name),
        ("Covariance type", fit.covariance_type or design.variance.name),
        # Earlier visits inform the estimates, so none is counted as left out.
        *(row for row in tables.count_rows(design) if row[0] != "Rows not at risk"),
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
        settings_table(design, model, fit),
        tables.coefficient_table(
            "Coefficients", names, fit.params, fit.bse, alpha, dfs=fit.dfs
        ),
    )
    caveat = (
        "These estimates hold only if the assumption in the title is right. See the "
        "summary of the whole analysis for the evidence and warnings."
    )
    return Document(f"Regression under {fit.method}", parts, "", (*notes, caveat))
