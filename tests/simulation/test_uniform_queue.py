import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape.simulation import UniformQueue

CENTRE = [[10.0, 8.0, 8.0, 7.0]]


@pytest.mark.parametrize(
    ("customer", "mean", "gradient"),
    [
        (1, 8.0, [0, 1, 0, 0]),
        (2, 9.635, [-0.377, 1.377, 0.173, 0.144]),
        (3, 10.563, [-0.706, 1.706, 0.286, 0.241]),
        (4, 11.204, [-0.996, 1.996, 0.373, 0.317]),
        (5, 11.683, [-1.257, 2.257, 0.444, 0.379]),
    ],
)
def test_system_times_match_a_numerical_convolution(customer, mean, gradient):
    queue = UniformQueue(customer=customer, include_service=True, half_widths=None)
    assert_allclose(queue.true_mean(CENTRE), [mean], atol=1e-3)
    assert_allclose(queue.true_gradient(CENTRE), [gradient], atol=1e-3)


@pytest.mark.parametrize(
    ("queue", "X"),
    [
        (UniformQueue(), [[2.94, 2.89]]),
        (UniformQueue(customer=20, half_widths=(0, 1)), [[2.0, 2.2]]),
        (UniformQueue(customer=5, include_service=True, half_widths=None), CENTRE),
    ],
)
def test_runs_and_their_gradients_are_unbiased(queue, X):
    runs = queue.sample(X, n_replications=20_000, random_state=0)
    outputs = np.column_stack([runs.y, runs.gradients])
    truth = np.append(queue.true_mean(X), queue.true_gradient(X))
    errors = outputs.std(axis=0) / np.sqrt(len(outputs))
    assert (np.abs(outputs.mean(axis=0) - truth) < 4 * errors).all()


def test_gradients_are_the_derivatives_of_the_sample_path():
    queue = UniformQueue(customer=7, include_service=True, half_widths=None)
    X = CENTRE + 1e-7 * np.eye(5, 4, k=-1)
    runs = queue.sample(
        X, n_replications=50, common_random_numbers=True, random_state=0
    )
    y = runs.y.reshape(5, 50)
    assert_allclose((y[1:] - y[0]).T / 1e-7, runs.gradients[:50], atol=1e-5)


def test_a_queue_without_randomness_grows_by_its_excess():
    queue = UniformQueue(customer=11, half_widths=(0, 0))
    X = [[1.0, 1.5], [2.0, 1.5]]
    assert_allclose(queue.true_mean(X), [5, 0])
    assert_allclose(queue.sample(X).y, [5, 0])


@pytest.mark.parametrize(
    ("settings", "X", "message"),
    [
        ({"customer": 0}, [[2, 1]], "customer"),
        ({"half_widths": 0.5}, [[2, 1]], "half_widths"),
        ({"half_widths": (1, -1)}, [[2, 1]], "half_widths"),
        ({}, [[2, 0.4]], "negative times"),
        ({"half_widths": None}, [[2, 1, -1, 1]], "negative half-width"),
        ({"half_widths": None}, [[2, 1]], "takes 4"),
    ],
)
def test_bad_input_is_refused(settings, X, message):
    with pytest.raises(ValueError, match=message):
        UniformQueue(**settings).sample(X)
