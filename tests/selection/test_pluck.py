import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from sklearn_shape import KnowledgeGradientPolicy, PLUCKPolicy, SelectionPrior
from tests.selection._helpers import assert_same_beliefs, history, random_prior

SCATTER = np.array([[4.0, 2, 1], [2, 5, 2], [1, 2, 6]])
PRIOR = SelectionPrior(
    mean=[0, 0.5, 1], covariance=SCATTER / 5, strength=2, degrees_of_freedom=7
)


def scatter_of(prior):
    return prior.covariance * (prior.degrees_of_freedom - len(prior.mean) + 1)


def test_knowledge_gradient_of_the_worked_example():
    scores = PLUCKPolicy(prior=PRIOR).sampling_scores()
    assert_allclose(np.exp(scores), [0.000878, 0.004753, 0.009541], atol=5e-7)


def test_update_of_the_worked_example():
    posterior = PLUCKPolicy(prior=PRIOR).fit([[0]], [2.0]).posterior_
    assert_allclose(posterior.mean, [0.533333, 0.766667, 1.133333], atol=5e-7)
    diagonal = scatter_of(posterior).diagonal()
    assert_allclose(diagonal, [5.622222, 5.596032, 6.375198], atol=5e-7)
    assert_allclose(posterior.strength, 2 + 1 / 3)
    assert_allclose(posterior.degrees_of_freedom, 7 + 1 / 3)


def divergence(mean, scatter, q, b, x, y):
    """KL from a normal-Wishart to PRIOR's posterior after (x, y), plus a constant."""
    size, q0, b0 = 3, PRIOR.strength, PRIOR.degrees_of_freedom
    precision, m = np.linalg.inv(scatter), b - size + 1
    shift = mean - PRIOR.mean
    wishart = (
        b0 * np.linalg.slogdet(scatter)[1]
        + b * (np.trace(SCATTER @ precision) - size)
        + (b - b0) * special.digamma((b - np.arange(size)) / 2).sum()
        - 2 * special.multigammaln(b / 2, size)
    )
    normal = size * (np.log(q / q0) + q0 / q) + q0 * b * shift @ precision @ shift
    misfit = 1 / q + m * (y - mean[x]) ** 2 / scatter[x, x]
    return (wishart + normal + misfit + np.log(scatter[x, x]) - special.psi(m / 2)) / 2


@pytest.mark.parametrize(
    ("rule", "y", "clipped"),
    [("constant", 2.0, False), ("root", 0.7, False), ("root", 5.0, True)],
)
def test_update_is_the_closest_normal_wishart(rule, y, clipped):
    lower = np.tril_indices(3)

    def unpack(point):
        root = np.zeros((3, 3))
        root[lower] = point[3:9]
        return point[:3], root @ root.T, point[9], 7 + point[10]

    start = [*PRIOR.mean, *np.linalg.cholesky(SCATTER)[lower], 2, 1 / 3]
    increments = (0, 1) if rule == "root" else (1 / 3, 1 / 3)
    found = optimize.minimize(
        lambda point: divergence(*unpack(point), 1, y),
        start,
        jac="3-point",
        bounds=[(None, None)] * 9 + [(1, 4), increments],
        options={"ftol": 1e-15, "gtol": 1e-9},
    )
    mean, scatter, strength, dof = unpack(found.x)

    posterior = PLUCKPolicy(prior=PRIOR, dof_increment=rule).fit([[1]], [y]).posterior_
    assert_allclose(posterior.mean, mean, rtol=1e-4)
    assert_allclose(scatter_of(posterior), scatter, rtol=1e-4)
    assert_allclose(posterior.strength, strength, rtol=1e-4)
    assert_allclose(posterior.degrees_of_freedom, dof, rtol=1e-5)
    assert (posterior.degrees_of_freedom == 7) == clipped


def test_knowledge_gradient_agrees_with_simulated_updates():
    prior = random_prior(4, mean=[0.0, 0.1, 0.2, 0.15])
    policy = PLUCKPolicy(prior=prior)
    noise = np.random.default_rng(0).standard_t(6, 200_000)
    for x, score in enumerate(policy.sampling_scores()):
        # The updated means are linear in the output, so one update gives them all.
        step = policy.fit([[x]], [prior.mean[x] + 1]).posterior_.mean - prior.mean
        surprises = noise * np.sqrt(prior.covariance[x, x] * (1 + 1 / prior.strength))
        gains = (prior.mean + np.outer(surprises, step)).max(axis=1) - 0.2
        assert abs(np.exp(score) - gains.mean()) < 4 * stats.sem(gains)


