"""A term on the reader's scale: a difference, an odds ratio, a percentage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._analyses.answer.record import Answer
from mnartest._analyses.term import Reading
from mnartest._present.cells import aligned, level, number, span

_WIDE_RATIO = 20  # an interval this wide would lose its lower end to rounding


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Scale:
    """How a term's values are shown.

    Attributes
    ----------
    noun : what the term is, in a word or two.
    of : the words between that and the outcome's name.
    shown : maps a value of the term to the value shown.
    mark, unit : what follows each number, and what follows the estimate alone.
    """

    noun: str
    of: str = "of"
    shown: Callable[[Any], Any] = _same
    mark: str = ""
    unit: str = ""

    @property
    def is_ratio(self) -> bool:
        return self.shown is np.exp

    def values(self, reading: Reading, alpha: float) -> tuple[float, float, float]:
        """Return the estimate and the ends of its interval."""
        with np.errstate(over="ignore"):
            value, *ends = self.shown(
                np.array([reading.estimate, *reading.interval(alpha)])
            )
        return value, min(ends), max(ends)

    def texts(self, reading: Reading, alpha: float) -> list[str]:
        texts = (ratios if self.is_ratio else aligned)(*self.values(reading, alpha))
        return [text + self.mark for text in texts]

    def estimate(self, reading: Reading, alpha: float) -> str:
        return self.texts(reading, alpha)[0] + self.unit

    def quoted(self, reading: Reading, alpha: float, more: str = "") -> str:
        """Give ``1.52 (95% CI 1.10 to 2.09)``, with ``more`` inside the brackets."""
        ends = span(*self.texts(reading, alpha)[1:])
        return f"{self.estimate(reading, alpha)} ({level(alpha)} CI {ends}{more})"

    def exact(self, value: float) -> str:
        """Give a value that the user chose, such as a margin."""
        return f"{self.shown(np.float64(value)):.4g}{self.mark}{self.unit}"


def ratios(value: float, low: float, high: float) -> list[str]:
    if high > _WIDE_RATIO * low:
        return [number(each, digits=2) for each in (value, low, high)]
    return aligned(value, low, high)


def ratio_name(family: str, link: str) -> str | None:
    """Return what the exponential of a coefficient is called, if it has a name."""
    if link == "log":
        names = {"binomial": "risk", "poisson": "rate", "negative-binomial": "rate"}
        return f"{names.get(family, 'mean')} ratio"
    return {"logit": "odds ratio", "cloglog": "hazard ratio"}.get(link)


def scale_of(answer: Answer) -> Scale:
    study, question = answer.study, answer.question
    link, is_binary = study.model.link, study.is_binary
    if question.kind == "mean":
        if is_binary:
            return Scale("percentage", "with", lambda v: 100 * link.curve(v)[0], "%")
        noun = "mean" if study.design.offset is None else "rate"
        if study.design.offset is None or link.name == "log":
            return Scale(noun, "of", lambda value: link.curve(value)[0])
    is_plain = question.kind in ("comparison", "slope")
    ratio = ratio_name("binomial" if is_binary else study.model.family.name, link.name)
    # The exponential of an interaction, an intercept or a curve's term is no ratio.
    is_of_levels = all(c.relation == "=" for g in question.groups for c in g.conditions)
    is_simple = len(question.variables) == 1 and (is_plain or is_of_levels)
    if ratio and is_simple and question.kind != "mean":
        if ratio == "mean ratio":
            return Scale("ratio", "of mean", np.exp)
        return Scale(ratio, "of", np.exp)
    if not is_plain or link.name != "identity":
        return Scale("contrast" if question.term.place is None else "coefficient", "")
    if is_binary:
        points = " percentage points"
        return Scale("difference", "in the share with", lambda v: 100 * v, "", points)
    return Scale("difference", "in mean")
