"""An answer as it is to be shown: on which scale, and under which names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mnartest._analyses.answer.question import Condition, Group, Questions
from mnartest._analyses.answer.record import Answer
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.term import Reading
from mnartest._present.cells import number, share
from mnartest._present.labels import named_in_words, readable, readable_all
from mnartest._present.sensitivity.scale import Scale, scale_of

_RELATIONS = {">": "above", ">=": "from", "<=": "up to", "<": "below"}
_MOST_TERMS = 3  # of the leading variable, such as the other arms of a trial


@dataclass(frozen=True, eq=False)
class StudyView:
    """What the sentences, tables, plots and stored form of an answer are drawn from.

    Attributes
    ----------
    answer : the record.
    labels : readable names, by variable or term.
    notes : the study's notes, with any that the user added or removed.
    asked : the term as the user gave it, or None for the leading one.
    """

    answer: Answer
    labels: Mapping[str, str]
    notes: tuple[str, ...] = ()
    asked: Any = None

    @property
    def study(self) -> Study:
        return self.answer.study

    @property
    def alpha(self) -> float:
        return self.answer.alpha

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.answer)

    @cached_property
    def terms(self) -> list[str]:
        """The readable name of each coefficient."""
        return readable_all(self.study.design.exog_names, self.labels)

    @cached_property
    def others(self) -> list[StudyView]:
        """The leading variable's further comparisons, unless a term was asked for."""
        if self.asked is not None or self.answer.question.kind != "comparison":
            return []
        terms = Questions(self.study).leading()[1:_MOST_TERMS]
        return [replace(self, answer=self.answer.about(term)) for term in terms]

    def name(self, name: str) -> str:
        return readable(name, self.labels)

    @property
    def outcome(self) -> str:
        return self.name(self.study.design.endog_name)

    @property
    def at_visit(self) -> str:
        visits = self.study.design.visits
        return "" if visits is None else f" at {self.name(visits.label)}"

    @property
    def event(self) -> str:
        """The outcome, and if it is binary, the level that counts as the event."""
        levels = self.study.design.outcome_levels
        if self.study.is_binary and (levels or "01")[1] != "True":
            return f"{self.outcome} = {(levels or '01')[1]}"
        return f"{self.outcome} score" if len(levels or ()) > 2 else self.outcome

    @property
    def quantity(self) -> str:
        """Name the term, as in ``odds ratio of death by arm (drug vs placebo)``."""
        question, scale = self.answer.question, self.scale
        groups, name = question.groups, self.name(question.term.name)
        if not scale.of:
            of = "" if question.term.place is None else "of "
            text = f"{scale.noun} {of}{name}{self.on_link_scale}"
        elif question.kind == "comparison":
            first, second = (group.conditions[0] for group in groups)
            relation = "vs" if scale.is_ratio else "minus"
            text = (
                f"{scale.noun} {scale.of} {self.event} by {self.name(first.variable)} "
                f"({first.value} {relation} {second.value})"
            )
        else:
            ending = {"mean": self.within(groups[0]) if groups else ""}
            ending |= {"slope": f" per unit of {name}", "other": f" for {name}"}
            text = f"{scale.noun} {scale.of} {self.event}{ending[question.kind]}"
        if question.interacts:
            crossed = named_in_words(question.interacts, self.labels)
            text += f" with {crossed} at zero or the reference level"
        return text

    @property
    def title(self) -> str:
        return f"The {self.quantity}{self.at_visit}"

    @property
    def on_link_scale(self) -> str:
        link = self.study.model.link.name
        return "" if link == "identity" else f" on the {link} scale"

    def quoted(self, reading: Reading, more: str = "") -> str:
        return self.scale.quoted(reading, self.alpha, more)

    def mean(self, value: float, beside: float = 0.0) -> str:
        """Give a mean of the outcome, finely enough to tell it from one ``beside``."""
        if self.study.is_binary:
            return share(value)
        return number(value, abs(value - beside) / 3, 3)

    def label(self, group: Group) -> str:
        """Name a group in a table."""
        return " and ".join(map(self._condition, group.conditions)) or "All together"

    def within(self, group: Group) -> str:
        """Name a group at the end of a clause, as in `` in the treated group``."""
        match group.conditions:
            case ():
                return ""
            case (Condition(_, "=", str(value)),) if _is_a_name(value):
                return f" in the {value} group"
        return f" in the group with {self.label(group)}"

    def _condition(self, condition: Condition) -> str:
        relation = _RELATIONS.get(condition.relation, condition.relation)
        return f"{self.name(condition.variable)} {relation} {condition.text}"


def _is_a_name(level: str) -> bool:
    """Say whether a level's label means something without its variable's name."""
    is_answer = level.casefold() in ("yes", "no", "true", "false", "other")
    return sum(map(str.isalpha, level)) > 1 and not is_answer
