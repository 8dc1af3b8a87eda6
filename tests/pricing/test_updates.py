"""One outcome's update, against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape import BayesianLogisticClassifier
from tests.pricing import _reference

VARIANCES = [1e-8, 0.049, 0.051, 1, 1.01, 30, 1e3, 1e8, 1e12]


def means_at(variance):
    std = np.sqrt(variance)
    return [0, 1, -3, 50, -200, 3 * std, -3 * std, *variance * np.r_[-0.1, -0.5, -1]]


def prior(mean, variance, update="adf"):
    return BayesianLogisticClassifier(
        prior_mean=mean, prior_covariance=variance, update=update, fit_intercept=False
    )


def after_a_win(mean, variance, update):
    model = prior(mean, variance, update).partial_fit([[1]], [1])
    return model.coef_.item(), model.covariance_.item()


@pytest.mark.parametrize(
    ("update", "expected"),
    [
        ("jaakkola_jordan", (1.75867, 2.34489)),
        ("kl", (1.89861, 2.53149)),
        ("adf", (1.86764, 2.72819)),
        ("ep", (1.86764, 2.72819)),
    ],
)
def test_known_values_for_a_win_and_its_mirror_image(update, expected):
    assert_allclose(after_a_win(1, 4, update), expected, atol=6e-6)
    loss = prior(-1, 4, update).partial_fit([[1]], [0])
    assert_allclose([-loss.coef_.item(), loss.covariance_.item()], expected, atol=6e-6)


def test_a_wide_belief_far_from_the_outcome_defeats_no_quadrature():
    assert after_a_win(-200, 1000, "adf")[0] == pytest.approx(4.10, abs=0.005)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize(
    ("update", "reference", "tolerance"),
    [
        ("adf", lambda a, v: _reference.tilted_moments(a, v)[1:], 1e-8),
        ("jaakkola_jordan", _reference.jaakkola_jordan_moments, 1e-6),
    ],
)
def test_moments_agree_at_every_scale(update, reference, tolerance, variance):
    for mean in means_at(variance):
        new_mean, new_variance = reference(mean, variance)
        found_mean, found_variance = after_a_win(mean, variance, update)
        rounding = 4 * np.spacing(abs(float(mean)))
        assert abs(found_mean - new_mean) < tolerance * np.sqrt(new_variance) + rounding
        assert found_variance == pytest.approx(new_variance, rel=tolerance, abs=0)


@pytest.mark.parametrize(
    ("mean", "variance"),
    [(0, 0.01), (-3, 0.3), (8, 30), (-15, 30), (-200, 1e3), (50, 1e3), (-3e4, 1e8)],
)
def test_kl_update_minimises_the_divergence(mean, variance):
    best, found = (
        _reference.kl_moments(mean, variance),
        after_a_win(mean, variance, "kl"),
    )
    assert_allclose(found, best, rtol=1e-3, atol=1e-9)
    least = _reference.kl_objective(mean, variance, *best)
    assert _reference.kl_objective(mean, variance, *found) < least + 1e-7


@pytest.mark.parametrize("variance", VARIANCES)
def test_small_probabilities_keep_their_relative_accuracy(variance):
    for mean in -np.abs(means_at(variance)):
        log_chance = _reference.tilted_moments(mean, variance)[0]
        # A row of zeros leaves the prior as it is.
        log_odds = prior(mean, variance).fit([[0]], [1]).decision_function([[1], [-1]])
        expected = log_chance - np.log1p(-np.exp(log_chance))
        assert_allclose(log_odds, [expected, -expected], rtol=1e-8, atol=1e-8)


def test_prior_variance_of_16_is_a_logit_standard_deviation_of_4():
    mean, std = prior(None, 16).predict_logit([[1]], return_std=True)
    assert_allclose([mean, std], [[0], [4]])
