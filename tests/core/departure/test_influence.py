"""Every estimator's influence values, against whole refits with perturbed weights."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import mnartest
from mnartest._analyses.adjusted import fit_respondents
from mnartest._core.departure.estimate import estimate
from mnartest._core.departure.regression import Regression

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

N, STEP = 4000, 0.01  # so small a step that each refit chooses the same splines
DRAWS = {
    ("gaussian", None): lambda rng, eta: rng.normal(eta),
    ("binomial", None): lambda rng, eta: 1.0 * (rng.random(N) < expit(2 * eta)),
    ("binomial", "probit"): lambda rng, eta: 1.0 * (rng.random(N) < ndtr(eta)),
    ("poisson", None): lambda rng, eta: 1.0 * rng.poisson(np.exp(eta / 2)),
    ("gamma", "log"): lambda rng, eta: rng.gamma(8, np.exp(eta / 3) / 8),
}


def subjects(family, link):
    """Every model is right, as influence values need only hold then."""
    rng = np.random.default_rng(0)
    (arm, z), x = rng.integers(2, size=(2, N)), rng.uniform(-1.7, 1.7, N)
    y = DRAWS[family, link](rng, 0.3 * (arm + x) + 1.6 * (z - 0.5))
    seen = rng.random(N) < expit(1 + 0.5 * x)
    columns = {"arm": arm, "x": x, "z": z, "y": np.where(seen, y, np.nan)}
    return pd.DataFrame(columns).assign(id=range(N), site=np.arange(N) // 8, w=1.0)


def with_visits(data):
    """Add two earlier visits, which some of those without an outcome missed too."""
    rng = np.random.default_rng(1)
    last = data["y"].fillna(0.3 * (data["arm"] + data["x"]) + rng.normal(0, 1.3, N))
    stay = np.where(data["y"].isna(), rng.integers(1, 3, N), 2)
    visits = [
        data.assign(week=week, y=rng.normal(last, 1.0))[stay > week] for week in (0, 1)
    ]
    return pd.concat([*visits, data.assign(week=2)], ignore_index=True)


def departures(sens):
    """Yield each estimator's name, public fit and influence values."""
    study, coding = sens._study, sens._study.sample.coding
    cases = fit_respondents(study.sample, study.model, None)[1].influence
    yield "complete cases", sens.complete_case, coding @ cases[: len(coding)]
    size = {1: 0.6} if len(study.levels) > 1 else 0.6
    for scale, given in (("shift", 0.0), ("shift", size), ("selection", size)):
        asked = {"shift": None, "selection": None, scale: given}
        working_fit, shift = study.working_fit(study.departure(**asked))
        found = estimate(study.regression, working_fit, coding, shift)
        yield f"{scale} {given}", sens.at(**asked), found.influence
    if study.adjusted is not None:
        yield "instrument-based", sens.adjusted, study.adjusted.influence


def estimators(data, by, **options):
    """Return each estimator's values, standard errors and influence values."""
    if "time" in options:
        sens, found = mnartest.sensitivity("y ~ arm + x", data, by=by, **options), {}
    else:
        res = mnartest.mar_test("y ~ arm + x | z", data, **options)
        sens = res.sensitivity("y ~ arm + x", by=by)
        found = of_the_test(res)
        effects, root = sens.selection_effects(), sens._study.adjustment.root
        found["by level"] = effects["selection"], effects["se"], root.influence
    found |= {name: (f.params, f.bse, psi) for name, f, psi in departures(sens)}
    back = sens._study.sample.in_user_order
    return {
        name: (np.ravel(values), np.ravel(errors), back(np.asarray(psi)))
        for name, (values, errors, psi) in found.items()
    }


def of_the_test(res):
    adjustment, sample = res._fitted.adjustment, res._fitted.analysis.sample
    found = {
        name: (fit.params, fit.bse, fit.influence.to_numpy().T[:, sample.order])
        for name in ("mar", "mnar", "adjusted")
        for fit in [getattr(res, name)]
    }
    direct, mean = res.direct_effect, Regression.of_mean(sample.weights)
    influence = {
        "mar": estimate(mean, adjustment.working.mar, np.eye(1)).influence,
        "mnar": adjustment.estimate(mean, np.eye(1)).influence,
    }
    for name, psi in influence.items():
        found[f"{name} mean"] = (*res.mean().loc[name, ["mean", "se"]], psi)
    return found | {
        "selection": (
            res.selection.estimate,
            res.selection.bse,
            adjustment.root.influence,
        ),
        "direct": (
            direct.estimate,
            direct.bse,
            adjustment.instrument.direct_effect()[1],
        ),
    }


@pytest.mark.parametrize(
    ("family", "link", "design"),
    [
        ("gaussian", None, "plain"),
        ("gaussian", None, "visits by"),
        ("binomial", None, "weights by"),
        ("binomial", "probit", "clusters"),
        ("poisson", None, "weights clusters"),
        ("gamma", "log", "by"),
    ],
)
def test_influence_values_predict_refits(family, link, design):
    rng, data = np.random.default_rng(2), subjects(family, link)
    options = {"family": family, "link": link, "weights": "w"}
    options["by"] = "arm" if "by" in design else None
    units = data["site" if "clusters" in design else "id"].to_numpy()
    weights = rng.uniform(0.5, 2, N) if "weights" in design else np.ones(N)
    if "clusters" in design:
        options["groups"] = "site"
    if "visits" in design:
        data, options = with_visits(data), options | {"subject": "id", "time": "week"}

    def fit(factors):
        return estimators(data.assign(w=(weights * factors)[data["id"]]), **options)

    base = fit(1.0)
    steps = STEP * rng.choice([-1, 1], (2, N))[:, units]
    refits = [(fit(1 + step), fit(1 - step)) for step in steps]
    for name, (_, errors, psi) in base.items():
        totals = np.array([np.bincount(units, row) for row in psi]) / N
        np.testing.assert_allclose(np.linalg.norm(totals, axis=1), errors, 0.01)
        changes = np.array([up[name][0] - down[name][0] for up, down in refits]) / 2
        gaps = (changes - steps @ psi.T / N) / (STEP * errors)  # a change is about 1
        assert np.sqrt(np.mean(gaps**2)) < 0.08, name
