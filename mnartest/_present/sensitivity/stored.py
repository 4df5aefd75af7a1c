"""The stored form of a sensitivity analysis: strict JSON values.

Keys may be added within a schema version, but none may be removed or change its
meaning.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from mnartest._analyses.estimates import Coefficients
from mnartest._base.version import __version__
from mnartest._present.sensitivity.sentences import conclusion
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.stored import plain

SCHEMA_VERSION = 1


def study_dict(view: StudyView) -> dict[str, Any]:
    study = view.study
    design, model, adjusted = study.design, study.regression.model, study.adjusted
    has_instrument, labels = adjusted is not None, study.levels.labels
    level = view.levels_for(view.term)[0]
    return plain(
        {
            "schema": "mnartest.sensitivity",
            "schema_version": SCHEMA_VERSION,
            "mnartest_version": __version__,
            "conclusion": conclusion(view),
            "term": view.term_name,
            "alpha": view.alpha,
            "nobs": study.working.sample.n,
            "nobs_observed": study.working.sample.n_observed,
            "nobs_dropped": design.n_dropped,
            "model": {
                "formula": design.formula,
                "outcome": design.endog_name,
                "outcome_levels": design.outcome_levels,
                "auxiliary": study.auxiliary_names,
                "instruments": study.context.instrument_names,
                "by": study.levels.name,
                "levels": labels if study.levels.name else [],
                "dependence": study.request.dependence is not None,
                "family": model.family.name,
                "link": model.link.name,
                **design.sources,
                "covariance_type": design.variance.name,
                "design_df": study.df,
            },
            "terms": design.exog_names,
            "complete_case": _fit_dict(study.complete_case),
            "mar": _fit_dict(study.mar[0]),
            "adjusted": adjusted and _fit_dict(adjusted.coefficients),
            "instrument_test": study.instrument_test and asdict(study.instrument_test),
            "selection_effects": _effects(view) if has_instrument else None,
            "tipping_points": [
                asdict(view.tipping_point(term, place))
                for term in view.tipped_terms
                for place in view.levels_for(term)
            ],
            "curve": {
                "level": None if level is None else labels[level],
                **view.path(view.term, level)
                .curve(None, 0.0, view.alpha)
                .to_dict("list"),
            },
            "yardstick": view.yardstick and asdict(view.yardstick),
            "notes": view.notes,
        }
    )


def _fit_dict(fit: Coefficients) -> dict[str, Any]:
    return {
        "method": fit.method,
        "params": fit.params,
        "bse": fit.bse,
        "pvalues": fit.pvalues,
        "cov_params": fit.covariance,
    }


def _effects(view: StudyView) -> list[dict[Any, Any]]:
    """JSON has no infinity, so ``empty`` tells no range at all from an open one."""
    effects, by = view.study.selection_effects(view.alpha), view.study.levels.name
    effects["empty"] = effects["lower"].isna()
    return [
        {"level": label if by else None, **row}
        for label, row in effects.to_dict("index").items()
    ]
