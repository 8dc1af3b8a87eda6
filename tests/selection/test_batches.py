"""suggest(n_runs) in every selection policy."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import (
    IndifferenceZonePolicy,
    KnowledgeGradientPolicy,
    LinearLossPolicy,
    SelectionPrior,
)
from sklearn_shape.selection._belief import Belief
from sklearn_shape.simulation import run_policy
from tests.selection._helpers import POLICIES, each_policy, history, random_prior

ALL = {
    **POLICIES,
    "linear_loss": partial(LinearLossPolicy, budget=12),
    "zone": partial(IndifferenceZonePolicy, delta=0.1),
}
each_kind = pytest.mark.parametrize("make", ALL.values(), ids=ALL)


def places(X):
    return X[:, 0].astype(int)


@each_kind
@pytest.mark.parametrize("n_learned", [0, 4, 60])
def test_a_batch_has_the_size_asked_for_and_begins_any_longer_one(make, n_learned):
    policy = make(alternatives=range(5))
    if n_learned:
        policy.fit(*history(n_runs=n_learned))
    before, longest = pickle.dumps(policy), policy.suggest(70)
    assert longest.shape == (70, 1)
    for n_runs in (1, 2, 16):
        assert_array_equal(policy.suggest(n_runs), longest[:n_runs])
    assert_array_equal(policy.suggest()[0], longest[0])
    assert len(np.unique(longest)) > 1
    assert pickle.dumps(policy) == before


@each_kind
@pytest.mark.parametrize("n_runs", [0, -1, 2.5, "2"])
def test_a_bad_size_is_refused(make, n_runs):
    with pytest.raises(ValueError, match="n_runs must be"):
        make(alternatives=range(3)).suggest(n_runs)


@each_policy()
def test_a_batch_starts_with_the_runs_that_stand_in_for_a_prior(make):
    policy = make(alternatives=range(3))
    assert places(policy.suggest(11)).tolist() == [0, 1, 2] * 3 + [0, 1]
    policy.fit(*history(size=3)).set_params(alternatives=range(5))
    assert places(policy.suggest(9))[:6].tolist() == [3, 4] * 3


@each_policy("correlated", "independent", "ocba")
def test_a_batch_is_the_single_runs_whose_outputs_surprise_nobody(make):
    policy = make(prior=random_prior(degrees_of_freedom=np.inf))
    batch = policy.suggest(12)
    for row in batch:
        assert_array_equal(policy.suggest()[0], row)
        policy.partial_fit([row], policy.predict([row]))


def test_a_batch_spares_the_hopeless_and_does_not_run_twins_twice_over():
    twins = np.eye(4)
    twins[0, 1] = twins[1, 0] = 0.999
    prior = SelectionPrior(
        mean=[0, 0, 0, -9], covariance=twins, strength=1, degrees_of_freedom=np.inf
    )
    counts = np.bincount(
        places(KnowledgeGradientPolicy(prior=prior).suggest(16)), None, 4
    )
    assert (counts[0] + counts[1], counts[2], counts[3]) == (8, 8, 0)


def test_a_belief_after_a_run_is_the_normal_posterior():
    covariance, noise = random_prior().covariance, np.arange(1.0, 6)
    std = np.sqrt(covariance.diagonal())
    after = Belief(std, std, std, noise, 7 * covariance).after_run(2).after_run(4)
    precision = np.linalg.inv(covariance) + np.diag([0, 0, 1, 0, 1] / noise)
    assert_allclose(after.dependence / 7, np.linalg.inv(precision))
    assert_allclose(after.std**2, np.linalg.inv(precision).diagonal())


@each_policy()
def test_a_batch_survives_perfect_correlation_and_a_vague_prior(make):
    prior = random_prior(3, covariance=np.ones((3, 3)), strength=1e-12)
    assert make(prior=prior).suggest(30).shape == (30, 1)


def test_a_batch_of_linear_loss_is_joint_runs_of_its_subset():
    prior = SelectionPrior(
        mean=[1, 0.9, -10], covariance=np.eye(3), strength=2, degrees_of_freedom=7
    )
    policy = LinearLossPolicy(budget=6, prior=prior)
    assert places(policy.suggest(9)).tolist() == [0, 1] * 4 + [0]
    policy.partial_fit([[0]], [1.0], replication=[0])
    assert places(policy.suggest(3)).tolist() == [1, 0, 1]


@pytest.mark.parametrize("name", ["linear_loss", "zone"])
def test_run_policy_never_splits_a_joint_run_between_batches(name):
    policy = ALL[name](alternatives=range(3))
    history = run_policy(
        policy, lambda x, rng: rng.normal(), budget=9, batch_size=4, progress=False
    )
    assert (np.ptp(history.y.reshape(3, 3), axis=1) == 0).all()
    assert len(set(history.y)) == 3
