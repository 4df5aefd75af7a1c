"""Choose the rows of a design, and code its outcome on them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mnartest._base.errors import MNARTestError, Note
from mnartest._core.numerics.blocks import Floats
from mnartest._design import outcome, rows
from mnartest._design.columns import Column, Mask
from mnartest._design.design import Design
from mnartest._design.missing_codes import missing_code_notes
from mnartest._design.schedule import Schedule
from mnartest._design.subset import subpopulation
from mnartest._design.terms import Specification
from mnartest._design.visits import at_risk

_FEW_DROPOUTS = 5  # fewer may lack two variables by chance
_KEEP = (
    "To keep those that lack a covariate or an instrument, use missing='keep' "
    "(--missing keep)."
)
_UNKEPT = (
    "missing='keep' cannot keep them: a gap can be kept only if some rows with an "
    "observed outcome have it too, and some do not."
)


@dataclass(frozen=True)
class Scope:
    """What limits the rows, beyond the model's own variables.

    Attributes
    ----------
    subset : the condition that marks a subpopulation, unless a schedule has met it.
    beside : more columns that count as covariates in choosing the rows.
    within : a design of the same data and options, whose rows to use.
    last_visit : with visits, take each subject's endpoint and not those at risk.
    """

    subset: Column | None = None
    beside: Mapping[str, Column] | None = None
    within: Design | None = None
    last_visit: bool = False


@dataclass(frozen=True)
class Selection:
    """The choice of rows. Each array covers all the rows of the source.

    Attributes
    ----------
    inside : the subpopulation.
    wanted : those of its rows that the analysis is about.
    kept : those of them that can be used.
    name : the outcome's.
    endog : the coded outcome. Outside ``kept`` it may be NaN though observed.
    levels : the labels coded 0, 1, ..., if the outcome is categories.
    seen : where the outcome is observed.
    notes : on the rows that were left out, and on the outcome.
    """

    inside: Mask
    wanted: Mask
    kept: Mask
    name: str
    endog: Floats
    levels: tuple[str, ...] | None
    seen: Mask
    notes: list[Note]


@dataclass(frozen=True)
class Selector:
    """Chooses the rows for one model.

    Attributes
    ----------
    model : the outcome and the variables.
    scope : the limits beyond those.
    schedule : the visits of long data.
    extras : the options that give numbers for each row.
    needed : what the sampling design needs of each row.
    missing : the rule for rows that lack a covariate or an instrument.
    ordinal : whether the outcome may be ordered categories.
    """

    model: Specification
    scope: Scope
    schedule: Schedule | None
    extras: rows.Extras
    needed: list[tuple[str, Floats]]
    missing: str
    ordinal: bool

    def select(self) -> Selection:
        if str(self.missing) not in ("drop", "raise", "keep"):
            raise MNARTestError(
                f"missing must be 'drop' or 'raise' or 'keep', not {self.missing!r}."
            )
        seen, scope = self.model.recorded.copy(), self.scope
        inside = np.ones_like(seen)
        notes: list[Note] = []
        if scope.subset is not None:
            inside, notes = subpopulation(scope.subset)
        if self.schedule is None:
            wanted = inside
            kept, dropped = self._usable(wanted, seen)
            evaluated = kept
            column, raw = self.model.outcome(evaluated)
            seen[evaluated] = ~np.isnan(column.values)
        else:
            # Who is at risk, and the record of earlier visits, need every visit.
            inside &= self.schedule.chosen[:, self.schedule.measured].ravel()
            evaluated = self.schedule.of_subjects_with(inside)
            column, raw = self.model.outcome(evaluated)
            seen[evaluated] = ~np.isnan(column.values)
            wanted = inside & self._visits(self.schedule, seen & evaluated)
            kept, dropped = self._usable(wanted, seen)
        n_dropped = int(wanted.sum() - kept.sum())
        outcome.check_response(column.name, seen[kept], n_dropped)
        endog = np.full(len(seen), np.nan)
        endog[evaluated], levels = outcome.code_outcome(column, self.ordinal)
        codes = [note for part in raw for note in missing_code_notes(part, "outcome")]
        # A mixed model is of use at a visit that nobody missed, if others were missed.
        is_endpoint = self.schedule is not None and scope.last_visit
        if not (is_endpoint and seen[kept].all() and not seen[evaluated].all()):
            outcome.check_nonresponse(column.name, seen[kept], n_dropped, codes)
        notes += [*dropped, *codes]
        if self.model.instruments:
            notes += outcome.few_missing_notes(seen[kept])
        return Selection(inside, wanted, kept, column.name, endog, levels, seen, notes)

    def _visits(self, schedule: Schedule, seen: Mask) -> Mask:
        if self.scope.last_visit:
            return schedule.visit == schedule.endpoint
        risk = at_risk(schedule, seen, self.model.longest_lag)
        if not risk.any():
            raise MNARTestError(
                "No visit follows one at which the outcome was observed, as far back "
                "as the formula's lags reach. Check the outcome, or use a shorter lag."
            )
        return risk

    def _usable(self, wanted: Mask, seen: Mask) -> tuple[Mask, list[Note]]:
        """Return the rows of positive weight that lack nothing essential."""
        if self.scope.within is not None:
            wanted = wanted & self.scope.within.kept
        model = self.model
        variables = {
            **(self.scope.beside or {}),
            **model.covariates,
            **model.instruments,
        }
        fillable = rows.gaps_in(((n, c.values) for n, c in variables.items()), wanted)
        gaps = rows.gaps_in([*self.extras.needed, *self.needed], wanted)
        # If only rows with a missing outcome lack a variable, none can stand in.
        observed = rows.without_gaps(wanted, gaps) & seen
        unkeepable = {
            name: lacking
            for name, lacking in fillable.items()
            if not 0 < (lacking & observed).sum() < observed.sum()
        }
        if self.missing == "keep":
            fillable = unkeepable
        remedy = _UNKEPT if unkeepable else ""
        if len(fillable) > len(unkeepable):
            remedy = _KEEP
        loss = rows.Loss(wanted, fillable | gaps, seen, remedy)
        loss.check(may_drop=self.missing != "raise")
        kept, notes = rows.positive_weight(wanted & ~loss.rows, self.extras)
        if self.schedule is None:
            numbers = (n for n in fillable if not variables[n].is_factor)
            notes += _wide_notes({n: fillable[n] for n in numbers}, seen, wanted)
        return kept, [*loss.notes(), *notes]


def _wide_notes(gaps: Mapping[str, Mask], seen: Mask, wanted: Mask) -> Iterator[Note]:
    """Point out variables that go missing with the outcome, as earlier visits do."""
    alike = [
        name
        for name, lacking in gaps.items()
        if (lacking & ~seen).sum() >= _FEW_DROPOUTS
        and seen[lacking].mean() < seen[wanted].mean() / 2
    ]
    if alike:
        yield Note(
            f"Most rows that lack {' or '.join(alike[:3])} lack the outcome too. If "
            "these are visits, reshape to a row for each visit (pd.wide_to_long) and "
            "give subject= and time=: the dropouts then stay in the analysis."
        )
