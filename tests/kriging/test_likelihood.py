from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape import StochasticKrigingRegressor
from sklearn_shape.kriging import _descent, _starts
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.kriging._posterior import Posterior
from sklearn_shape.kriging._priors import Model
from sklearn_shape.kriging._settings import KERNELS
from sklearn_shape.kriging._trend import DEGREES, Trend
from tests.kriging._dense import FIXED, problem, queries

OBSERVATIONS = {
    "values": {},
    "slopes": {},
    "axes": {"steps": np.array([1e-6, 0.1])},
    "diagonal": {"steps": np.array([0.05, 0.1]), "extrapolation": "diagonal"},
}


def make_likelihood(name, kernel="gaussian", trend="constant", seed=0):
    """Mix every kind of noise, and leave out some gradients."""
    X, y, fit_params = problem(seed=seed)
    fit_params["gradients"][[1, 4, 4], [0, 0, 1]] = np.nan
    means = StochasticKrigingRegressor(**FIXED).fit(X, y, **fit_params)._means
    means = replace(
        means,
        noise=replace(means.noise, between=1e-4 * (1 - np.eye(9))),
        overlap=np.equal.outer(np.arange(9) % 2, np.arange(9) % 2) * 1.0,
        noise_shares=np.tile([0.5, 0.0, 1.0], (9, 1)),
        scatter=np.array([0.02, 0.0, 0.0]),
        degrees_of_freedom=np.array([3.0, 0.0, 0.0]),
    )
    options, free = OBSERVATIONS[name], np.full(2, np.nan)
    model = Model(
        KERNELS[kernel],
        Trend(DEGREES[trend]),
        np.nan,
        free,
        free,
        options.get("extrapolation", "axes"),
    )
    means = means.without_gradients() if name == "values" else means
    return Likelihood(means, model, options.get("steps"))


def differences(function, position, directions):
    changes = [
        function(position + h) - function(position - h) for h in 1e-5 * directions
    ]
    return np.transpose(changes) / 2e-5


@pytest.mark.parametrize("name", OBSERVATIONS)
@pytest.mark.parametrize("kernel", ["auto", "gaussian", "matern"])
@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_derivatives_match_finite_differences(name, kernel, trend):
    likelihood = make_likelihood(name, kernel, trend)
    position = np.random.default_rng(0).normal(-0.7, 0.5, likelihood.is_free.sum())
    expected = differences(
        lambda p: likelihood.evaluate(p).loss, position, np.eye(len(position))
    )
    assert_allclose(
        likelihood.gradient(likelihood.evaluate(position)), expected, atol=1e-5
    )


@pytest.mark.parametrize("name", OBSERVATIONS)
@pytest.mark.parametrize("kernel", ["auto", "gaussian"])
def test_variance_adds_the_effect_of_the_hyperparameters_on_the_mean(name, kernel):
    likelihood = make_likelihood(name, kernel)
    optimum = _starts.search(likelihood, 1, np.random.default_rng(0))
    conditional, position = optimum.trial.conditional, optimum.trial.position
    functionals = Functionals.values_at(
        np.random.default_rng(0).uniform(-0.5, 0.5, (5, 2))
    )
    jacobian = differences(
        lambda p: likelihood.evaluate(p).conditional.mean(functionals),
        position,
        np.eye(len(position)),
    )
    added = np.diag(jacobian @ np.linalg.solve(optimum.curvature, jacobian.T))
    posterior = Posterior.at(optimum)
    plain = conditional.variance(conditional.errors(functionals))
    assert_allclose(
        posterior.mean_and_variance(functionals.points)[1] / posterior.inflation
        - plain,
        added,
        rtol=1e-4,
    )


@pytest.mark.parametrize("name", OBSERVATIONS)
@pytest.mark.parametrize("seed", range(3))
def test_lbfgs_cannot_improve_on_the_optimum(name, seed):
    likelihood = make_likelihood(name, seed=seed)
    optimum = _starts.search(likelihood, 2, np.random.default_rng(0))

    def objective(position):
        trial = likelihood.evaluate(position)
        return trial.loss, likelihood.gradient(trial)

    bounds = np.column_stack([likelihood.prior.lower, likelihood.prior.upper])
    polished = minimize(objective, optimum.trial.position, jac=True, bounds=bounds)
    assert optimum.converged
    assert optimum.trial.loss < polished.fun + 0.05


def test_more_starts_escape_a_poor_first_one(monkeypatch):
    monkeypatch.setattr(
        _starts,
        "_ladder",
        lambda likelihood, _: [_starts._start(likelihood, 50.0, 1.0)],
    )
    X = np.linspace(0, 1, 40)[:, None]
    y = np.sin(25 * X[:, 0]) + 3 * X[:, 0]
    one, many = (
        StochasticKrigingRegressor(kernel="gaussian", n_starts=n, random_state=0)
        .fit(X, y)
        .score(X, y)
        for n in (1, 5)
    )
    assert one < 0.8 < 0.999 < many


def test_fits_repeat_under_a_seed():
    rng = np.random.default_rng(0)
    X, y = rng.random((20, 4)), rng.random(20)
    first, second = (
        StochasticKrigingRegressor(n_starts=6, random_state=3).fit(X, y)
        for _ in range(2)
    )
    assert_array_equal(first.length_scale_, second.length_scale_)


@pytest.mark.parametrize(("kernel", "tolerance"), [("gaussian", 1e-3), ("auto", 0.01)])
def test_a_large_design_reaches_the_optimum_of_the_full_search(
    kernel, tolerance, monkeypatch
):
    X, y, fit_params = problem(110)
    model = StochasticKrigingRegressor(kernel=kernel, random_state=0)
    thinned = model.fit(X, y, **fit_params).predict(queries())
    monkeypatch.setattr(_starts, "MAX_ROWS_FOR_STARTS", 1000)
    assert_allclose(
        model.fit(X, y, **fit_params).predict(queries()), thinned, atol=tolerance
    )


@pytest.mark.parametrize("noise_variance", [None, 0.01])
def test_a_large_design_finds_detail_that_its_part_misses(noise_variance):
    X = np.linspace(0, 1, 320)[:, None]
    truth = np.sin(330 * X[:, 0]) + np.sin(237 * X[:, 0])
    y = truth + np.random.default_rng(0).normal(0, 0.1, 320)
    model = StochasticKrigingRegressor(random_state=0).fit(
        X, y, noise_variance=noise_variance
    )
    assert np.mean((model.leave_one_out().prediction - truth) ** 2) < 0.05


def test_running_out_of_iterations_warns(monkeypatch):
    X, y, _ = problem()
    monkeypatch.setattr(_descent, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="ran out of iterations"):
        StochasticKrigingRegressor().fit(X, y)


@pytest.mark.parametrize("frequency", [3, 250])
def test_a_huge_design_takes_its_hyperparameters_from_a_part(frequency, monkeypatch):
    monkeypatch.setitem(
        KERNELS, "auto", replace(KERNELS["auto"], max_rows_to_descend=300)
    )
    X = np.linspace(0, 1, 500)[:, None]
    truth = np.sin(frequency * X[:, 0]) + X[:, 0]
    y = np.random.default_rng(0).normal(truth, 0.1)
    sizes, gradient = set(), Likelihood.gradient
    monkeypatch.setattr(
        Likelihood,
        "gradient",
        lambda self, trial: sizes.add(len(self.means.points)) or gradient(self, trial),
    )
    model = StochasticKrigingRegressor(random_state=0).fit(X, y)
    assert max(sizes) <= len(X) / 2
    assert np.mean((model.predict(X) - truth) ** 2) < 0.005
