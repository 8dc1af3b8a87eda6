import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_shape import OCBAPolicy
from tests.selection._helpers import history, play, random_prior


def risk(means, variances):
    leader = np.argmax(means)
    spread = np.delete(np.sqrt(variances + variances[leader]), leader)
    z = np.delete(means[leader] - means, leader) / spread
    return np.sum(spread * (stats.norm.pdf(z) - z * stats.norm.sf(z)))


def test_score_is_the_risk_removed_over_the_risk_left():
    policy = OCBAPolicy(prior=random_prior()).fit(*history(n_runs=20))
    beliefs = policy.beliefs()
    runs = 2 + beliefs.counts
    now = risk(beliefs.mean, beliefs.noise_variance / runs)
    after = [risk(beliefs.mean, beliefs.noise_variance / (runs + e)) for e in np.eye(5)]
    assert_allclose(np.exp(policy.sampling_scores()), now / np.array(after) - 1)


def test_two_alternatives_are_run_in_proportion_to_their_noise():
    outputs = np.random.default_rng(0).normal([0, 1], [1, 3], size=(800, 2))
    policy = OCBAPolicy(alternatives=[0, 1])
    play(policy, outputs)
    assert_allclose(policy.counts_, [200, 600], rtol=0.15)


def test_alternative_with_negligible_noise_is_not_run():
    prior = random_prior(3, mean=[0, 1, 0.9], covariance=np.diag([1e-40, 1, 1]))
    scores = OCBAPolicy(prior=prior).sampling_scores()
    assert scores[0] == -np.inf
    assert np.isfinite(scores[1:]).all()
