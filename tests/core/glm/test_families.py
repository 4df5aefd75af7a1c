"""Each family against the distribution in SciPy."""

import pickle

import numpy as np
import pytest
from scipy import stats

from mnartest._core.glm.families import FAMILIES
from mnartest._core.glm.links import LINKS, named_link
from mnartest._core.glm.outcome import OutcomeModel
from tests.core.helpers import assert_close

LAWS = {
    "gaussian": lambda mu, s: stats.norm(mu, s**0.5),
    "binomial": lambda mu, s: stats.bernoulli(mu),
    "poisson": lambda mu, s: stats.poisson(mu),
    "negative-binomial": lambda mu, s: stats.nbinom(1 / s, 1 / (1 + s * mu)),
    "gamma": lambda mu, s: stats.gamma(1 / s, scale=s * mu),
    "inverse-gaussian": lambda mu, s: stats.invgauss(mu * s, scale=1 / s),
}
CASES = [
    ("gaussian", -2.0, 3.0),
    ("binomial", 0.3, 1.0),
    *[("poisson", mu, 1.0) for mu in (0.001, 0.1, 3.7, 10_000.0)],
    *[("negative-binomial", mu, s) for mu in (0.1, 8.0, 900.0) for s in (0.02, 0.7)],
    *[("gamma", 2.0, s) for s in (0.01, 0.5, 2.0)],
    *[("inverse-gaussian", 2.0, s) for s in (0.02, 0.5)],
]


@pytest.mark.parametrize(("name", "mu", "scale"), CASES)
def test_quadrature(name, mu, scale):
    law, family = LAWS[name](mu, scale), FAMILIES[name]
    y, weights = family.nodes(np.array([mu]), np.log(scale), 12)

    def smooth(v):
        return np.tanh((v - mu) / (2 * law.std()) + 0.3)

    if hasattr(law.dist, "pmf"):
        counts = np.arange(law.isf(1e-13) + 2)
        expected = law.pmf(counts) @ smooth(counts)
    else:
        expected = law.expect(smooth)
    assert (weights * y).sum() == pytest.approx(mu, rel=1e-5)
    assert (weights * (y - mu) ** 2).sum() == pytest.approx(law.var(), rel=1e-4)
    assert (weights * smooth(y)).sum() == pytest.approx(expected, abs=3e-4)
    assert family.variance(mu, np.log(scale)) == pytest.approx(law.var())


@pytest.mark.parametrize("name", LAWS)
def test_log_density_up_to_a_function_of_the_outcome(name):
    family, y = (
        FAMILIES[name],
        np.array([0.0, 1.0] if name == "binomial" else [1.0, 4.0]),
    )

    def gap(mu, scale):
        law, lam = LAWS[name](mu, scale), np.log(scale)
        ours = family.loglik(np.array(mu), lam)(y)
        ours = ours + (family.saturated(y, lam)[0] if family.has_dispersion else 0)
        return ours - (law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y))

    np.testing.assert_allclose(gap(0.3, 0.5), gap(0.8, 2.0), atol=1e-10)


@pytest.mark.parametrize("name", LAWS)
def test_draws(name):
    law = LAWS[name](0.6, 0.5)
    draws = FAMILIES[name].draw(
        np.full(100_000, 0.6), np.log(0.5), np.random.default_rng(0)
    )
    assert draws.mean() == pytest.approx(law.mean(), rel=0.02)
    assert draws.var() == pytest.approx(law.var(), rel=0.05)


@pytest.mark.parametrize(
    ("name", "margins"), [("log", (0, 0.95)), ("identity", (0.1, 0.95))]
)
def test_a_bent_link_stays_in_range(name, margins):
    link, step = pickle.loads(pickle.dumps(named_link(name, margins))), 1e-6
    eta = link.of_mean(np.array([0.01, 0.5, 0.97, 1.1]))
    mean, slope, bend = link.curve(eta)
    above, below = link.curve(eta + step), link.curve(eta - step)
    assert 0 < mean[0] < mean[1] == pytest.approx(0.5) and 0.95 < mean[2] < mean[3] < 1
    assert_close((above[0] - below[0]) / (2 * step), slope)
    assert_close((above[1] - below[1]) / (2 * step), slope * bend)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_links(link):
    mean, step = np.array([0.2, 0.6]), 1e-6
    eta = link.of_mean(mean)
    value, slope, bend = link.curve(eta)
    above, below = link.curve(eta + step), link.curve(eta - step)
    assert_close(value, mean)
    np.testing.assert_allclose((above[0] - below[0]) / (2 * step), slope, rtol=1e-6)
    np.testing.assert_allclose(
        (above[1] - below[1]) / (2 * step), slope * bend, atol=1e-7
    )


def test_a_mean_outside_the_range_has_no_likelihood():
    model = OutcomeModel(FAMILIES["poisson"], LINKS["identity"])
    loglik = model.at(np.array([-1.0, 2.0]), 0.0).loglik(np.full(2, 2.0))
    np.testing.assert_allclose(np.exp(loglik), [0, 1])
