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
from sklearn_shape.kriging._settings import KERNELS
from tests.kriging._dense import problem, queries
from tests.kriging._likelihoods import OBSERVATIONS, make_likelihood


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
@pytest.mark.parametrize("kernel", ["auto", "gaussian"])
@pytest.mark.parametrize("seed", range(2))
def test_lbfgs_cannot_improve_on_the_optimum(name, kernel, seed):
    likelihood = make_likelihood(name, kernel, seed=seed)
    optimum = _starts.search(likelihood, 2, np.random.default_rng(0))

    def objective(position):
        trial = likelihood.evaluate(position)
        return trial.loss, likelihood.gradient(trial)

    bounds = np.column_stack([likelihood.prior.lower, likelihood.prior.upper])
    polished = minimize(objective, optimum.trial.position, jac=True, bounds=bounds)
    assert optimum.converged
    # A typical draw from the posterior loses a half for each hyperparameter.
    slack = 0.1 * likelihood.is_free.sum() if kernel == "auto" else 0.05
    assert optimum.trial.loss < polished.fun + slack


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
