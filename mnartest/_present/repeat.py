"""The Python that repeats an analysis, for a report to print."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mnartest._base.wording import in_words
from mnartest._design.design import Design
from mnartest._present.stored import settings
from mnartest._present.view import View

_FIT_DEFAULTS = {
    "smoother": "spline",
    "bandwidth": None,
    "scale": "auto",
    "debias": True,
    "estimator": "ipw",
}
_LINE = 80


def data_lines(design: Design) -> list[str]:
    """Return the import, and the line that reads the data if their source is known."""
    origin = design.origin or {}
    if "dataset" in origin:
        reading = [f"data = mnartest.datasets.load({origin['dataset']!r})"]
    elif "path" in origin:
        arguments = [repr(origin["path"]), *keywords(origin.get("options", {}))]
        reading = [call("data = mnartest.read_table", arguments)]
    else:
        reading = []
    return ["import mnartest", "", *reading]


def design_arguments(design: Design) -> list[str]:
    """Return ``name=value`` for each option. An array stands as a variable."""
    return [
        f"{role}={role}" if source is True else keywords({role: source})[0]
        for role, source in design.sources.items()
        if source is not None
    ]


def what_it_needs(design: Design) -> str:
    """Say what the reader must supply before the code runs."""
    needed = [role for role, source in design.sources.items() if source is True]
    if design.formula is None:
        needed[:0] = ["endog", "exog", "instruments"]
    elif not design.origin:
        needed[:0] = ["data"]
    sentences = []
    if needed:
        sentences.append(
            f"The code expects {in_words(needed)} to hold the values that were "
            "analysed, which this report does not contain."
        )
    if design.origin:
        given = design.visits.schedule.n_given if design.visits else len(design.kept)
        sentences.append(
            f"The analysis was given {given:,} rows. If the data were filtered or "
            "changed after they were read, do the same before the fit."
        )
    return " ".join(sentences)


def keywords(options: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_literal(value)}" for name, value in options.items()]


def _literal(value: Any) -> str:
    """Write a value for a call's argument, over several lines if it is long."""
    text = repr(value)
    if len(text) <= _LINE - 20 or not isinstance(value, list | dict):
        return text
    if isinstance(value, dict):
        lines = [f"{key!r}: {item!r}," for key, item in value.items()]
    else:
        width = max(len(repr(item)) for item in value) + 2
        step = max((_LINE - 8) // width, 1)
        lines = [
            f"{repr(value[j : j + step])[1:-1]}," for j in range(0, len(value), step)
        ]
    return "\n        ".join([text[0], *lines]) + f"\n    {text[-1]}"


def call(start: str, arguments: list[str]) -> str:
    line = f"{start}({', '.join(arguments)})"
    if len(line) <= _LINE:
        return line
    return "\n".join([f"{start}(", *(f"    {each}," for each in arguments), ")"])


def repeat_code(view: View) -> str:
    """Return a program that repeats the fit and prints its summary."""
    lines, shown = [*data_lines(view.fitted.design), _fit_call(view)], []
    if view.alpha != 0.05:
        shown.append(f"alpha={float(view.alpha)!r}")
    if (boot := view.bootstrap) is not None:
        seed = "# the original seed is unknown" if boot.rng is None else ""
        options = keywords({"n_resamples": boot.n_resamples, "rng": boot.rng or 0})
        lines.append(f"{call('boot = res.bootstrap', options)}  {seed}".rstrip())
        shown.append("bootstrap=boot")
    return "\n".join([*lines, f"print(res.summary({', '.join(shown)}))"])


def _fit_call(view: View) -> str:
    fitted, design, used = view.fitted, view.fitted.design, settings(view.fitted)
    model = keywords({"family": fitted.family, "link": fitted.link})
    model += design_arguments(design)
    if labels := view.labels_in_use:
        model += keywords({"labels": labels})
    fit = keywords(
        {k: used[k] for k, usual in _FIT_DEFAULTS.items() if used[k] != usual}
    )
    if design.formula is None:
        start = call(
            "model = mnartest.MARTest", ["endog", "exog", "instruments", *model]
        )
        return f"{start}\n{call('res = model.fit', fit)}"
    return call("res = mnartest.mar_test", [repr(design.formula), "data", *model, *fit])
