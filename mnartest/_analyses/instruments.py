"""Rank candidate instruments by their strength, without testing MAR."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses import notes
from mnartest._analyses.describe.columns import name_list, read_raw
from mnartest._analyses.describe.compare import MOST_LEVELS
from mnartest._analyses.mar_test import Problem, pose
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.progress import Progress
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.health import WEAK_F
from mnartest._core.inference.strength import measure_strength, response_on
from mnartest._core.mar.basis import fit_response_basis
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import computing
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._design.columns import Column
from mnartest._design.design import Design
from mnartest._design.formula import (
    build_design,
    formula_columns,
    parse_formula,
    term_columns,
    terms_of,
)
from mnartest._design.missing_codes import missing_code_notes
from mnartest._design.options import DesignOptions
from mnartest._design.outcome import few_missing_notes
from mnartest._design.rows import MANY_LOST
from mnartest._design.table import DataTable


@dataclass(frozen=True)
class Candidate:
    """One row of the ranking. :func:`mnartest.rank_instruments` explains the fields."""

    strength: float = math.nan
    df: int | None = None
    detectable: float = math.nan
    detectable_sd: float = math.nan
    rows_lost: int | None = None
    missing_lost: int | None = None
    note: str = ""


@dataclass(frozen=True, eq=False)
class Ranking:
    """The candidates for one regression.

    Attributes
    ----------
    design : the regression without an instrument.
    family, link : its outcome model.
    candidates : by name, the strongest first, and the unusable ones last.
    notes : warnings about the regression and the candidates' values.
    """

    design: Design
    family: str
    link: str
    candidates: Mapping[str, Candidate]
    notes: tuple[Note, ...]

    def frame(self) -> pd.DataFrame:
        rows = [asdict(candidate) for candidate in self.candidates.values()]
        index = pd.Index(list(self.candidates), name="candidate")
        counts = dict.fromkeys(("df", "rows_lost", "missing_lost"), "Int64")
        return pd.DataFrame(rows, index=index).astype(counts)


def rank(
    formula: str,
    data: Any,
    candidates: Any,
    options: DesignOptions,
    outcome: tuple[OutcomeModel, float | None],
    namespace: Mapping[str, Any],
) -> Ranking:
    """``outcome`` is the family and link, with the dispersion if that is fixed."""
    design = build_design(formula, data, options, namespace, needs_instrument=False)
    if design.instruments:
        raise MNARTestError(
            "Leave the '|' and the instrument out of the formula. To rank only some "
            "variables, name them in candidates= (--candidates)."
        )
    table = DataTable(data)
    names = _names(formula, design, table, candidates)
    base, parsed = pose(design, *outcome), parse_formula(formula, False)

    def build(term: str) -> Design:
        whole = parsed.with_instruments(terms_of(term, "candidates", table.names))
        return build_design(whole, data, options, namespace)

    found, remarks = {}, few_missing_notes(~np.isnan(design.endog))
    with Progress(len(names), "mnartest", "candidate") as bar, computing(bar.advance):
        judge = _Judge(base, table, build)
        for name in names:
            bar.begin(name)
            found[name], more = judge(name)
            remarks += more
    late = tuple(dict.fromkeys(remarks))
    issue_warnings(late)
    order = np.argsort([-found[name].strength for name in names], kind="stable")
    ranked = {names[j]: found[names[j]] for j in order}
    model = base.model
    return Ranking(
        design, model.family.name, model.link.name, ranked, base.notes + late
    )


def _names(
    formula: str, design: Design, table: DataTable, candidates: Any
) -> list[str]:
    if candidates is not None:
        names = name_list(candidates, "candidates")
        for name in names:
            term_columns(name, table.names, "candidates")  # a misspelt name is an error
        return names
    taken = {*formula_columns(formula, table.names), *_design_columns(design)}
    names = [name for name in dict.fromkeys(table.names) if name not in taken]
    if not names:
        raise MNARTestError(
            "The formula and the options use every column, so none is left to be an "
            "instrument. Move a covariate out of the formula, or run "
            "mnartest.sensitivity, which needs no instrument."
        )
    return names


def _design_columns(design: Design) -> Iterator[Any]:
    """Yield the names of the columns that describe the study, such as its weights."""
    for role, source in design.sources.items():
        if role not in ("basis", "missing"):
            yield from source if isinstance(source, list) else [source]


class _Judge:
    """Judges one candidate after another. The smoothers' terms are chosen once."""

    def __init__(
        self, base: Problem, table: DataTable, build: Callable[[str], Design]
    ) -> None:
        self._base, self._table, self._build = base, table, build
        self._response = fit_response_basis(base.sample)
        self._basis = base.sample.in_user_order(self._response.basis)
        self._n_missing = base.sample.n - base.sample.n_observed

    def __call__(self, name: str) -> tuple[Candidate, list[Note]]:
        """Return the candidate's row, and any warnings about its values."""
        try:
            self._check_levels(name)
            design = self._build(name)
            candidate = self._measure(design)
        except MNARTestError as error:
            return Candidate(note=f"Unusable. {_without_formula(error)}"), []
        # The design's own notes would repeat the base's for every candidate.
        numbers = [Column(v.name, v.values) for v in design.instruments if not v.levels]
        doubts = [n for c in numbers for n in missing_code_notes(c, "candidate")]
        return candidate, doubts

    def _check_levels(self, name: str) -> None:
        if name not in self._table:
            return
        column = read_raw(self._table[name], name).column
        if column is not None and len(column.levels) > MOST_LEVELS:
            raise MNARTestError(
                f"It has more than {MOST_LEVELS} levels. To rank it even so, name it "
                "in C()."
            )

    def _measure(self, design: Design) -> Candidate:
        base, sample = self._base, design.to_sample()
        lam = math.log(base.fixed_alpha) if base.fixed_alpha else None
        try:
            found = measure_strength(
                sample, base.model, lam, self._response_for(design, sample)
            )
        except DegenerateFit as failure:
            raise notes.explain(failure, design, base.model.link.name) from None
        missing_lost = self._n_missing - (sample.n - sample.n_observed)
        remarks = {
            "Weak.": found.f < WEAK_F and found.curve_f < WEAK_F,
            f"Strong through a curve (F = {found.curve_f:.1f}), which the robust test "
            "uses. Add it to the formula, as with poly().": found.curve_f >= WEAK_F,
            "Too few clusters for its terms.": math.isnan(found.f),
            f"Loses {missing_lost / self._n_missing:.0%} of the missing outcomes.": (
                missing_lost > MANY_LOST * self._n_missing
            ),
        }
        w = sample.weights[sample.observed]
        return Candidate(
            strength=found.f,
            df=found.df,
            detectable=found.detectable,
            detectable_sd=found.detectable * math.sqrt(np.cov(sample.y, aweights=w)),
            rows_lost=base.sample.n - sample.n,
            missing_lost=missing_lost,
            note=" ".join(text for text, holds in remarks.items() if holds),
        )

    def _response_for(self, design: Design, sample: Sample) -> Propensity:
        """Refit the model for being observed, if the candidate changes the rows."""
        base = self._base
        if sample.n == base.sample.n and len(sample.u) == len(base.sample.u):
            return self._response
        rows = np.flatnonzero(design.kept[base.design.kept])[sample.order]
        return response_on(sample, self._basis[:, rows])


def _without_formula(error: MNARTestError) -> str:
    """Drop the indented lines that point into a formula which the user never wrote."""
    lines = str(error).splitlines()
    return " ".join(line for line in lines if line and not line.startswith(" "))
