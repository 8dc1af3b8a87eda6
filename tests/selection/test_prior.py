import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import SelectionPrior
from tests.selection._helpers import random_prior


def test_pilot_gives_its_means_variances_and_size():
    pilot = np.random.default_rng(0).normal(size=(6, 4))
    prior = SelectionPrior.from_pilot(pd.DataFrame(pilot))
    assert_allclose(prior.mean, pilot.mean(axis=0))
    assert_allclose(prior.covariance.diagonal(), pilot.var(axis=0, ddof=1))
    assert (prior.strength, prior.degrees_of_freedom) == (6, 4 + 6 - 2)


def test_pilot_smaller_than_the_number_of_alternatives_is_well_conditioned():
    pilot = np.outer([-1.0, 1.0, -1.0, 1.0], np.logspace(-6, 6, 50))
    covariance = SelectionPrior.from_pilot(pilot).covariance
    scale = np.sqrt(covariance.diagonal())
    assert_allclose(scale, pilot.std(axis=0, ddof=1))
    assert_allclose(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0], 0.01)


def test_constant_alternative_gets_the_smallest_variance_seen():
    prior = SelectionPrior.from_pilot([[0.1, 1, 10], [0.1, 2, 30], [0.1, 3, 20]])
    assert_allclose(prior.covariance.diagonal(), [1, 1, 100])
    assert not prior.covariance[0, 1:].any()


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([[1.0, 2.0, 3.0]], "at least three rows"),
        ([1.0, 2.0, 3.0], "at least three rows"),
        ([[1.0, 2.0], [2.0, 1.0]], "at least three rows"),
        (np.empty((3, 0)), "at least three rows"),
        ([[1.0], [np.nan], [2.0]], "samples contains NaN"),
        ([[1.0], [1e200], [2.0]], "samples holds a value beyond"),
        ([[1.0, 2.0]] * 3, "samples has the same values"),
        (np.eye(3, 100_000), "samples has 100,000 alternatives"),
    ],
)
def test_bad_pilot_is_refused(samples, message):
    with pytest.raises(ValueError, match=message):
        SelectionPrior.from_pilot(samples)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mean": [[0, 1]]}, "mean must hold one number"),
        ({"mean": [0, np.inf]}, "mean contains infinity"),
        ({"covariance": np.eye(3)}, "covariance must have shape"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "covariance is not symmetric"),
        ({"covariance": [[1, 2], [2, 1]]}, "covariance is not positive semidefinite"),
        ({"covariance": [[1, 0], [0, 0]]}, "covariance has a zero variance"),
        ({"strength": 0}, "strength must be a finite number above 0"),
        ({"degrees_of_freedom": 2}, "degrees_of_freedom must be .* above 2"),
    ],
)
def test_bad_argument_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        random_prior(2, **changes)


def test_singular_covariance_becomes_definite_once():
    kernel = np.exp(-(np.subtract.outer(*[np.linspace(0, 1, 30)] * 2) ** 2))
    prior = random_prior(30, covariance=kernel.astype(np.float32))
    assert np.linalg.eigvalsh(prior.covariance)[0] > 9e-9
    assert_allclose(prior.covariance, kernel, atol=1e-6)
    assert SelectionPrior(**vars(prior)) == prior


def test_prior_is_an_unchanging_value():
    mean = np.zeros(5)
    prior = random_prior(mean=mean)
    mean[0] = 1
    assert_array_equal(prior.mean, 0)
    with pytest.raises(ValueError, match="read-only"):
        prior.mean[0] = 1
    assert copy.deepcopy(prior) == pickle.loads(pickle.dumps(prior)) == prior
    assert prior != random_prior()
