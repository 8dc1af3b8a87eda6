import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape.simulation import DampedCosine, WeightedSphere

FUNCTIONS = [(DampedCosine, 1), (WeightedSphere, 4)]


def test_known_values():
    assert_allclose(DampedCosine().true_mean([[0], [-2]]), [1, -np.exp(2.8)])
    assert_allclose(WeightedSphere().true_mean([[1, 2, 3, 4]]), [255])


@pytest.mark.parametrize(("function", "width"), FUNCTIONS)
def test_true_gradient_is_the_derivative_of_true_mean(function, width):
    X, mean = np.random.default_rng(0).uniform(-1, 0, (5, width)), function().true_mean
    changes = [mean(X + h) - mean(X - h) for h in 1e-6 * np.eye(width)]
    assert_allclose(
        function().true_gradient(X), np.transpose(changes) / 2e-6, rtol=1e-6
    )


@pytest.mark.parametrize(("function", "width"), FUNCTIONS)
def test_runs_are_the_truth_plus_independent_noise(function, width):
    simulator, X = function(noise_variance=4), np.full((1, width), -0.3)
    runs = simulator.sample(X, n_replications=20_000, random_state=0)
    noise = np.column_stack(
        [
            (runs.y - simulator.true_mean(X)) / 2,
            (runs.gradients - simulator.true_gradient(X)) / 5,
        ]
    )
    assert_allclose(noise.mean(axis=0), 0, atol=0.03)
    assert_allclose(np.cov(noise.T), np.eye(1 + width), atol=0.04)


@pytest.mark.parametrize(("function", "width"), FUNCTIONS)
def test_bad_input_is_refused(function, width):
    for name in ("noise_variance", "gradient_variance"):
        with pytest.raises(ValueError, match=name):
            function(**{name: -1})
    with pytest.raises(ValueError, match="features"):
        function().true_mean(np.zeros((1, width + 1)))
