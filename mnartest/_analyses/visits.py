"""Repeated visits: the test at each visit, and who is still seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.inference.engine import Analysis
from mnartest._core.numerics.blocks import computing
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._design.columns import Mask, factorize
from mnartest._design.design import Design
from mnartest._design.restrict import restrict
from mnartest._design.source import name_of
from mnartest._design.table import DataTable, align, as_vector
from mnartest._design.visits import Visits

# With fewer outcomes of either kind, a visit's p-value would rest on a row or two.
LEAST_OF_EACH = 5
_MOST_GROUPS = 50


def visits_of(design: Design) -> Visits:
    if design.visits is None:
        raise MNARTestError(
            "This needs repeated visits. Give long data, with a row for each visit, "
            "and name its columns as subject= and time=."
        )
    return design.visits


def by_visit(fitted: FittedTest) -> pd.DataFrame:
    """See :meth:`MARTestResults.by_visit`."""
    from statsmodels.stats.multitest import multipletests

    visits, lacking = visits_of(fitted.design), np.isnan(fitted.design.endog)
    used = np.unique(visits.visit)
    at_risk = np.bincount(visits.visit)[used]
    missing = np.bincount(visits.visit[lacking], minlength=used[-1] + 1)[used]
    pvalues, adjusted = np.full((2, len(used)), np.nan)
    for j in np.flatnonzero(np.minimum(missing, at_risk - missing) >= LEAST_OF_EACH):
        pvalues[j] = _robust_pvalue(fitted, visits.visit == used[j])
    if (tested := np.isfinite(pvalues)).any():
        adjusted[tested] = multipletests(pvalues[tested], method="holm")[1]
    columns = {
        "at_risk": at_risk,
        "missing": missing,
        "missing_share": missing / at_risk,
        "robust_pvalue": pvalues,
        "holm_pvalue": adjusted,
    }
    return pd.DataFrame(columns, index=visits.times[used])


def _robust_pvalue(fitted: FittedTest, rows: Mask) -> float:
    """Repeat the test on ``rows``. It is NaN if they cannot support the model."""
    analysis = fitted.analysis
    try:
        with computing():
            sample = restrict(fitted.design, rows).to_sample()
            return Analysis(sample, analysis.model, analysis.options).robust_pvalue
    except (MNARTestError, DegenerateFit, np.linalg.LinAlgError):
        return np.nan


@dataclass(frozen=True, eq=False)
class Retention:
    """How many subjects were seen at each visit, without weights.

    Attributes
    ----------
    table : as :meth:`MARTestResults.retention` returns it.
    by : the name of the grouping, or None for all subjects together.
    outcome : the outcome's name.
    """

    table: pd.DataFrame
    by: str | None
    outcome: str

    @classmethod
    def of(
        cls, seen: Mapping[Any, pd.DataFrame], by: str | None, outcome: str
    ) -> Retention:
        """``seen`` says, for each group's subjects, at which visits they were seen."""
        parts = {label: _counts(part) for label, part in seen.items()}
        table = pd.concat(parts, names=[by])
        return cls(table.droplevel(0) if by is None else table, by, outcome)

    @property
    def time(self) -> str:
        return str(self.table.index.names[-1])

    def groups(self) -> list[tuple[Any, pd.DataFrame]]:
        """Return each group's label and its rows, which the visits index."""
        if self.by is None:
            return [("All subjects", self.table)]
        parts = self.table.groupby(level=0, sort=False, observed=True)
        return [(label, part.droplevel(0)) for label, part in parts]


def retention(design: Design, by: Any = None, data: Any = None) -> Retention:
    """``by`` is a covariate, a column of ``data``, or a value for each row given."""
    visits = visits_of(design)
    seen = pd.DataFrame(visits.outcomes[visits.analysed], columns=visits.times).notna()
    if by is None:
        return Retention.of({"All": seen}, None, design.endog_name)
    name = by if isinstance(by, str) else name_of(by) or "group"
    values = _per_subject(visits, by, name, data)[visits.analysed]
    codes, labels = factorize(values, name, sort=True)
    if len(labels) > _MOST_GROUPS:
        raise MNARTestError(
            f"by={name!r} has {len(labels):,} values, and the limit is {_MOST_GROUPS}. "
            "Give a variable with a few, such as the arm."
        )
    named = dict(enumerate(labels.tolist())) | {-1: "(missing)"}
    parts = {label: seen[codes == k] for k, label in named.items() if k in codes}
    return Retention.of(parts, name, design.endog_name)


def default_arm(design: Design) -> str | None:
    """Return the first covariate that could be a trial's arm."""
    return next(iter(visits_of(design).arms), None)


def _per_subject(visits: Visits, by: Any, name: str, data: Any) -> pd.Series:
    if isinstance(by, str):
        if by in visits.arms:
            return visits.arms[by]
        if data is None:
            raise MNARTestError(
                f"by={by!r} is none of the covariates that stay the same within a "
                f"subject ({listing(visits.arms) or 'there are none'}). Pass the "
                "values themselves, one for each row."
            )
        by = DataTable(data)[by]
    schedule = visits.schedule
    given = align(as_vector(by, name), schedule.index, schedule.n_given, name)
    return schedule.groups(given, name)


def _counts(frame: pd.DataFrame) -> pd.DataFrame:
    seen = frame.to_numpy()
    before = np.column_stack([np.ones(len(seen), dtype=bool), seen[:, :-1]])
    columns = {
        "subjects": len(seen),
        "observed": seen.sum(axis=0),
        "retained": seen.mean(axis=0),
        "lost": (before & ~seen).sum(axis=0),
        "returned": (~before & seen).sum(axis=0),
    }
    return pd.DataFrame(columns, index=frame.columns)
