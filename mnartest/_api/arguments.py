"""Gather what a public function was called with."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from mnartest._analyses.notes import check_exposure
from mnartest._analyses.settings import outcome_model
from mnartest._design.options import DesignOptions

T = TypeVar("T")


def record_from(kind: type[T], arguments: Mapping[str, Any]) -> T:
    """Fill a record of options from a function's arguments of the same names.

    The signatures spell the options out for users' editors; nothing else has to.
    """
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: arguments[name] for name in names if name in arguments})


def design_options(arguments: Mapping[str, Any]) -> DesignOptions:
    """Gather the options of the design, and check them against the family."""
    model, _ = outcome_model(arguments.get("family", "gaussian"), arguments.get("link"))
    if arguments.get("exposure") is not None:
        check_exposure(model.link.name)
    ordinal = model.family.name == "ordinal"
    return record_from(DesignOptions, {**arguments, "ordinal": ordinal})


def callers_names() -> Mapping[str, Any]:
    """Return the variables of the nearest calling frame outside this layer."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)
