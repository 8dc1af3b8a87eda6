import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_shape import KnowledgeGradientPolicy, SelectionPrior
from tests.selection._helpers import (
    assert_same_beliefs,
    each_policy,
    history,
    play,
    random_prior,
)


def dense_posterior(prior, noise_variance, X, y):
    """Condition on every single run, with the prior scaled to the given noise."""
    indices = X[:, 0].astype(int)
    scale = np.sqrt(noise_variance / prior.covariance.diagonal())
    covariance = prior.covariance * np.outer(scale, scale) / prior.strength
    total = covariance[np.ix_(indices, indices)] + np.diag(noise_variance[indices])
    gain = np.linalg.solve(total, covariance[indices]).T
    mean = prior.mean + gain @ (y - prior.mean[indices])
    return mean, covariance - gain @ covariance[indices]


@pytest.mark.parametrize("dof", [10, 1e14])
@pytest.mark.parametrize("n_runs", [1, 3, 60])
def test_beliefs_are_the_normal_posterior_given_the_noise(n_runs, dof):
    prior, (X, y) = random_prior(degrees_of_freedom=dof), history(n_runs=n_runs)
    beliefs = KnowledgeGradientPolicy(prior=prior).fit(X, y).beliefs()
    mean, covariance = dense_posterior(prior, beliefs.noise_variance, X, y)
    assert_allclose(beliefs.mean, mean)
    assert_allclose(beliefs.std**2, covariance.diagonal())
    is_fixed = np.allclose(beliefs.noise_variance, prior.covariance.diagonal())
    assert is_fixed == (dof == 1e14)


def test_independent_belief_agrees_with_integration_over_mean_and_noise():
    prior = SelectionPrior(
        mean=[1.0], covariance=[[2.0]], strength=1.5, degrees_of_freedom=4
    )
    y = np.array([3.0, 0.5, 4.0, 2.5, 6.0])
    beliefs = KnowledgeGradientPolicy(prior=prior).fit([[0]] * 5, y).beliefs()

    mean = np.linspace(-15, 20, 3501)[:, None]
    variance = np.geomspace(0.05, 2000, 200)
    density = variance * stats.invgamma.pdf(variance, 4 / 2, scale=4 * 2.0 / 2)
    density = density * stats.norm.pdf(mean, 1.0, np.sqrt(variance / 1.5))
    density *= np.exp(-((mean - y) ** 2).sum(1)[:, None] / (2 * variance))
    weights = (density / variance**2.5).sum(axis=1)
    cdf = (np.cumsum(weights) - weights / 2) / weights.sum()
    quantiles = np.interp([0.025, 0.5, 0.975], cdf, mean[:, 0])
    found = np.concatenate([beliefs.lower, beliefs.mean, beliefs.upper])
    assert_allclose(found, quantiles, atol=1e-3)


@pytest.mark.parametrize(("correlated", "dof"), [(True, 1e14), (False, 10.0)])
@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_score_agrees_with_simulated_updates(correlated, dof, scale):
    base = random_prior(mean=np.zeros(5))
    prior = random_prior(
        mean=base.mean, covariance=scale**2 * base.covariance, degrees_of_freedom=dof
    )
    X, y = np.array([[0], [2], [2], [3]]), scale * np.array([0.3, -0.4, 0.5, 0.1])
    policy = KnowledgeGradientPolicy(prior=prior, correlated=correlated).fit(X, y)
    now, scores = policy.beliefs(), policy.sampling_scores()
    rng = np.random.default_rng(0)
    for x, score in enumerate(scores):
        # The updated means are linear in the output, so one update gives them all.
        policy.fit(X, y).partial_fit([[x]], [now.mean[x] + scale])
        step = (policy.beliefs().mean - now.mean) / scale
        noise = rng.normal(size=100_000)
        surprises = noise * np.sqrt(now.std[x] ** 2 + now.noise_variance[x])
        gains = (now.mean + np.outer(surprises, step)).max(axis=1) - now.mean.max()
        assert abs(np.exp(score) - gains.mean()) < 4 * stats.sem(gains)


def test_uncorrelated_prior_makes_both_settings_agree():
    prior = random_prior(covariance=np.diag([1.0, 2, 3, 4, 5]))
    one = KnowledgeGradientPolicy(prior=prior).fit(*history())
    other = KnowledgeGradientPolicy(prior=prior, correlated=False).fit(*history())
    assert_same_beliefs(one, other)
    assert_allclose(one.sampling_scores(), other.sampling_scores())


@each_policy("correlated", "independent", "ocba")
def test_noise_is_learned_in_spite_of_a_wrong_prior(make):
    rng = np.random.default_rng(0)
    indices, noise = rng.integers(5, size=50_000), np.array([0.3, 1, 3, 10, 1000])
    y = rng.normal(indices, noise[indices])
    beliefs = make(prior=random_prior()).fit(indices[:, None], y).beliefs()
    assert_allclose(np.sqrt(beliefs.noise_variance), noise, rtol=0.03)
    assert (np.abs(beliefs.mean - np.arange(5)) < 4 * beliefs.std).all()


@each_policy("correlated", "independent", "ocba")
def test_order_of_the_runs_does_not_matter(make):
    X, y = history()
    forward = make(prior=random_prior()).fit(X, y)
    assert_same_beliefs(forward, make(prior=random_prior()).fit(X[::-1], y[::-1]))


@pytest.mark.parametrize("batch", [1, 60])
def test_vague_prior_leaves_the_sample_means(batch):
    X, y = history()
    policy = KnowledgeGradientPolicy(prior=random_prior(strength=1e-14))
    for start in range(0, 60, batch):
        policy.partial_fit(X[start : start + batch], y[start : start + batch])
    means = [y[X[:, 0] == x].mean() for x in range(5)]
    assert_allclose(policy.beliefs().mean, means, rtol=1e-9)


@each_policy("correlated", "independent", "ocba")
def test_policy_recovers_from_a_misleading_prior(make):
    prior = random_prior(mean=[1, 0.8, 0.5, 0.2, 0], covariance=np.eye(5), strength=1)
    outputs = np.random.default_rng(0).normal([0, 0, 0, 0.5, 1.5], size=(100, 5))
    policy = make(prior=prior)
    play(policy, outputs)
    assert policy.recommend() == 4
