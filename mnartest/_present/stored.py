"""The stored form of the results: strict JSON values.

Stored results must stay readable. Keys may be added within a schema version, but
none may be removed or change its meaning.
"""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from mnartest._analyses.adjusted import direct_effect
from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._base.version import __version__
from mnartest._core.shadow.smoothers.kernel import KernelSmoother
from mnartest._present.labels import in_use
from mnartest._present.mar_test.verdict import verdict
from mnartest._present.view import View
from mnartest._present.visits import visits_dict

SCHEMA_VERSION = 1


def settings(fitted: FittedTest) -> dict[str, Any]:
    """Return the options of ``fit`` as they were asked for, then what they led to."""
    options, mnar = fitted.analysis.options, fitted.analysis.mnar
    smoother = options.smoother
    kernel = smoother if isinstance(smoother, KernelSmoother) else None
    bandwidths = kernel and [kernel.response_bandwidth, kernel.density_bandwidth]
    known = options.known_lam
    return {
        "smoother": "kernel" if kernel else "spline",
        "bandwidth": bandwidths[0]
        if bandwidths and len(set(bandwidths)) == 1
        else None,
        "scale": options.scale if known is None else float(f"{math.exp(known):.14g}"),
        "debias": options.debias,
        "estimator": options.estimator,
        "scale_used": mnar.scale,
        "form": "full" if mnar.form == "full" else "score",
        "response_bandwidth": kernel and kernel.response_bandwidth,
        "density_bandwidth": kernel and kernel.density_bandwidth,
    }


def results_dict(view: View) -> dict[str, Any]:
    fitted = view.fitted
    design, health, tests = fitted.design, fitted.health, fitted.tests
    hausman, selection = tests["hausman"], fitted.effects.selection
    said, direct = verdict(view), direct_effect(fitted.adjustment, design)
    # Once MAR is rejected, the data favour no estimate.
    choice = "mar" if fitted.robust_pvalue >= view.alpha else "neither"
    return plain(
        {
            "schema_version": SCHEMA_VERSION,
            "mnartest_version": __version__,
            "statistic": hausman.statistic,
            "df": hausman.df,
            "pvalue": hausman.pvalue,
            "robust_pvalue": fitted.robust_pvalue,
            "nobs": fitted.nobs,
            "nobs_observed": fitted.nobs_observed,
            "nobs_dropped": design.n_dropped,
            "nobs_dropped_missing": design.n_dropped_missing,
            "nobs_outside": design.n_outside,
            "converged": fitted.analysis.converged,
            "verdict": said,
            **{
                f"{name}_test": asdict(test)
                for name, test in tests.items()
                if name != "hausman"
            },
            "instrument_test": asdict(fitted.instrument_test),
            "model": {
                "formula": design.formula,
                "outcome": design.endog_name,
                "outcome_levels": design.outcome_levels,
                "covariates": design.covariate_names,
                "instruments": design.instrument_names,
                "family": fitted.family,
                "link": fitted.link,
                **design.sources,
                "n_groups": design.variance.n_clusters,
                "covariance_type": design.variance.name,
                "design_df": fitted.df,
                "labels": in_use(view.labels, [design.endog_name, *fitted.mar.names]),
            },
            "settings": settings(fitted),
            "terms": design.exog_names,
            "mar": fit_dict(fitted.mar),
            "mnar": fit_dict(fitted.mnar),
            "adjusted": _adjusted_dict(fitted),
            "advice": {"choice": choice, "text": said},
            "comparison": fitted.comparison().to_dict("list"),
            "W": fitted.W,
            "selection": {
                "estimate": selection.value,
                "bse": selection.error,
                "conf_int": fitted.selection_interval(view.alpha),
            },
            "direct_effect": {"estimate": direct.value, "bse": direct.error},
            "mean": {
                name: {"mean": mean.value, "se": mean.error}
                for name, mean in fitted.effects.means.items()
            },
            "diagnostics": {
                "first_stage_f": health.first_stage_f,
                "smallest_response_probability": health.smallest_probability,
                "effective_sample_size": health.effective_size,
            },
            "visits": visits_dict(fitted),
            "notes": view.notes,
        }
    )


def _adjusted_dict(fitted: FittedTest) -> dict[str, Any]:
    found = fitted.adjusted_fit
    return {
        **fit_dict(found.coefficients),
        "bounded": found.is_bounded,
        "notes": [note.text for note in found.notes],
    }


def fit_dict(fit: Coefficients) -> dict[str, Any]:
    return {
        "method": fit.method,
        "params": fit.params,
        "bse": fit.bse,
        "conf_int": np.column_stack(fit.interval(0.05)),
        "cov_params": fit.covariance,
        "scale": fit.scale,
    }


def plain(value: Any) -> Any:
    """Return built-in types alone, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
