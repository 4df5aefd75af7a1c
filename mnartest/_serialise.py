"""The stored form of the results: strict JSON values.

Stored results must stay readable. Keys may be added within a schema version, but
none may be removed or change its meaning.
"""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from mnartest import __version__
from mnartest._core.smoothers.kernel import KernelSmoother

if TYPE_CHECKING:
    from mnartest._fit import RegressionFit
    from mnartest._results import MARTestResults

SCHEMA_VERSION = 1


def settings(results: MARTestResults) -> dict[str, Any]:
    """Return the options of ``fit`` as they were asked for, then what they led to."""
    options, mnar = results._analysis.options, results._analysis.mnar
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


def results_dict(results: MARTestResults) -> dict[str, Any]:
    model, design, health = results.model, results.model._design, results._health
    headline = (
        "statistic df pvalue robust_pvalue nobs nobs_observed nobs_dropped converged"
    )
    tests = ("score_test", "selection_test", "misfit_test")
    return _plain(
        {
            "schema_version": SCHEMA_VERSION,
            "mnartest_version": __version__,
            **{name: getattr(results, name) for name in headline.split()},
            "verdict": results.verdict(),
            **{name: asdict(getattr(results, name)) for name in tests},
            "model": {
                "formula": model.formula,
                "outcome": model.endog_names,
                "outcome_levels": design.outcome_levels,
                "covariates": model.covariate_names,
                "instruments": model.instrument_names,
                "family": model.family,
                "link": model.link,
                **model._extras,
                "n_groups": None if design.groups is None else design.groups.max() + 1,
            },
            "settings": settings(results),
            "terms": model.exog_names,
            "mar": _fit_dict(results.mar),
            "mnar": _fit_dict(results.mnar),
            "comparison": results.comparison().to_dict("list"),
            "W": results.W.to_numpy(),
            "selection": asdict(results.selection),
            "mean": results.mean()[["mean", "se"]].to_dict("index"),
            "diagnostics": {
                "first_stage_f": health.first_stage_f,
                "smallest_response_probability": health.smallest_probability,
                "effective_sample_size": health.effective_size,
            },
            "notes": results.notes,
        }
    )


def _fit_dict(fit: RegressionFit) -> dict[str, Any]:
    return {
        "method": fit.method,
        "params": fit._params,
        "bse": fit._bse,
        "cov_params": fit._covariance,
        "scale": fit.scale,
    }


def _plain(value: Any) -> Any:
    """Return built-in types alone, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
