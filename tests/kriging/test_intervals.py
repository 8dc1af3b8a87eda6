"""Inputs on which plain kriging is wrong and sure of itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

from sklearn_shape import GESKRegressor, StochasticKrigingRegressor
from sklearn_shape.simulation import MM1Queue, NoisySphere

QUEUE, RATES = MM1Queue(n_customers=200), np.linspace(1.1, 4, 30)[:, None]


@pytest.fixture
def model():
    return StochasticKrigingRegressor(n_starts=1)


def z_scores(model, X, truth):
    mean, std = model.predict(X, return_std=True)
    return np.abs(mean - truth) / std


@pytest.mark.parametrize(
    ("common", "gradients", "summarized"),
    [
        (True, False, True),
        (False, True, True),
        (False, True, False),
        (True, True, False),
    ],
)
def test_a_queue_in_heavy_traffic_is_covered(model, common, gradients, summarized):
    hits = []
    for seed in range(12):
        runs = QUEUE.sample(
            RATES, n_replications=10, common_random_numbers=common, random_state=seed
        )
        if summarized:
            means = runs.summarize(gradients=gradients)
            model.fit(means.X, means.y, **means.fit_params)
        else:
            runs.fit(model)
        hits.append(z_scores(model, RATES, QUEUE.true_mean(RATES)) < 1.96)
    assert 0.9 < np.mean(hits) < 1


def test_labels_mend_an_unbalanced_design(model):
    errors = []
    for seed in range(6):
        runs = QUEUE.sample(
            RATES[5:], n_replications=10, common_random_numbers=True, random_state=seed
        )
        kept = np.random.default_rng(seed).random(len(runs.y)) < 0.5
        for labels in (None, runs.replication[kept]):
            model.fit(runs.X[kept], runs.y[kept], replication=labels)
            # What is left after the error that all ten streams share.
            gaps = model.predict(RATES[5:]) - runs.y.reshape(25, 10).mean(axis=1)
            errors.append(np.mean(gaps**2))
    ignored, used = np.reshape(errors, (-1, 2)).mean(axis=0)
    assert used < ignored / 2


def test_an_offset_for_each_label_is_learned_from_single_runs(model):
    rng = np.random.default_rng(0)
    X, labels = rng.random((40, 1)), np.arange(40) % 5
    truth = np.sin(6 * X[:, 0])
    y = truth + rng.normal(size=5)[labels] + rng.normal(0, 0.01, 40)
    assert np.std(model.fit(X, y).predict(X) - truth) > 0.05
    assert np.std(model.fit(X, y, replication=labels).predict(X) - truth) < 0.02
    mean, std = model.predict(X, return_std=True)
    assert (np.abs(mean - truth) < 1.96 * std).all()
    assert std.max() < 2 / np.sqrt(5)  # twice the error in the mean of five offsets


def test_a_shared_error_in_the_slopes_need_not_be_the_values_derivative(model):
    sphere, X = NoisySphere(), np.random.default_rng(0).uniform(0, 4, (15, 2))
    runs = sphere.sample(
        X, n_replications=8, common_random_numbers=True, random_state=0
    )
    errors = runs.fit(model).predict(X) - sphere.true_mean(X)
    assert np.ptp(errors) < 0.05 * sphere.true_mean(X).std()
    std = model.predict(X, return_std=True)[1]
    assert (np.abs(errors) < 1.96 * std).all()
    assert std.max() < 2 * runs.y.reshape(15, 8).std(axis=1).max() / np.sqrt(8)


def test_unbiased_gradients_help_in_thirteen_columns(model):
    def cost(X):
        return (X / 3 + 1 / X).sum(axis=1)

    X, Q = (0.25 + 4.75 * qmc.LatinHypercube(13, seed=n).random(n) for n in (30, 200))
    rng, X = np.random.default_rng(0), np.repeat(X, 10, axis=0)
    y, slopes = rng.normal(cost(X), 4), rng.normal(1 / 3 - X**-2, 0.7)
    without, with_them = (
        np.mean((model.fit(X, y, gradients=given).predict(Q) - cost(Q)) ** 2)
        for given in (None, slopes)
    )
    assert with_them < without / 3


@pytest.mark.parametrize("kind", [StochasticKrigingRegressor, GESKRegressor])
def test_three_exact_points_of_a_parabola_leave_room_for_it(kind):
    model = kind(random_state=0).fit([[0], [0.5], [1]], [0, 0.25, 1], noise_variance=0)
    mean, std = model.predict([[0.8]], return_std=True)
    assert abs(mean - 0.64) / 1.96 < std < 0.2


@pytest.mark.parametrize(
    "function",
    [lambda X: np.sin(2 * X).sum(axis=1), lambda X: np.exp(X @ [1, 0.5, -1, 0.2])],
)
def test_six_exact_points_in_four_columns_are_not_overrated(model, function):
    Q, hits = np.random.default_rng(1).random((100, 4)), []
    for X in np.random.default_rng(0).random((10, 6, 4)):
        hits.append(
            z_scores(model.fit(X, function(X), noise_variance=0), Q, function(Q)) < 1.96
        )
    assert 0.8 < np.mean(hits) < 0.995


def test_many_runs_give_the_pointwise_answer(model):
    X = np.linspace(1.3, 3, 8)[:, None]
    runs = MM1Queue(n_customers=50).sample(X, n_replications=3000, random_state=0)
    mean, std = runs.fit(model).predict(X, return_std=True)
    own = runs.fit(model.set_params(noise="pointwise")).predict(X, return_std=True)
    assert (np.abs(mean - own[0]) < 0.25 * std).all()
    assert_allclose(std, own[1], rtol=0.1)


def test_the_papers_method_takes_each_points_own_sample_covariance():
    X = np.linspace(1.3, 3, 8)[:, None]
    runs = QUEUE.sample(X, n_replications=20, random_state=0)
    table = np.column_stack([runs.y, runs.gradients]).reshape(8, 20, 2)
    model = StochasticKrigingRegressor(noise="pointwise", kernel="gaussian", n_starts=1)
    found = runs.fit(model).predict(RATES, return_std=True)
    means, noise = table.mean(axis=1), [np.cov(point.T) / 20 for point in table]
    model.fit(X, means[:, 0], gradients=means[:, 1], joint_covariance=noise)
    assert_allclose(found, model.predict(RATES, return_std=True), rtol=1e-6)
