"""The average over draws of the hyperparameters."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from sklearn_shape import GESKRegressor, StochasticKrigingRegressor
from sklearn_shape.kriging import _arguments
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._sampling import draw_positions, n_particles
from sklearn_shape.kriging._starts import search
from sklearn_shape.kriging._thinning import balanced_subset
from tests.kriging._dense import FIXED, problem, queries, surface
from tests.kriging._likelihoods import make_likelihood


@pytest.mark.parametrize("name", ["values", "slopes"])
@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_a_stack_of_processes_equals_single_ones(name, trend):
    likelihood, rng = make_likelihood(name, "auto", trend), np.random.default_rng(0)
    positions = rng.normal(-0.5, 1, (5, likelihood.is_free.sum()))
    trials = [likelihood.evaluate(position) for position in positions[:4]]
    points = rng.uniform(-0.5, 0.5, (6, 2))
    moments = likelihood.moments(positions[:4], points)
    for trial, mean, variance in zip(trials, *moments, strict=True):
        errors = trial.conditional.errors(Functionals.values_at(points))
        assert_allclose(mean, errors.predictions, atol=1e-9)
        assert_allclose(variance, trial.conditional.variance(errors), atol=1e-9)
    positions[4, 0] = 99
    assert_allclose(likelihood.losses(positions), [*(t.loss for t in trials), np.inf])


@pytest.fixture(scope="module")
def posterior():
    """Return an optimum, and the moments that importance sampling finds."""
    likelihood = make_likelihood("values", "auto")
    prior, rng = likelihood.prior, np.random.default_rng(0)
    trials = rng.multivariate_normal(
        prior.centre, np.linalg.inv(prior.precision), 40_000
    )
    weights = softmax(prior.penalty(trials) - likelihood.losses(trials))
    assert 1 / (weights @ weights) > 300
    mean = weights @ trials
    return search(likelihood, 1, rng), mean, np.sqrt(weights @ (trials - mean) ** 2)


@pytest.mark.parametrize("n_draws", [n_particles(0), 600])
def test_draws_have_the_moments_that_importance_sampling_finds(posterior, n_draws):
    optimum, mean, std = posterior
    scores = (draw_positions(optimum.likelihood, optimum, n_draws) - mean) / std
    error = 1 / np.sqrt(min(n_draws, 300))  # of independent draws, or of the reference
    assert np.sqrt(np.mean(scores.mean(axis=0) ** 2)) < 3 * error
    assert np.sqrt(np.mean((scores.std(axis=0) - 1) ** 2)) < 3 * error


@pytest.mark.parametrize("seed", range(4))
def test_the_chosen_subset_is_among_the_best_of_all(seed):
    features = np.random.default_rng(seed).normal(size=(12, 5))
    features -= features.mean(axis=0)
    norms = {
        rows: np.linalg.norm(features[list(rows)].sum(axis=0))
        for rows in combinations(range(12), 4)
    }
    found = norms[tuple(balanced_subset(features, 4))]
    assert found <= np.quantile(list(norms.values()), 0.03)


def test_a_few_chosen_draws_predict_as_all_do():
    X, y, _ = problem(15, noise=0.2)
    (mean, std), (few_mean, few_std) = (
        StochasticKrigingRegressor(n_starts=1, n_draws=n_draws)
        .fit(X, y)
        .predict(queries(50), return_std=True)
        for n_draws in (n_particles(0), "auto")
    )
    assert np.sqrt(np.mean(((few_mean - mean) / std) ** 2)) < 0.1
    assert np.mean(few_std / std) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "model",
    [
        StochasticKrigingRegressor(),
        StochasticKrigingRegressor(kernel="matern"),
        GESKRegressor(step_size=0.02),
    ],
    ids=["auto", "matern", "long steps"],
)
def test_the_average_and_the_mode_are_a_choice_under_any_kernel(model):
    X, y, fit_params = problem(12)
    model.set_params(n_starts=1)
    (mode, std), (average, average_std) = (
        model.set_params(n_draws=n).fit(X, y, **fit_params).predict(X, return_std=True)
        for n in (0, 4)
    )
    assert 0 < np.max(np.abs(average - mode) / std) < 1
    assert_allclose(average_std, std, rtol=0.5)
    assert_allclose(average, surface(X), atol=0.3)


def test_fixed_hyperparameters_leave_nothing_to_draw():
    X, y, fit_params = problem()
    plain, drawn = (
        StochasticKrigingRegressor(n_draws=n, **FIXED).fit(X, y, **fit_params)
        for n in (0, 5)
    )
    assert_array_equal(drawn.predict(queries()), plain.predict(queries()))


@pytest.mark.parametrize("n_draws", [1, -1, 2.5, "all", None])
def test_a_bad_number_of_draws_is_named(n_draws):
    with pytest.raises(ValueError, match="n_draws"):
        StochasticKrigingRegressor(n_draws=n_draws).fit(*problem()[:2])


def test_draws_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(_arguments, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="matrices of 9 rows.*n_draws=0"):
        StochasticKrigingRegressor(n_draws=8).fit(*problem()[:2])
