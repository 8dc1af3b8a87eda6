import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from sklearn_shape import StochasticKrigingRegressor, summarize_replications
from sklearn_shape.kriging import _kernel, _posterior
from sklearn_shape.simulation import DampedCosine, MM1Queue
from tests.kriging._dense import (
    FIXED,
    gradient_kriging,
    problem,
    queries,
    value_kriging,
)

KERNELS = ["gaussian", "matern"]
TRENDS = ["constant", "linear"]


@pytest.mark.parametrize("kernel", KERNELS)
def test_agrees_with_scikit_learn(kernel):
    X, y, _ = problem(15)
    noise, lengths = np.linspace(0.01, 0.2, 15), FIXED["length_scale"]
    shape = RBF(lengths) if kernel == "gaussian" else Matern(lengths, nu=2.5)
    # A constant of huge variance is a trend with a flat prior.
    peer = GaussianProcessRegressor(
        3.0 * shape + ConstantKernel(1e7), alpha=noise, optimizer=None
    ).fit(X, y)
    model = StochasticKrigingRegressor(
        kernel=kernel, length_scale=lengths, process_variance=3.0, amplitude_slope=0
    ).fit(X, y, noise_variance=noise)
    for option in ({"return_std": True}, {"return_cov": True}):
        ours, theirs = (
            model.predict(queries(), **option),
            peer.predict(queries(), **option),
        )
        assert_allclose(ours[0], theirs[0], atol=1e-6)
        assert_allclose(ours[1], theirs[1], atol=1e-6)


@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.parametrize("share_missing", [0, 0.4])
def test_gradients_agree_with_the_dense_formula(trend, share_missing):
    X, y, fit_params = problem()
    gradients = fit_params["gradients"]
    gradients[np.random.default_rng(1).random(X.shape) < share_missing] = np.nan
    model = StochasticKrigingRegressor(trend=trend, **FIXED).fit(X, y, **fit_params)
    noise = block_diag(*fit_params["joint_covariance"])
    expected, covariance = gradient_kriging(X, y, gradients, noise, queries(), trend)
    assert_allclose(model.predict(queries()), expected[:, 0], atol=1e-6)
    assert_allclose(model.predict_gradient(queries()), expected[:, 1:], atol=1e-6)
    assert_allclose(model.predict(queries(), return_cov=True)[1], covariance, atol=1e-8)


@pytest.mark.parametrize("kernel", KERNELS)
def test_common_random_numbers_agree_with_the_dense_formula(kernel):
    X, y, _ = problem()
    noise = 0.3 * 0.8 ** np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
    model = StochasticKrigingRegressor(kernel=kernel, **FIXED)
    model.fit(X[::-1], y[::-1], noise_covariance=noise[::-1, ::-1])
    mean, covariance = model.predict(queries(), return_cov=True)
    expected = value_kriging(X, y, noise, queries(), X, kernel)
    assert_allclose(mean, expected[0], atol=1e-9)
    assert_allclose(covariance, expected[1], atol=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("trend", TRENDS)
def test_predict_gradient_is_the_derivative_of_predict(kernel, trend):
    X, y, fit_params = problem()
    model = StochasticKrigingRegressor(kernel=kernel, trend=trend, random_state=0)
    model.fit(X, y, **fit_params)
    Q = np.vstack([queries(), X[:2]])
    changes = [model.predict(Q + h) - model.predict(Q - h) for h in 1e-4 * np.eye(2)]
    assert_allclose(model.predict_gradient(Q), np.transpose(changes) / 2e-4, atol=1e-5)


def test_fitted_hyperparameters_can_be_fixed_and_then_give_narrower_intervals():
    X, y, fit_params = problem()
    fitted = StochasticKrigingRegressor(kernel="gaussian", random_state=0).fit(
        X, y, **fit_params
    )
    fixed = StochasticKrigingRegressor(**{k: getattr(fitted, k + "_") for k in FIXED})
    mean, std = fixed.fit(X, y, **fit_params).predict(queries(), return_std=True)
    assert_allclose(fitted.predict(queries()), mean, atol=1e-8)
    assert (fitted.predict(queries(), return_std=True)[1] > 1.05 * std).all()


@pytest.mark.parametrize("name", FIXED)
def test_each_hyperparameter_can_be_fixed_alone(name):
    X, y, fit_params = problem()
    model = StochasticKrigingRegressor(**{name: FIXED[name]}).fit(X, y, **fit_params)
    for other, value in FIXED.items():
        assert np.allclose(getattr(model, other + "_"), value) == (other == name)


def test_std_is_the_diagonal_of_the_covariance_in_any_batches(monkeypatch):
    X, y, fit_params = problem()
    model = StochasticKrigingRegressor(random_state=0).fit(X, y, **fit_params)
    mean, covariance = model.predict(queries(), return_cov=True)
    gradient = model.predict_gradient(queries())
    monkeypatch.setattr(_posterior, "_PIECE_ENTRIES", 90)
    monkeypatch.setattr(_kernel, "CACHE_ENTRIES", 90)
    assert_allclose(
        model.predict(queries(), return_std=True),
        (mean, np.sqrt(covariance.diagonal())),
    )
    assert_allclose(model.predict_gradient(queries()), gradient)


def test_samples_have_the_predicted_moments():
    X, y, fit_params = problem()
    model = StochasticKrigingRegressor(random_state=0).fit(X, y, **fit_params)
    Q = queries()[[0, 1, 2, 2]]
    mean, covariance = model.predict(Q, return_cov=True)
    draws = model.sample_y(Q, n_samples=40_000, random_state=0)
    assert_allclose(draws.mean(axis=1), mean, atol=0.02 * np.sqrt(covariance.max()))
    assert_allclose(np.cov(draws), covariance, atol=0.03 * covariance.max())
    assert_array_equal(draws, model.sample_y(Q, n_samples=40_000, random_state=0))


def test_gradients_recover_the_damped_cosine_from_eight_points():
    function, grid = DampedCosine(), np.linspace(-2, 0, 200)[:, None]
    X = np.linspace(-2, 0, 8)[:, None]
    runs = function.sample(X, n_replications=200, random_state=0)
    model = StochasticKrigingRegressor(random_state=0)
    truth = function.true_mean(grid)
    plain = np.mean((model.fit(runs.X, runs.y).predict(grid) - truth) ** 2)
    model.fit(runs.X, runs.y, gradients=runs.gradients)
    assert np.mean((model.predict(grid) - truth) ** 2) < min(0.02, plain / 4)


def test_intervals_cover_the_queue():
    queue, grid = MM1Queue(n_customers=1000), np.linspace(1.2, 2, 50)[:, None]
    covered = []
    for seed in range(30):
        runs = queue.sample(grid[::7], n_replications=60, random_state=seed)
        summary = summarize_replications(runs.X, runs.y, runs.gradients)
        model = StochasticKrigingRegressor(n_starts=1)
        model.fit(summary.X, summary.y, **summary.fit_params)
        mean, std = model.predict(grid, return_std=True)
        covered.append(np.abs(mean - queue.true_mean(grid)) < 1.96 * std)
    assert 0.9 < np.mean(covered) < 0.995
