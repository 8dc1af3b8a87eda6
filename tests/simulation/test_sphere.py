import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape.simulation import NoisySphere


@pytest.mark.parametrize("correlation", [0.0, 0.8, -0.5, 1.0])
def test_runs_have_the_stated_mean_and_covariance(correlation):
    sphere = NoisySphere(
        noise_variance=1, gradient_variance=[4, 9], correlation=correlation
    )
    runs = sphere.sample([[1.0, -2.0]], n_replications=200_000, random_state=0)
    outputs = np.column_stack([runs.y, runs.gradients])
    expected = np.outer([1, 2, 3], [1, 2, 3]) * np.where(np.eye(3), 1, correlation)
    assert_allclose(outputs.mean(axis=0), [5, 2, -4], atol=0.03)
    assert_allclose(np.cov(outputs.T), expected, atol=0.1)
    assert_allclose(sphere.joint_covariance(2), expected)


@pytest.mark.parametrize("n_features", [1, 7])
def test_without_noise_a_run_is_the_truth(n_features):
    sphere = NoisySphere(noise_variance=0, gradient_variance=0)
    X = np.random.default_rng(0).normal(size=(3, n_features))
    runs = sphere.sample(X)
    assert_allclose(runs.y, sphere.true_mean(X))
    assert_allclose(runs.gradients, sphere.true_gradient(X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_variance": -1}, "noise_variance"),
        ({"gradient_variance": [1, -1, 1]}, "gradient_variance"),
        ({"gradient_variance": []}, "gradient_variance"),
        ({"gradient_variance": [1, 1]}, "X has 3 features"),
        ({"correlation": -0.5}, "correlation must be at least -0.333"),
    ],
)
def test_impossible_noise_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        NoisySphere(**options).sample([[0, 0, 0]])