def test_joint_runs_give_the_conjugate_posterior_in_any_row_order():
    rng = np.random.default_rng(0)
    runs, order = rng.normal(size=(8, 3)), rng.permutation(24)
    X, labels = np.tile([0, 1, 2], 8)[:, None], np.repeat(list("abcdefgh"), 3)
    policy = PLUCKPolicy(prior=PRIOR)
    policy.fit(X[order], runs.ravel()[order], replication=labels[order])

    shift = runs.mean(axis=0) - PRIOR.mean
    scatter = SCATTER + 7 * np.cov(runs.T) + 2 * 8 / 10 * np.outer(shift, shift)
    assert_allclose(policy.posterior_.mean, PRIOR.mean + 0.8 * shift)
    assert_allclose(scatter_of(policy.posterior_), scatter)
    assert (policy.posterior_.strength, policy.posterior_.degrees_of_freedom) == (
        10,
        15,
    )
    assert policy.counts_.tolist() == [8, 8, 8]


def test_other_labels_are_learned_one_at_a_time_and_in_order():
    X, y = np.array([[0, 1, 2, 0, 1, 2, 2, 0]]).T, np.arange(8.0)
    mixed = PLUCKPolicy(prior=PRIOR).fit(X, y, replication=[9, 9, 5, 5, 5, 1, 1, 1])
    stepwise = PLUCKPolicy(prior=PRIOR).fit(X[:2], y[:2])
    stepwise.partial_fit(X[2:5], y[2:5], replication=[0, 0, 0])
    assert_same_beliefs(mixed, stepwise.partial_fit(X[5:], y[5:]))


def test_joint_runs_teach_correlations_without_a_prior():
    rng = np.random.default_rng(0)
    runs = rng.multivariate_normal([0, 1], [[1, 0.9], [0.9, 1]], 500)
    X, labels = np.repeat([0, 1], 500)[:, None], np.tile(np.arange(500), 2)
    posterior = PLUCKPolicy().fit(X, runs.T.ravel(), replication=labels).posterior_
    assert_allclose(posterior.mean, runs.mean(axis=0))
    assert_allclose(posterior.covariance, np.cov(runs.T), atol=0.02)


def test_bad_labels_change_nothing():
    policy = PLUCKPolicy(prior=PRIOR).fit([[0]], [1.0])
    with pytest.raises(ValueError, match="replication must have shape"):
        policy.partial_fit([[0], [1]], [1.0, 2.0], replication=[0])
    assert policy.counts_.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("sampling", "maximize", "scores"),
    [
        ("greedy", True, [0, 0.5, 1]),
        ("greedy", False, [0, -0.5, -1]),
        ("variance", False, [0.8, 1, 1.2]),
    ],
)
def test_scores_of_the_simple_rules(sampling, maximize, scores):
    policy = PLUCKPolicy(prior=PRIOR, sampling=sampling, maximize=maximize)
    assert_allclose(policy.sampling_scores(), scores)


def test_posterior_is_a_prior_to_continue_from():
    X, y = history()
    halfway = PLUCKPolicy(prior=random_prior()).fit(X[:30], y[:30])
    resumed = PLUCKPolicy(prior=halfway.posterior_).fit(X[30:], y[30:])
    other = KnowledgeGradientPolicy(prior=halfway.posterior_)
    assert_allclose(other.beliefs().upper, halfway.beliefs().upper)
    halfway.partial_fit(X[30:], y[30:])
    assert_allclose(resumed.beliefs().upper, halfway.beliefs().upper)


def test_there_is_no_posterior_before_three_runs_of_each():
    policy = PLUCKPolicy().fit([[0], [1]] * 2 + [[0]], [1.0, 2, 3, 4, 5])
    assert not hasattr(policy, "posterior_")
    assert_allclose(policy.partial_fit([[1]], [6.0]).posterior_.mean, [3, 4])


def test_too_many_alternatives_are_refused_at_once():
    with pytest.raises(ValueError, match="X has 6,000 alternatives"):
        PLUCKPolicy().fit(np.arange(6000)[:, None], np.zeros(6000))
