"""The Python that repeats an analysis, for a report to print.

Each call is written from the fields of a record of options, so a new option is printed
with no change here. A value with no literal, such as an array, stands as a variable.
"""

from __future__ import annotations

import math
import pprint
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.settings import FitOptions
from mnartest._base.wording import in_words
from mnartest._design.design import Design
from mnartest._present.document import Block, Code
from mnartest._present.labels import in_use
from mnartest._present.stored import settings

if TYPE_CHECKING:
    from mnartest._analyses.resampling import BootstrapResults
    from mnartest._analyses.sensitivity.study import Request, Study

_LINE = 80
_ARRAYS = ["endog", "exog", "instruments"]
_USUAL = {"alpha": 0.05, "null": 0.0}  # the defaults of summary()


def test_code(
    fitted: FittedTest,
    *,
    alpha: float,
    labels: Mapping[str, str],
    term: str | None = None,
    null: float = 0.0,
    bootstrap: BootstrapResults | None = None,
    study: Study | None = None,
) -> list[Block]:
    """Return the code of a test and of any ``study`` after it, and what it needs."""
    program = _Program(labels)
    program.test(fitted)
    shown: dict[str, Any] = {"alpha": alpha}
    if bootstrap is not None:
        options = {"n_resamples": bootstrap.n_resamples, "rng": bootstrap.rng or 0}
        program.call("boot = res.bootstrap", [], options)
        if bootstrap.rng is None:
            program.lines[-1] += "  # the seed is unknown"
        shown["bootstrap"] = _Source("boot")
    if study is None:  # a term of the user's own analysis need not be the test's
        shown |= {"term": term, "null": null}
    program.show("res", shown)
    if study is not None:
        program.study(study)
        program.show("sens", {"alpha": alpha, "term": term, "null": null})
    return program.blocks()


def study_code(
    study: Study,
    *,
    alpha: float,
    labels: Mapping[str, str],
    term: str | None = None,
    null: float = 0.0,
    strategy: Any = None,
) -> list[Block]:
    """Return the code of a sensitivity analysis, and what it needs."""
    program = _Program(labels)
    if study.request.test is not None:
        program.test(study.request.test)
    program.study(study)
    shown = {"alpha": alpha, "term": term, "null": null, "strategy": strategy}
    program.show("sens", shown)
    return program.blocks()


@dataclass(frozen=True)
class _Source:
    """Code that stands in a call as it is."""

    text: str

    def __repr__(self) -> str:
        return self.text


