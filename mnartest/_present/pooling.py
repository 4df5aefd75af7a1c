"""The summary of fits that were pooled over imputations."""

from __future__ import annotations

from mnartest._analyses.estimates import two_sided_pvalue
from mnartest._analyses.pooling import Pooled
from mnartest._present.cells import number, percent, pvalue
from mnartest._present.document import Document, table
from mnartest._present.tables import interval_cells, interval_header


def pooled_document(pooled: Pooled, alpha: float) -> Document:
    columns = (pooled.names, pooled.params, pooled.bse, pooled.dfs, pooled.fmi)
    rows = [
        (
            name,
            number(value, error),
            number(error),
            number(df, digits=3),
            pvalue(two_sided_pvalue(value / error if error else float("nan"), df)),
            *interval_cells(value, error, alpha, df),
            percent(fmi),
        )
        for name, value, error, df, fmi in zip(*columns, strict=True)
    ]
    header = ("", "coef", "std err", "df", "P>|t|", *interval_header(alpha), "FMI")
    legend = (
        "FMI is the fraction of missing information. For stable standard errors, use "
        "at least as many imputations as its largest value in percent."
    )
    return Document(
        f"Estimates Pooled over {pooled.count:,} Imputations",
        (table("numbers", "Coefficients", header, rows, legend),),
    )
