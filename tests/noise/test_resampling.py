"""What the intervals of the exact fits share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_shape.data import check_observations, pool_ties
from sklearn_shape.noise import (
    Spread,
    TrainingRows,
    _resampling,
    estimate_noise,
    sampling_error,
)

RNG = np.random.default_rng(0)
X = np.tile(RNG.random((6, 2)), (4, 1))
Y = X.sum(axis=1) + RNG.normal(size=24) + np.repeat(RNG.normal(0, 2, 4), 6)
GRADIENTS = np.where(X[:, :1] == X[0, 0], np.nan, RNG.normal(size=(24, 2)))
ARGUMENTS = {
    "replicated": {},
    "weighted": {"sample_weight": RNG.integers(1, 4, 24)},
    "variances": {"noise_variance": RNG.random(24) * (np.arange(24) > 0)},
    "covariance": {"noise_covariance": np.eye(24) + 0.5},
    "labels": {"replication": np.arange(24) // 6},
    "gradients": {"gradients": GRADIENTS},
    "joint": {"gradients": GRADIENTS, "joint_covariance": [np.eye(3) + 0.5] * 24},
}


def keep(X, y, directions=None, **arguments):
    data = check_observations(None, X, y, **arguments)
    design = pool_ties(data, directions)
    return data, design, TrainingRows.of(data, design)


def error_of(X, y, **arguments):
    return sampling_error(keep(X, y, **arguments)[2], max_points=100)


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_the_kept_rows_give_the_noise_of_the_original_ones(kind):
    data, design, rows = keep(X, Y, np.array([-1, 1]), **ARGUMENTS[kind])
    expected, error = estimate_noise(data, design), sampling_error(rows, max_points=6)
    assert_array_equal(error.design.points, design.points)
    assert_allclose(error.means, expected.means)
    assert_allclose(error.noise.dense(), expected.robust.dense())


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_the_draws_have_the_covariance_of_the_noise(kind, monkeypatch):
    monkeypatch.setattr(_resampling, "N_DRAWS", 20_000)
    error = error_of(X, Y, **ARGUMENTS[kind])
    draws, expected = error.draws(0).reshape(20_000, -1), error.noise.dense()
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert (np.abs(np.cov(draws.T) - expected) <= 0.04 * scale).all()


def test_the_kept_rows_are_not_the_users_arrays():
    y, variances = Y.copy(), np.ones(24)
    rows = keep(X, y, noise_variance=variances)[2]
    y[:], variances[:] = 0, 0
    assert_array_equal([rows.y, rows.noise_variance], [Y, np.ones(24)])


def test_a_fit_that_changes_nothing_gets_students_interval():
    y = np.array([1.0, 2.0, 4.0, 8.0])
    rows = keep(np.zeros((4, 1)), y)[2]
    error = sampling_error(rows, max_points=1, method="pooled")
    spread = Spread.of(error.means, error.means + error.draws(0), error.freedom)
    expected = stats.t.interval(0.9, 3, y.mean(), stats.sem(y))
    assert_allclose(np.ravel(spread.limits(0.9)), expected)


@pytest.mark.parametrize(
    ("X", "y", "cause"),
    [
        (X[:1], Y[:1], "every y is the same"),
        (X, np.zeros(24), "every y is the same"),
        (X, X[:, 0], "agree exactly"),
        (X[:5], Y[:5], "too few"),
    ],
)
def test_noise_that_cannot_be_told_is_asked_for(X, y, cause):
    with pytest.raises(ValueError, match=f"{cause}.*Pass noise_variance"):
        error_of(X, y)
    assert error_of(X, y, noise_variance=1.0).freedom == np.inf


@pytest.mark.parametrize("variance", [None, 1.0])
def test_one_label_for_all_runs_hides_what_they_share(variance):
    with pytest.raises(ValueError, match="all have one replication label"):
        error_of(X, Y, noise_variance=variance, replication=np.zeros(24))


def test_too_large_a_fit_is_refused_and_keeps_no_covariance(monkeypatch):
    with pytest.raises(ValueError, match="6 design points.* 5. Use ShapeSpline"):
        sampling_error(keep(X, Y)[2], max_points=5)
    monkeypatch.setattr(_resampling, "MAX_CORRELATED_POINTS", 5)
    rows = keep(X, Y, **ARGUMENTS["covariance"])[2]
    assert rows.pooled_covariance is None
    with pytest.raises(ValueError, match="with noise_covariance is 5"):
        sampling_error(rows, max_points=100)
