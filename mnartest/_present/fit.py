"""The summary of one regression, as fitted under one assumption."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mnartest._analyses.estimates import Coefficients
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._design.design import Design
from mnartest._present import tables
from mnartest._present.cells import number
from mnartest._present.document import Document, Row, Table, table
from mnartest._present.labels import readable_all

_CAVEAT = (
    "These estimates hold only if {}. See the summary of the whole analysis for the "
    "evidence and warnings."
)


def settings_table(design: Design, model: OutcomeModel, fit: Coefficients) -> Table:
    family = model.family.name
    rows: list[Row] = [
        ("Family", family),
        ("Link", tables.link_name(family, model.link.name)),
    ]
    if not math.isnan(fit.scale):
        rows.append(("Scale", number(fit.scale)))
    rows.append(("Covariance type", fit.covariance_type or design.variance.name))
    counts = tables.count_rows(design)
    if (visits := design.visits) and (visits.visit == visits.endpoint).all():
        # Earlier visits inform the estimates, so none is counted as left out.
        counts = [row for row in counts if row[0] != "Rows not at risk"]
        counts.append(("Visit analysed", visits.label))
    return table("settings", "Settings and counts", (), rows + counts)


def document(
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
            "Coefficients", names, fit.params, fit.bse, alpha, fit.dfs
        ),
    )
    title, needs = f"Regression under {fit.method}", "the title's assumption is right"
    if fit.method == "complete cases":
        title = "Regression of the Complete Cases"
        needs = "the complete cases are like the other rows, given the covariates"
    elif not math.isnan(fit.scale):  # it has a model for the outcome's distribution
        needs += ", and the regression too"
    return Document(title, parts, "", (*notes, _CAVEAT.format(needs)))
