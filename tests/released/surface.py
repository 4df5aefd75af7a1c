"""List what a program can rely on in the mnartest that Python imports.

To record a release, put its checkout first on the path, and keep the list here:

    PYTHONPATH=<checkout> python tests/released/surface.py > <commit>.txt

Each line is one promise. A later version may add lines, and must keep them all.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import mnartest
from mnartest._cli import main

DATASETS = ("mroz", "nhanes_bodyfat", "nhefs", "nwtco", "synthetic_weight_trial")
VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def promises():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sorted({*_modules(), *_returned(), *_later(), *_command()})


def _modules():
    for module, names in (
        (mnartest, [*mnartest.__all__, "__version__"]),
        (mnartest.simulate, mnartest.simulate.__all__),
        (mnartest.datasets, mnartest.datasets.__all__),
    ):
        for name in names:
            yield from _member(f"{module.__name__}.{name}", getattr(module, name))
    for name in DATASETS:
        yield from _value(f"load({name!r})", mnartest.datasets.load(name))


def _member(path, value):
    yield f"{path} exists"
    if isinstance(value, type) and issubclass(value, BaseException):
        yield from (f"{path} is a {parent.__name__}" for parent in value.__mro__[1:])
    elif value is mnartest.MARTestResults:
        pass  # returned, and never built by a user
    elif callable(value):
        yield from arguments(path, value)
    else:
        yield from _value(path, value)


def arguments(path, function):
    parameters = inspect.signature(function).parameters.values()
    for place, each in enumerate(parameters):
        if each.kind in VARIADIC:
            yield f"{path}() takes {each.kind.description} arguments"
            continue
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{path}() takes {each.name} in place {place}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{path}() takes {each.name} by keyword"
        if each.default is not each.empty:
            yield f"{path}() has {each.name}={each.default!r}"
    needed = [p.name for p in parameters if p.default is p.empty]
    yield f"{path}() needs only ({', '.join(needed)})"


def _value(path, value):
    """Say what kind of thing a value is, and what it can be indexed by."""
    if isinstance(value, pd.DataFrame):
        yield f"{path} is a DataFrame"
        yield from (f"{path} has the column {column!r}" for column in value.columns)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}[{key!r}] exists"
            yield from _value(f"{path}[{key!r}]", item)
    else:
        for kind in (bool, int, float, str, list, tuple, pd.Series):
            if isinstance(value, kind):
                yield f"{path} is a {kind.__name__}"


def _returned():
    data = mnartest.simulate.paper_design(300, c1=0.3, rng=0)
    data["site"], data["w"] = np.arange(300) % 50, 1 + np.arange(300) % 3
    res = mnartest.mar_test("y ~ u | z", data)
    boot, check = res.bootstrap(n_resamples=2), res.validate("y_full")
    for instance in (
        *(res, res.model, res.mar, res.selection, res.score_test, res.summary()),
        *(boot, check, mnartest.hausman(res.mar, res.mnar)),
    ):
        yield from _instance(instance)
    other = mnartest.mar_test(
        "y ~ u | z", data, weights="w", groups="site", smoother="kernel"
    )
    for path, value in {
        "to_dict()": res.to_dict(),
        "to_dict() with a design": other.to_dict(),
        "comparison()": res.comparison(),
        "mean()": res.mean(),
        "mean().T": res.mean().T,
        "power()": res.power(0.3),
        "placebo()": res.placebo(n_resamples=1),
        "RegressionFit.conf_int()": res.mar.conf_int(),
        "RegressionFit.predict()": res.mar.predict(),
        "BootstrapResults.conf_int()": boot.conf_int(),
    }.items():
        yield from _value(path, value)
    for name, summary in (("test", res), ("fit", res.mar), ("check", check)):
        # The later tables are held by their places and shapes, in meaning.py.
        for place, table in enumerate(summary.summary().tables[:6]):
            title = table.title.replace(":", "").split()[0]
            yield f"table {place} of the {name}'s summary begins with {title}"


def _later():
    """List what the functions return that the first release did not have."""
    if not hasattr(mnartest, "sensitivity"):
        return
    data = mnartest.simulate.paper_design(300, c1=0.3, rng=0)
    data["arm"] = np.arange(300) % 2
    sens = mnartest.sensitivity("y ~ arm + u", data, by="arm", instrument="z")
    seen = mnartest.describe_missing(data, by="arm")
    for instance in (
        *(sens, sens.mar, sens.tipping_point("u"), sens.selection_range()),
        *(seen, mnartest.pool([sens.mar, sens.at(shift=1)])),
    ):
        yield from _instance(instance)
    for path, value in {
        "SensitivityResults.to_dict()": sens.to_dict(),
        "MissingData.to_dict()": seen.to_dict(),
        "curve()": sens.curve("u"),
        "rank_instruments()": mnartest.rank_instruments("y ~ u", data, ["z"]),
    }.items():
        yield from _value(path, value)
    yield from _value("load('opt')", mnartest.datasets.load("opt"))


def _instance(instance):
    kind = type(instance).__name__
    for name in dir(instance):
        if not name.startswith("_"):
            yield from _member(f"{kind}.{name}", getattr(instance, name))
    if dataclasses.is_dataclass(instance):
        for place, field in enumerate(dataclasses.fields(instance)):
            yield f"{kind} is a dataclass with {field.name} in place {place}"


def _command():
    """List the flags of the parsers that the command builds, and run it once."""
    parsers, real = [], argparse.ArgumentParser.parse_known_args

    def noting(parser, *given, **options):
        parsers.append(parser)
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                parsers.extend(action.choices.values())
        return real(parser, *given, **options)

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", noting),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        path = Path(folder, "data.csv")
        mnartest.simulate.paper_design(300, rng=0).to_csv(path, index=False)
        status = main(["test", str(path), "y ~ u | z", "--format", "json"])
    yield f"the command exits with {status}"
    yield from (f"the command prints {key!r}" for key in json.loads(printed.getvalue()))
    for parser in parsers:
        for action in parser._actions:
            for flag in action.option_strings:
                yield from _flag(f"{parser.prog} {flag}", action)


def _flag(path, action):
    counts = {None: (1,), "?": (0, 1), "+": (1, 2), "*": (0, 1, 2)}
    for count in counts.get(action.nargs, (action.nargs,)):
        yield f"{path} takes {count} values"
    yield f"{path} is {'needed' if action.required else 'optional'}"
    yield f"{path} has the default {action.default!r}"
    yield from (f"{path} accepts {choice}" for choice in action.choices or ())


if __name__ == "__main__":
    print(*promises(), sep="\n")
