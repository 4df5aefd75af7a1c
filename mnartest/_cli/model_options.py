"""The flags that describe a study, and those of the test's fit."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from mnartest._cli.arguments import Options, add_options, given


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _number_or_ratio(text: str) -> float:
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise ArgumentTypeError(
            f"write a number, such as 0.05 or 4/80, not {text!r}"
        ) from None


def _name_and_text(text: str) -> tuple[str, str]:
    name, equals, label = text.partition("=")
    if not (name and equals):
        raise ArgumentTypeError(
            f"write NAME=TEXT, as in 'wt=Weight (kg)', not {text!r}"
        )
    return name, label


# Each key is a keyword of mar_test, which checks the values.
MODEL_OPTIONS: Options = {
    "family": {
        "metavar": "NAME",
        "help": "gaussian (the default), binomial, poisson, gamma, inverse-gaussian, "
        "negative-binomial or ordinal",
    },
    "link": {"metavar": "NAME", "help": "such as log, probit or cloglog"},
    "offset": {"metavar": "COLUMN", "help": "added to the linear predictor"},
    "exposure": {"metavar": "COLUMN", "help": "its log is added as an offset"},
    "basis": {
        "metavar": "TERMS",
        "help": "terms for the smoothers, such as 'age:sex'; they run as Python",
    },
    "missing": {
        "metavar": "RULE",
        "help": "drop (the default), raise or keep, for rows that lack a covariate or "
        "an instrument",
    },
}
STUDY_OPTIONS: Options = {
    "weights": {"metavar": "COLUMN", "help": "sampling weights"},
    "groups": {
        "metavar": "COLUMN",
        "action": "append",
        "help": "clusters, for robust standard errors; A,B if several columns name one",
    },
    "strata": {
        "metavar": "COLUMN",
        "action": "append",
        "help": "sampling strata, in which the groups are nested",
    },
    "subset": {
        "metavar": "CONDITION",
        "help": "a subpopulation, such as 'age >= 20'; it runs as Python",
    },
    "replicates": {
        "metavar": "COLUMN",
        "nargs": "+",
        "action": "extend",
        "help": "replicate weights: their columns, or a pattern such as 'repwt*'",
    },
    "replicate_scale": {
        "metavar": "NUMBER",
        "nargs": "+",
        "type": _number_or_ratio,
        "help": "the multiplier of their squared deviations, as in 4/80; or one each",
    },
    "subject": {"metavar": "COLUMN", "help": "whose visit each row is, in long data"},
    "time": {"metavar": "COLUMN", "help": "which visit each row is"},
}
FIT_OPTIONS: Options = {
    "smoother": {"metavar": "NAME", "help": "spline (the default) or kernel"},
    "bandwidth": {"metavar": "NUMBER", "type": float, "help": "the kernel's bandwidth"},
    "scale": {
        "metavar": "SCALE",
        "type": _number_or_name,
        "help": "auto (the default), joint, two-stage, or the known variance",
    },
    "debias": {"action": "store_false", "help": "do not correct for the smoother"},
    "estimator": {"metavar": "NAME", "help": "ipw (the default) or complete-case"},
}


def add_model_options(parser: ArgumentParser, more: Options | None = None) -> None:
    """Add the flags of the model, with ``more`` among them, and of the study."""
    add_options(parser, "model", MODEL_OPTIONS | (more or {}))
    add_options(parser, "study design", STUDY_OPTIONS)
    add_label_options(parser)


def add_label_options(parser: ArgumentParser) -> None:
    names = parser.add_argument_group("readable names")
    names.add_argument(
        "--labels",
        dest="file_labels",
        action="store_true",
        help="show the file's variable labels in place of the names",
    )
    names.add_argument(
        "--label",
        dest="own_labels",
        metavar="NAME=TEXT",
        type=_name_and_text,
        action="append",
        help="show TEXT for the variable NAME; may be repeated",
    )


def model_columns(parsed: Namespace, names: list[str]) -> list[str]:
    """Return the columns that the model's options refer to, among ``names``."""
    from mnartest._design.formula import condition_columns, term_columns
    from mnartest._design.sampling import matching_columns
    from mnartest._design.visit_names import companions

    single = ("offset", "exposure", "weights", "subject", "time")
    needed = list(given(parsed, single).values())
    for role, listed in _listed_columns(parsed, names).items():
        is_pattern = role == "replicates"
        needed += (
            matching_columns(listed, names, parsed.weights) if is_pattern else listed
        )
    if parsed.time is not None:
        needed += companions(parsed.time, names)
    if given(parsed, ["basis"]):
        needed += term_columns(parsed.basis, names)
    if parsed.subset is not None:
        needed += condition_columns(parsed.subset, names)
    return needed


def model_keywords(parsed: Namespace, data: Any) -> dict[str, Any]:
    """Return the keywords that the flags of ``add_model_options`` stand for."""
    keywords = given(parsed, MODEL_OPTIONS | STUDY_OPTIONS)
    for role, listed in _listed_columns(parsed, list(data.columns)).items():
        keywords[role] = listed[0] if len(listed) == 1 else listed
    labels = chosen_labels(parsed, data)
    return keywords | {"labels": labels} if labels else keywords


def chosen_labels(parsed: Namespace, data: Any) -> dict[str, str]:
    """Return the labels that the flags of ``add_label_options`` ask for."""
    from mnartest._design.labels import checked_labels

    return checked_labels(parsed.file_labels, data) | dict(parsed.own_labels or ())


def _listed_columns(parsed: Namespace, names: list[str]) -> dict[str, list[str]]:
    """Split the flags that take several columns at their commas."""
    return {
        role: [
            p for text in texts for p in ([text] if text in names else text.split(","))
        ]
        for role, texts in given(parsed, ("groups", "strata", "replicates")).items()
    }
