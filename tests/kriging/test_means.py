import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape import (
    GESKRegressor,
    StochasticKrigingRegressor,
    summarize_replications,
)
from sklearn_shape.simulation import DampedCosine, MM1Queue
from tests.kriging._dense import FIXED, problem, queries, slopes, surface


def replicate(counts, deviations, seed=0):
    X, _, _ = problem(len(counts))
    rows = np.repeat(X, counts, axis=0)
    noise = np.repeat(deviations * np.ones(len(X)), counts)
    return rows, np.random.default_rng(seed).normal(surface(rows), noise)


def test_noise_is_estimated_point_by_point_from_unequal_replications():
    counts, deviations = np.arange(500, 5000, 500), np.geomspace(3, 0.01, 9)
    model = StochasticKrigingRegressor(**FIXED).fit(*replicate(counts, deviations))
    assert_allclose(model.noise_variance_, deviations**2 / counts, rtol=0.15)


def test_replications_with_known_noise_are_their_means():
    counts = np.arange(1, 10)
    X, y = replicate(counts, 0.3)
    means = np.add.reduceat(y, np.cumsum(counts) - counts) / counts
    raw = StochasticKrigingRegressor(**FIXED).fit(X, y, noise_variance=0.09)
    pooled = StochasticKrigingRegressor(**FIXED)
    pooled.fit(np.unique(X, axis=0), means, noise_variance=0.09 / counts)
    assert_allclose(
        raw.predict(queries(), return_std=True),
        pooled.predict(queries(), return_std=True),
    )


@pytest.mark.parametrize(
    "counts", [[1] * 100, [2] + [1] * 99, [1, 2, 3] * 33, [90, 1, 1, 1]]
)
def test_few_replications_still_give_the_noise(counts):
    model = StochasticKrigingRegressor(random_state=0).fit(*replicate(counts, 0.2))
    assert_allclose(model.noise_variance_ * counts, 0.04, rtol=0.45)


def test_noise_in_the_gradients_is_learned_for_each_column():
    X, _, _ = problem(60)
    noise = np.random.default_rng(0).normal(size=X.shape) * [1e-3, 10.0]
    model = StochasticKrigingRegressor(random_state=0)
    model.fit(X, surface(X), gradients=slopes(X) + noise, noise_variance=1e-4)
    errors = np.abs(model.predict_gradient(X) - slopes(X)).max(axis=0)
    assert (errors < [0.005, 0.05]).all()


def test_copied_rows_do_not_pass_for_exact_ones():
    X, y = replicate([1] * 80, 0.3)
    model = StochasticKrigingRegressor(random_state=0).fit(
        np.tile(X, (2, 1)), np.tile(y, 2)
    )
    assert_allclose(model.noise_variance_, 0.09, rtol=0.4)


def test_raw_runs_and_their_summary_give_one_fit():
    X, grid = np.linspace(-2, 0, 10)[:, None], np.linspace(-2, 0, 30)[:, None]
    runs = DampedCosine().sample(X, n_replications=2000, random_state=0)
    summary = summarize_replications(runs.X, runs.y, runs.gradients)
    model = StochasticKrigingRegressor(random_state=0)
    mean, std = model.fit(runs.X, runs.y, gradients=runs.gradients).predict(
        grid, return_std=True
    )
    model.fit(summary.X, summary.y, **summary.fit_params)
    assert_allclose(model.predict(grid), mean, atol=0.005)
    assert_allclose(model.predict(grid, return_std=True)[1], std, rtol=0.1)


@pytest.mark.parametrize("estimator", [StochasticKrigingRegressor, GESKRegressor])
def test_gradients_under_common_random_numbers_keep_the_intervals_honest(estimator):
    queue, X = MM1Queue(n_customers=300), np.linspace(1.3, 2, 8)[:, None]
    covered = []
    for seed in range(16):
        runs = queue.sample(
            X, n_replications=100, common_random_numbers=True, random_state=seed
        )
        summary = summarize_replications(
            runs.X, runs.y, runs.gradients, runs.replication
        )
        model = estimator(n_starts=1).fit(X, summary.y, **summary.fit_params)
        mean, std = model.predict(X, return_std=True)
        covered.append(np.abs(mean - queue.true_mean(X)) < 1.96 * std)
        assert (std < 0.2 * mean).all()
    assert 0.85 < np.mean(covered) < 1


def test_a_diagonal_noise_covariance_is_a_noise_variance():
    X, y, fit_params = problem()
    variances, gradients = np.linspace(0, 0.1, 9), fit_params["gradients"]
    model = StochasticKrigingRegressor(random_state=0)
    model.fit(X, y, gradients=gradients, noise_variance=variances)
    expected = model.predict(queries(), return_std=True)
    model.fit(X, y, gradients=gradients, noise_covariance=np.diag(variances))
    assert_allclose(model.predict(queries(), return_std=True), expected)
