"""The flags that describe a study, and those of the test's fit."""

from __future__ import annotations

from argparse import Namespace

from mnartest._cli.arguments import Options, given


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# Each key is a keyword of mar_test, which checks the values.
MODEL_OPTIONS: Options = {
    "family": {
        "metavar": "NAME",
        "help": "gaussian (the default), binomial, poisson, gamma, inverse-gaussian "
        "or negative-binomial",
    },
    "link": {"metavar": "NAME", "help": "such as log, probit or cloglog"},
    "offset": {"metavar": "COLUMN", "help": "added to the linear predictor"},
    "exposure": {"metavar": "COLUMN", "help": "its log is added as an offset"},
    "weights": {"metavar": "COLUMN", "help": "sampling weights"},
    "groups": {"metavar": "COLUMN", "help": "clusters, for robust standard errors"},
    "basis": {"metavar": "TERMS", "help": "terms for the smoothers, such as 'age:sex'"},
    "missing": {
        "metavar": "RULE",
        "help": "drop (the default) or raise, for rows that lack a covariate or an "
        "instrument",
    },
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


def model_columns(parsed: Namespace, names: list[str]) -> list[str]:
    """Return the columns that the model's options refer to, among ``names``."""
    from mnartest._design.formula import term_columns

    needed = [] if parsed.basis is None else term_columns(parsed.basis, names)
    return [
        *needed,
        *given(parsed, ("offset", "exposure", "weights", "groups")).values(),
    ]
