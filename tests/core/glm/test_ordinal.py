"""The ordinal family against the binomial, a log-linear fit, and differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from mnartest import MNARTestError, mar_test
from mnartest._core.glm.ordinal import Ordinal, OrdinalModel
from mnartest._core.mar.fit import fit_within_range
from mnartest._core.mar.ordinal import OrdinalLikelihood
from mnartest._core.shadow.posterior import Posterior
from mnartest._core.shadow.pseudo import pseudo_likelihood
from tests.core.helpers import (
    assert_close,
    assert_derivatives,
    expected_contrast,
    jacobian,
)
from tests.validation.ordinal import ordinal_data

pytestmark = pytest.mark.filterwarnings("ignore")
FORMULA = "y ~ u + arm | z"


def ratings(n=600, **design):
    return ordinal_data(np.random.default_rng(0), n, **design)[0]


@pytest.fixture(scope="module")
def res():
    return mar_test(FORMULA, ratings(), family="ordinal")


@pytest.mark.parametrize("n", [200, 2000])  # the score form, and the full one
def test_two_levels_are_the_binomial_family(n):
    data = ratings(n, log_base=(0.0, -0.5), effect=-1.0)
    a, b = (mar_test(FORMULA, data, family=name) for name in ("ordinal", "binomial"))
    assert a.statistic == pytest.approx(b.statistic, rel=1e-6)
    assert a.robust_pvalue == pytest.approx(b.robust_pvalue, rel=1e-6)
    for ours, theirs in ((a.mar, b.mar), (a.mnar, b.mnar)):
        assert_close(ours.params, theirs.params)
        assert_close(ours.bse, theirs.bse)


def test_the_mar_fit_is_the_adjacent_category_logit():
    """A multinomial logit is a Poisson model with a free level for each row."""
    data = ratings(150)
    data["y"] = data["y"].replace(
        {3: 3.5, 4: 6}
    )  # the scores need not be evenly spaced
    res = mar_test(FORMULA, data, family="ordinal", estimator="complete-case")
    seen = data.dropna().reset_index(names="row")
    long = seen.merge(pd.DataFrame({"score": np.unique(seen["y"])}), how="cross")
    x = np.column_stack(
        [
            long[["score"]].to_numpy() * sm.add_constant(long[["u", "arm", "z"]]),
            pd.get_dummies(long["score"], dtype=float).iloc[:, 1:-1],
            pd.get_dummies(long["row"], dtype=float),
        ]
    )
    clusters = {"groups": long["row"], "use_correction": False}
    expected = sm.GLM(long["y"] == long["score"], x, sm.families.Poisson()).fit(
        cov_type="cluster", cov_kwds=clusters
    )
    assert_close(res.mar.params, expected.params[:4])
    assert_close(res.mar.bse, expected.bse[:4])


def test_derivatives(res):
    a = res._fitted.analysis
    rows, scores = a.sample.observed, a.posterior.blank()
    likelihood = OrdinalLikelihood(a.sample, a.model.family, 1 / a.response[rows])
    assert_derivatives(likelihood.evaluate, likelihood.start() + 0.1)
    assert_derivatives(
        lambda theta: pseudo_likelihood(a.posterior, theta, scores), a.mar.theta
    )


def test_the_bread_allows_for_the_shape(res):
    """Hold the data's law, and move the base measure in h + delta."""
    a = res._fitted.analysis
    sample, theta, family = a.sample, a.mar.theta, a.model.family
    eta, rows = sample.predictor(theta), slice(0, sample.n)
    y, mass = a.model.at(eta, 0.0).nodes(0)

    def moment(shift):
        model = OrdinalModel.of(
            Ordinal(family.scores, family.log_base + np.pad(shift, 1))
        )
        moved = Posterior(
            sample, model, a.posterior.support, a.posterior.density, theta
        )
        contrast = (moved.contrasts(theta, model.at(eta, 0.0), y, rows) * mass).sum(
            axis=1
        )
        return (
            expected_contrast(moved, theta)[0] - moved.expand(contrast)
        ) @ a.response

    assert_close(
        a.mnar.at_mar.bread[:, 4:], -jacobian(moment, np.zeros(3)).T / sample.n, 1e-5
    )


def test_the_full_form_passes_on_the_error_of_the_shape():
    """Under MAR its influence is close to the score form's, whose bread is checked."""
    a = mar_test(FORMULA, ratings(5000), family="ordinal")._fitted.analysis
    scores = a.posterior.blank()
    pseudo_likelihood(a.posterior, a.mar.theta, scores)
    g = expected_contrast(a.posterior, a.mar.theta)[0]
    expected = a.mnar.at_mar(a.posterior.expand(scores) + a.response * g)
    assert a.mnar.form == "full"
    assert np.linalg.norm(a.mnar.influence[0] - expected[0]) < 0.15 * np.linalg.norm(
        expected[0]
    )


def test_the_units_of_the_scores_do_not_matter(res):
    data = ratings().eval("y = 2000 + 25 * y")
    moved = mar_test(FORMULA, data, family="ordinal")
    assert moved.statistic == pytest.approx(res.statistic, rel=1e-5)
    assert_close(25 * moved.mnar.params, res.mnar.params, 1e-5)


def test_a_refit_without_the_top_level_keeps_the_meaning_of_the_intercept():
    data = ratings(4000)
    whole = mar_test(FORMULA, data, family="ordinal")._fitted.analysis.model
    part = mar_test(
        FORMULA, data[data["y"] != 4], family="ordinal"
    )._fitted.analysis.sample
    model, _ = fit_within_range(part, whole, np.ones(part.n_observed), None)
    np.testing.assert_allclose(
        model.family.log_base, whole.family.log_base[:4], atol=0.1
    )


def test_draws_have_the_fitted_probabilities(res):
    model = res._fitted.analysis.model
    law = model.at(np.full(20_000, -0.4), 0.0)
    draws = law.draw(np.random.default_rng(0))
    shares = np.bincount(draws.astype(int)) / len(draws)
    np.testing.assert_allclose(shares, law.probabilities[:, 0], atol=0.01)


def test_resamples_may_lack_a_level():
    data = ratings(300)
    data.loc[data.index[data["y"] == 4][0], "y"] = 5
    res = pickle.loads(pickle.dumps(mar_test(FORMULA, data, family="ordinal")))
    assert res.bootstrap(n_resamples=6, rng=0).failed == 0
    assert not res.placebo(n_resamples=6, rng=0)["failed"].any()


def test_it_has_no_scale():
    with pytest.raises(MNARTestError, match="ordinal family has no scale"):
        mar_test(FORMULA, ratings(), family="ordinal", scale=2.0)
