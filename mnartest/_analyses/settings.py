"""Check the options that users give, and turn them into the core's objects."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from mnartest._base.checks import check_choice, check_flag, is_positive, listed
from mnartest._base.errors import MNARTestError
from mnartest._core.glm.families import FAMILIES
from mnartest._core.glm.links import LINKS
from mnartest._core.glm.ordinal import Ordinal, OrdinalModel
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.engine import Options
from mnartest._core.mar.fit import ESTIMATORS
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.smoothers.base import Smoother
from mnartest._core.shadow.smoothers.kernel import KernelSmoother
from mnartest._core.shadow.smoothers.spline import SplineSmoother

_FAMILIES = {**FAMILIES, Ordinal.name: Ordinal()}
# Other spellings, as they are once their separators are gone.
_ALIASES = {
    "normal": "gaussian",
    "bernoulli": "binomial",
    "logistic": "binomial",
    "negbin": "negativebinomial",
    "nb": "negativebinomial",
    "negativebinomial2": "negativebinomial",  # NB2 is the variance that we fit
    "negbin2": "negativebinomial",
    "nb2": "negativebinomial",
    "inversepower": "inverse",
    "1/mu": "inverse",
    "1/mu^2": "inversesquared",
    "1/mu2": "inversesquared",
    "1/(mu^2)": "inversesquared",
    "mu^-2": "inversesquared",
    "mu^(-2)": "inversesquared",
}
_SEPARATOR = re.compile(r"\s|(?<=[a-z])[-_.]+(?=[a-z]|2$)")


def _lookup(given: str, names: Collection[str]) -> str | None:
    """Match a name whatever its case, and whatever separates its words.

    Digits and signs count: "log10" and "-log" are not "log", nor is "nb1" "nb".
    """
    key = given.strip().lower().removesuffix("()").replace("**", "^").replace("²", "^2")
    key = _SEPARATOR.sub("", _SEPARATOR.sub("", key))  # the first closes up "a - b"
    key = _ALIASES.get(key, key)
    return next((name for name in names if name.replace("-", "") == key), None)


def _class_name(given: Any) -> str:
    if isinstance(given, str):
        return given
    return (given if isinstance(given, type) else type(given)).__name__


def outcome_model(family: Any, link: Any) -> tuple[OutcomeModel, float | None]:
    """Return the model, and the alpha that a statsmodels negative binomial fixes."""
    name = _lookup(_class_name(family), _FAMILIES)
    if name is None:
        raise MNARTestError(
            f"The family {_class_name(family)!r} is not supported: the test needs a "
            f"full likelihood. Use one of {listed(_FAMILIES)}, or the statsmodels "
            "family of that name."
        )
    chosen, alpha = _FAMILIES[name], None
    if not isinstance(family, str | type):
        if link is not None:
            raise MNARTestError(
                "A statsmodels family carries its own link. Drop link=, or give the "
                f"family by name: family={name!r}."
            )
        link, alpha = getattr(family, "link", None), getattr(family, "alpha", None)
    asked = chosen.links[0] if link is None else _class_name(link)
    link_name = _lookup(asked, chosen.links)
    if link_name is None:
        raise MNARTestError(
            f"The link {asked!r} is not supported for the {name} family. "
            f"Use one of {listed(chosen.links)}."
        )
    if isinstance(chosen, Ordinal):
        return OrdinalModel.of(chosen), None
    return OutcomeModel(chosen, LINKS[link_name]), alpha


@dataclass(frozen=True)
class FitOptions:
    """The options of ``MARTest.fit``, as the user gave them and not yet checked.

    Attributes
    ----------
    smoother : "spline" or "kernel", the estimator of pi(u) and f(z | u).
    bandwidth : the kernel's, in standard deviations, or None for the default.
    scale : "auto", "joint", "two-stage", or the dispersion if it is known.
    debias : whether the smoother's bias is removed from the MNAR estimate.
    estimator : "ipw" or "complete-case", the fit that is valid under MAR.
    """

    smoother: Any = "spline"
    bandwidth: Any = None
    scale: Any = "auto"
    debias: Any = True
    estimator: Any = "ipw"


def engine_options(sample: Sample, model: OutcomeModel, asked: FitOptions) -> Options:
    scale, debias, estimator = asked.scale, asked.debias, asked.estimator
    if isinstance(estimator, str) and estimator == "aipw":
        raise MNARTestError(
            "estimator='aipw' would be the same as 'ipw': the augmentation term, the "
            "expected score given the covariates and instruments, is zero in this "
            "model. Use estimator='ipw'."
        )
    check_choice(estimator, "estimator", ESTIMATORS)
    check_flag(debias, "debias")
    known = is_positive(scale)
    if not known and not (
        isinstance(scale, str) and scale in ("auto", "joint", "two-stage")
    ):
        raise MNARTestError(
            "scale must be 'auto', 'joint', 'two-stage' or a positive number (the "
            f"known dispersion); got {scale!r}."
        )
    if known and isinstance(model, OrdinalModel) and scale != 1:
        raise MNARTestError(
            "The ordinal family has no scale, as its spread is fitted level by level. "
            f"Drop scale={scale!r}."
        )
    if known and not model.family.has_dispersion and scale != 1:
        raise MNARTestError(
            f"The {model.family.name} family has a fixed scale of 1, so "
            f"scale={scale!r} cannot apply. Drop it; for overdispersed counts use "
            "family='negative-binomial'."
        )
    return Options(
        _smoother(sample, asked.smoother, asked.bandwidth),
        estimator,
        "known" if known else scale,
        math.log(scale) if known else None,
        bool(debias),
    )


def _smoother(sample: Sample, name: Any, bandwidth: Any) -> Smoother:
    check_choice(name, "smoother", ("spline", "kernel"))
    if bandwidth is not None and not is_positive(bandwidth):
        raise MNARTestError(
            "bandwidth must be a positive number of standard deviations, such as 0.1, "
            f"or None; got {bandwidth!r}."
        )
    if name == "kernel":
        return KernelSmoother.for_sample(sample, bandwidth and float(bandwidth))
    if bandwidth is not None:
        raise MNARTestError(
            "bandwidth applies to the kernel smoother alone. Add smoother='kernel', "
            "or drop the bandwidth."
        )
    return SplineSmoother()