@dataclass
class _Program:
    """Lines of code, the variables that the reader must supply, and the data read."""

    labels: Mapping[str, str]
    imports: list[str] = field(default_factory=lambda: ["import mnartest"])
    lines: list[str] = field(default_factory=list)
    needed: list[str] = field(default_factory=list)
    rows_read: dict[str, int] = field(default_factory=dict)

    def test(self, fitted: FittedTest) -> None:
        design, used = fitted.design, settings(fitted)
        model = {"family": fitted.family, "link": fitted.link, **_options_of(design)}
        model |= self._labels(design)
        fit = {
            f.name: used[f.name]
            for f in fields(FitOptions)
            if used[f.name] != f.default
        }
        if design.formula is None:
            self.needed += _ARRAYS
            self.call("model = mnartest.MARTest", list(map(_Source, _ARRAYS)), model)
            self.call("res = model.fit", [], fit)
        else:
            given = [design.formula, self._data(design)]
            self.call("res = mnartest.mar_test", given, model | fit)

    def study(self, study: Study) -> None:
        request, asked = study.request, study.request.options()
        # These two are known by their text too, whatever the type in the data.
        asked |= {k: str(asked[k]) for k in ("visit", "reference") if k in asked}
        formula = [] if request.formula is None else [str(request.formula)]
        asked |= self._family(request)
        if request.test is not None:
            self.call("sens = res.sensitivity", formula, asked)
        else:
            asked = _options_of(study.context) | asked
            asked |= self._labels(study.design, study.context)
            given = [*formula, self._data(study.context)]
            self.call("sens = mnartest.sensitivity", given, asked)

    def _family(self, request: Request) -> dict[str, Any]:
        family, link = request.model.family.name, request.model.link.name
        if request.fixed_alpha:  # only a statsmodels family can say so
            self.imports.insert(0, "from statsmodels.genmod import families")
            link = f"families.links.{link.capitalize()}()"
            alpha = float(request.fixed_alpha)
            return {"family": _Source(f"families.NegativeBinomial({link}, {alpha=})")}
        is_the_tests = request.test and request.family is None and request.link is None
        return {} if is_the_tests else {"family": family, "link": link}

    def _labels(self, *designs: Design) -> dict[str, Any]:
        """Of a codebook's many labels, keep those that name something here."""
        names = [d.endog_name for d in designs]
        names += [name for d in designs for name in (*d.exog_names, *d.covariate_names)]
        return {"labels": used} if (used := in_use(self.labels, names)) else {}

    def _data(self, design: Design) -> _Source:
        """Read the data, if their source is known and they were not just read."""
        origin = design.origin or {}
        if not origin:
            self.needed.append("data")
        elif repr(origin) not in self.rows_read:
            rows = design.visits.schedule.n_given if design.visits else len(design.kept)
            self.rows_read[repr(origin)] = rows
            if "dataset" in origin:
                self.call("data = mnartest.datasets.load", [origin["dataset"]], {})
            else:
                options = origin.get("options", {})
                self.call("data = mnartest.read_table", [origin["path"]], options)
        return _Source("data")

    def show(self, results: str, options: Mapping[str, Any]) -> None:
        given = {
            name: value
            for name, value in options.items()
            if value is not None and (name not in _USUAL or value != _USUAL[name])
        }
        self.call(f"print({results}.summary", [], given, "))")

    def call(
        self, start: str, given: list[Any], options: Mapping[str, Any], end: str = ")"
    ) -> None:
        arguments = [repr(_literal(value)) for value in given]
        arguments += [self._keyword(*option) for option in options.items()]
        line = f"{start}({', '.join(arguments)}{end}"
        if len(line) > _LINE:
            line = "\n".join([f"{start}(", *(f"    {a}," for a in arguments), end])
        self.lines.append(line)

    def _keyword(self, name: str, value: Any) -> str:
        try:
            literal = _literal(value)
        except TypeError:
            self.needed.append(name)
            return f"{name}={name}"
        if not isinstance(literal, list | dict):
            return f"{name}={literal!r}"
        indent = len(name) + 5
        text = pprint.pformat(
            literal, 1, _LINE - indent, compact=True, sort_dicts=False
        )
        return f"{name}={text}".replace("\n", "\n" + " " * indent)

    def blocks(self) -> list[Block]:
        sentences = []
        if needed := list(dict.fromkeys(self.needed)):
            sentences.append(
                f"The code expects {in_words(needed)} to be as they were in the "
                "analysis; this report does not contain them."
            )
        if counts := [f"{count:,}" for count in self.rows_read.values()]:
            sentences.append(
                f"The analysis was given {in_words(counts)} rows. If the data were "
                "filtered or changed after they were read, do the same before the fit."
            )
        return [Code("\n".join([*self.imports, "", *self.lines])), " ".join(sentences)]


def _options_of(design: Design) -> dict[str, Any]:
    """Values that were given directly are not kept, so they have no literal."""
    return {
        role: NotImplemented if source is True else source
        for role, source in design.sources.items()
        if source is not None
    }


def _literal(value: Any) -> Any:
    """Return an equal value whose ``repr`` is code, or raise ``TypeError``."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return str.__str__(value)  # a subclass, such as an enum, has its own repr
    if isinstance(value, float) and not math.isfinite(value):
        return _Source(f"float({str(value)!r})")
    if value is None or isinstance(value, int | float | _Source):
        return value
    if isinstance(value, Mapping):
        return {_literal(key): _literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [_literal(item) for item in value]
    raise TypeError
