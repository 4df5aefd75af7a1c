"""The stored form of a sensitivity analysis: strict JSON values.

Keys may be added within a schema version, but none may be removed or change its
meaning.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.sensitivity.bounds import yardstick
from mnartest._analyses.sensitivity.path import Path
from mnartest._analyses.term import Reading, Term
from mnartest._base.version import __version__
from mnartest._present.sensitivity import trial
from mnartest._present.sensitivity.sentences import conclusion
from mnartest._present.sensitivity.summary import levels_for, tipping_points
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.stored import plain

SCHEMA_VERSION = 1


def study_dict(view: StudyView) -> dict[str, Any]:
    study = view.study
    design, model, adjusted = study.design, study.model, study.adjusted
    points = tipping_points(view)
    term, null, level = view.answer.term, view.answer.null, levels_for(view.answer)[0]
    if view.asked is None and term.place is None:  # programs look it up in "terms"
        place = max(term.involved.tolist(), key=term.weights.__getitem__)
        term, null = Term.at(design.exog_names, place), 0.0
    curve = Path.of(study, term, level).curve(None, null, view.alpha)
    found = yardstick(study)
    return plain(
        {
            "schema": "mnartest.sensitivity",
            "schema_version": SCHEMA_VERSION,
            "mnartest_version": __version__,
            "conclusion": conclusion(view),
            "term": term.name,
            "alpha": view.alpha,
            "nobs": study.nobs,
            "nobs_observed": study.nobs_observed,
            "nobs_dropped": design.n_dropped,
            "model": {
                "formula": design.formula,
                "outcome": design.endog_name,
                "outcome_levels": design.outcome_levels,
                "auxiliary": study.auxiliary_names,
                "instruments": study.context.instrument_names,
                "by": study.levels.name,
                "levels": study.levels.labels if study.levels.name else [],
                "dependence": study.request.dependence is not None,
                "direct_effect": study.request.direct_effect,
                "family": model.family.name,
                "link": model.link.name,
                **design.sources,
                "covariance_type": study.mar[0].covariance_type or design.variance.name,
                "design_df": study.df,
            },
            "terms": design.exog_names,
            "complete_case": _fit_dict(study.complete_case),
            "mar": _fit_dict(study.mar[0]),
            "adjusted": adjusted and _fit_dict(adjusted.coefficients),
            "instrument_test": study.instrument_test and asdict(study.instrument_test),
            "selection_effects": adjusted and _effects(view),
            "tipping_points": [asdict(point) for own in points for point in own],
            "curve": {"level": level, **curve.to_dict("list")},
            "yardstick": found and asdict(found),
            "answer": _answer_dict(view),
            "visit": design.visits and design.visits.label,
            "trial": trial.stored(view),
            "notes": view.notes,
        }
    )


def _answer_dict(view: StudyView) -> dict[str, Any]:
    answer = view.answer

    def quoted(reading: Reading) -> dict[str, Any]:
        return {
            "estimate": reading.estimate,
            "bse": reading.error,
            "conf_int": reading.interval(view.alpha),
            "pvalue": reading.pvalue(answer.null),
        }

    return {
        "term": answer.term.name,
        "null": answer.null,
        "mar": quoted(answer.mar),
        "adjusted": answer.mnar and quoted(answer.mnar),
        "groups": [
            {
                "group": view.label(each.group),
                "nobs": each.group.rows.sum(),
                "nobs_missing": (each.group.rows & view.study.missing).sum(),
                "shift": each.shift,
                "observed_mean": each.observed,
                "mar_mean": each.predicted,
                "tipping_mean": each.implied,
            }
            for each in answer.tippings
        ],
    }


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
