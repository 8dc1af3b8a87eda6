import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape.simulation import SquareRootUtility


def test_true_values_are_the_published_ones():
    two = SquareRootUtility().true_mean([[0.82, 0.14], [0.84, 0.14]])
    three = SquareRootUtility(weights=(5, 10, 15)).true_mean([[0.82, 0.62, 0.12]])
    assert_allclose([*two, *three], [16.54, 16.65, 17.60], atol=0.005)


def test_true_gradient_is_the_derivative_of_the_mean():
    utility, x = SquareRootUtility(), np.array([[0.8, 0.1]])
    rises = utility.true_mean(x + 1e-7 * np.eye(2)) - utility.true_mean(x)
    assert_allclose(utility.true_gradient(x)[0], rises / 1e-7, rtol=1e-5)


def test_noise_fills_its_interval():
    utility = SquareRootUtility()
    runs = utility.sample([[0.8, 0.1]], n_replications=5000, random_state=0)
    noise = runs.y - utility.true_mean(runs.X)
    assert_allclose(np.quantile(noise, [0, 0.5, 1]), [-0.1, 0, 0.1], atol=0.005)


@pytest.mark.parametrize(
    ("settings", "X", "message"),
    [
        ({"weights": (1, 0)}, [[1, 1]], "weights"),
        ({"noise_half_width": -1}, [[1, 1]], "noise_half_width"),
        ({}, [[1, 0]], "positive amounts"),
        ({}, [[1, 1, 1]], "takes 2"),
    ],
)
def test_bad_input_is_refused(settings, X, message):
    with pytest.raises(ValueError, match=message):
        SquareRootUtility(**settings).sample(X)
