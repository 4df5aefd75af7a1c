"""The record of one answer. Each part is worked out when a sentence first needs it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from mnartest._analyses.answer.question import (
    MOST_GROUPS,
    Group,
    Question,
    Questions,
    everyone,
    levels_of_by,
)
from mnartest._analyses.answer.tipping import (
    Tipping,
    find_tipping,
    is_possible,
    opposite_tipping,
    path_of,
)
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.notes import CHECK_LEVEL
from mnartest._analyses.sensitivity.estimators import SHIFT
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.term import Reading, Term
from mnartest._base.checks import check_share, finite

Doubt = Literal["no instrument", "check", "weak"]


class UnderStrategy(NamedTuple):
    """A term with its frequentist and its information-anchored standard error."""

    own: Reading
    anchored: Reading
    tipping: Tipping


@dataclass(frozen=True, eq=False)
class Answer:
    """One term: who is missing, its estimate by assumption, and what would overturn it.

    Attributes
    ----------
    study, question : the analysis, and what is asked of it.
    null, alpha : the value that the term is tested against, and the level.
    test : the test of MAR that goes with it, if there is one.
    strategy : the one of a trial's strategies that the user asked to have quoted.
    """

    study: Study
    question: Question
    null: float
    alpha: float
    test: FittedTest | None
    strategy: Any = None

    @classmethod
    def of(
        cls,
        study: Study,
        term: Any = None,
        null: float = 0.0,
        alpha: float = 0.05,
        test: FittedTest | None = None,
        strategy: Any = None,
    ) -> Answer:
        check_share(alpha)
        test = test or study.test or study.request.test
        study.strategy(strategy)  # refuses one that this analysis cannot have
        question = Questions(study).ask(term)
        return cls(study, question, finite(null, "null"), alpha, test, strategy)

    @property
    def term(self) -> Term:
        return self.question.term

    def about(self, term: Term) -> Answer:
        return replace(self, question=Questions(self.study).ask(term))

    @property
    def is_tested(self) -> bool:
        """Nobody tests a mean against zero."""
        return self.question.kind != "mean" or self.null != 0

    def side(self, reading: Reading) -> int:
        """Return 1 if significantly above the null, -1 if below, and otherwise 0."""
        significant = reading.pvalue(self.null) < self.alpha
        return int(np.sign(reading.estimate - self.null)) if significant else 0

    @cached_property
    def mar(self) -> Reading:
        return self.term.read(self.study.mar[0])

    @property
    def exists(self) -> bool:
        is_finite = math.isfinite(self.mar.estimate) and 0 < self.mar.error < math.inf
        return is_finite and self.study.identifies(self.term)

    @cached_property
    def doubt(self) -> Doubt | None:
        """Why the instrument-based estimate is not fit to quote, if it is not."""
        adjusted, check = self.study.adjusted, self.study.instrument_test
        if adjusted is None or check is None:
            return "no instrument"
        if check.pvalue < CHECK_LEVEL:
            return "check"
        if not self._adjusted or not np.isfinite(self._adjusted[:2]).all():
            return "weak"
        return None

    @property
    def may_be_too_narrow(self) -> bool:
        """Whether a warning casts doubt on the instrument-based interval."""
        return self.study.adjusted is not None and self.study.adjusted.may_fail

    @property
    def mnar(self) -> Reading | None:
        """The instrument-based estimate, unless there is a doubt."""
        return None if self.doubt else self._adjusted

    @cached_property
    def _adjusted(self) -> Reading | None:
        return self.study.instrument_based(self.term)

    @cached_property
    def strategies(self) -> dict[str, UnderStrategy]:
        """The term under a trial's strategies, given a reference or a strategy."""
        study, trial, found = self.study, self.study.trial, {}
        asked = [] if self.strategy is None else [self.strategy]
        if trial is None or not self.exists or (trial.reference is None and not asked):
            return {}
        groups = [*self.question.groups, everyone(study)]
        if trial.reference is not None:  # the shift is of the arm compared with it
            reference = levels_of_by(study)[trial.reference].conditions
            groups = [group for group in groups if group.conditions != reference]
        for given in (*trial.strategies, *asked):
            strategy, weights = trial.strategy(given), self.term.weights[None]
            fits = (trial.fit(strategy, weights, anchored=a) for a in (False, True))
            own, anchored = (
                Reading(value.item(), math.sqrt(variance.item()), trial.df)
                for value, variance in fits
            )
            path = path_of(study, self.term, groups[0], given)
            tipping = find_tipping(groups[0], path, self.null, self.alpha)
            found[strategy.name] = UnderStrategy(own, anchored, tipping)
        return found

    @cached_property
    def counted(self) -> list[Group]:
        """The groups whose missing outcomes a paper would count."""
        question, levels = self.question, levels_of_by(self.study)
        if question.kind == "comparison":
            own = {group.conditions for group in question.groups}
            rest = [group for group in levels if group.conditions not in own]
            is_by = len(rest) < len(levels) <= MOST_GROUPS
            return [*question.groups, *(rest if is_by else ())]
        if question.kind == "mean" and question.groups[0].conditions:
            return list(question.groups)
        return levels if len(levels) <= MOST_GROUPS else []

    @cached_property
    def tippings(self) -> list[Tipping]:
        """One for each group that bears on the term, the weakest point first."""
        if not (self.exists and self.is_tested):
            return []
        study, own = self.study, self.question.groups
        levels = levels_of_by(study)
        if own and levels and own[0].conditions[:1] in [g.conditions for g in levels]:
            levels = []  # the term's own levels of by are the ones that bear on it
        groups = {g.conditions: g for g in (*own, *levels, everyone(study))}
        found = [
            find_tipping(group, path_of(study, self.term, group), self.null, self.alpha)
            for group in groups.values()
            if (group.rows & study.missing).any()
        ]
        return sorted(found, key=lambda t: np.nan_to_num(abs(t.shift), nan=np.inf))

    @property
    def weakest(self) -> Tipping | None:
        found = self.tippings
        return found[0] if found and not math.isnan(found[0].shift) else None

    @cached_property
    def pair(self) -> list[Tipping]:
        """The term's own two groups, if it has two and both lack some outcomes."""
        found = {tipping.group.conditions: tipping for tipping in self.tippings}
        own = [group.conditions for group in self.question.groups]
        is_pair = len(own) == 2 and all(key in found for key in own)
        return [found[key] for key in own] if is_pair else []

    @cached_property
    def opposite(self) -> tuple[float, float] | None:
        """The missing means in ``pair`` that tip together, if neither tips alone."""
        if self.weakest or not self.pair:
            return None
        return opposite_tipping(self.pair[0], self.pair[1], self.null, self.alpha)

    @cached_property
    def movement(self) -> list[tuple[float, float]]:
        """For a mean: the missing outcomes' mean, and the estimate, at three shifts.

        They are MAR, and a large but possible shift on each side of it.
        """
        group = self.question.groups[0]
        if not (self.exists and (group.rows & self.study.missing).any()):
            return []
        path = path_of(self.study, self.term, group)
        for size in path.unit / np.array([1, 2, 4, 8]):
            if is_possible(path, size) and is_possible(path, -size):
                shifts = (0.0, -size, size)
                return [(path.missing_mean(s), path.point(SHIFT, s)[0]) for s in shifts]
        return []
