"""Covariances stay positive definite over 100,000 single updates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape import PLUCKPolicy
from sklearn_shape.selection._normal_gamma import NormalGamma
from sklearn_shape.selection._normal_wishart import NormalWishart
from tests.selection._helpers import random_prior

N_UPDATES = 100_000
SCALES = np.logspace(-6, 6, 6)


@pytest.fixture
def prior():
    """Singular but for its ridge, in units that differ by twelve orders."""
    factor = SCALES[:, None] * np.random.default_rng(0).normal(size=(6, 3))
    return random_prior(6, mean=np.zeros(6), covariance=factor @ factor.T)


@pytest.fixture
def indices():
    shares = [0.9, 0.09, 0.009, 0.0009, 0.0001, 0]
    return np.random.default_rng(1).choice(6, N_UPDATES, p=shares)


def assert_positive_definite(matrix):
    scale = np.sqrt(matrix.diagonal())
    assert (matrix == matrix.T).all()
    assert np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > 1e-12


def test_knowledge_gradient_covariance(prior, indices):
    start = model = NormalGamma.from_prior(prior, correlated=True)
    for index in indices[:, None]:
        model = model.observe(index)
    assert_positive_definite(model.covariance)
    assert_allclose(model.covariance, start.observe(indices).covariance, rtol=1e-5)


@pytest.mark.parametrize(
    ("rule", "n_runs"), [("constant", N_UPDATES), ("root", 10_000)]
)
def test_pluck_scatter(prior, indices, rule, n_runs):
    # Heavy tails, and the most frequent alternative has no noise at all.
    y = np.random.default_rng(2).standard_t(3, N_UPDATES) * SCALES[indices]
    y[indices == 0] = 0
    policy = PLUCKPolicy(prior=prior, dof_increment=rule)
    policy.fit(indices[:n_runs, None], y[:n_runs])
    assert_positive_definite(policy._state.model.scatter)
    assert not np.isnan(policy.sampling_scores()).any()


def test_scatter_of_an_alternative_without_noise_never_reaches_zero():
    model = NormalWishart(np.zeros(2), np.diag([1e-299, 1.0]), 1.0, 3.0)
    for _ in range(500):
        model = model.observe_one(0, 0.0, increment=0.0)
    assert_positive_definite(model.scatter)
