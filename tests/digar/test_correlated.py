"""Errors that are correlated across the points: stated, or shown by labels."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_shape import DiGARRegressor
from sklearn_shape.data import check_observations, pool_ties
from sklearn_shape.noise import estimate_noise
from sklearn_shape.simulation import TransientMM1Queue
from tests.digar._reference import (
    block_diagonal,
    coefficients,
    dense_fit,
    noisy_polynomial,
    stacked_basis,
)


def shared_runs(seed, n_points=8, n_labels=12, kept=1.0, once=False):
    """Return runs of a plane, to which each label adds a random parabola."""
    rng = np.random.default_rng(seed)
    points, labels = np.indices((n_points, n_labels)).reshape(2, -1)
    used = (rng.random(len(points)) < kept) & (
        (points % n_labels == labels) | (not once)
    )
    X, labels = rng.uniform(-1, 1, (n_points, 2))[points[used]], labels[used]
    surfaces = [1, 2, 3, 0, 0, 0] + rng.normal(size=(n_labels, 6)) * [
        1,
        1,
        1,
        0.3,
        0.3,
        0.3,
    ]
    z = np.einsum("nkt,nt->nk", stacked_basis(X, 2), surfaces[labels])
    z += 0.3 * rng.normal(size=z.shape)
    return X, z[:, 0], z[:, 1:], labels


def test_the_check_value_of_correlated_values_and_gradients():
    covariance = np.kron([[1, 0.5], [0.5, 1]], np.eye(2)).reshape(2, 2, 2, 2)
    model = DiGARRegressor().fit(
        [[0], [1]], [0, 1], gradients=[2, 2], joint_covariance=covariance
    )
    assert_allclose(coefficients(model), [-2 / 7, 11 / 7])
    assert_allclose(model.covariance_[1, 1], 3 / 7)


@pytest.mark.parametrize("missing", [0.0, 0.3])
@pytest.mark.parametrize("weighting", ["auto", "gls", "variance", "fixed"])
def test_a_stated_covariance_gives_the_dense_fit(weighting, missing):
    X, y, g = noisy_polynomial(0, n_points=6, repeats=2, missing=missing)
    rng = np.random.default_rng(1)
    root, weights = rng.normal(size=(36, 50)) / 20, rng.uniform(0.5, 2, 12)
    full = (root @ root.T).reshape(12, 3, 12, 3)
    model = DiGARRegressor(degree=2, weighting=weighting)
    model.fit(X, y, weights, gradients=g, joint_covariance=full)

    root /= np.sqrt(weights).repeat(3)[:, None]
    noise = root @ root.T
    diagonals = {"variance": np.diag(noise), "fixed": 1 / weights.repeat(3)}
    working = np.diag(diagonals[weighting]) if weighting in diagonals else noise
    expected, covariance = dense_fit(X, y, g, 2, working, noise)
    assert_allclose(coefficients(model), expected, rtol=1e-6)
    assert_allclose(model.covariance_, covariance, rtol=1e-6)


@pytest.mark.parametrize("multiplier", [0, 0.5, [0, 40], np.inf])
def test_a_stated_covariance_of_independent_rows_is_the_usual_one(multiplier):
    X, y, g = noisy_polynomial(1, n_points=10)
    blocks = np.linspace(0.1, 0.3, 10)[:, None, None] * (np.eye(3) + 1)
    model = DiGARRegressor(degree=2, gradient_weight=multiplier)
    usual, full = (
        model.fit(X, y, gradients=g, joint_covariance=form).predict(X, return_std=True)
        for form in (blocks, block_diagonal(blocks, 10).reshape(10, 3, 10, 3))
    )
    assert_allclose(full, usual, rtol=1e-5)


@pytest.mark.parametrize(
    ("covariance", "more", "message"),
    [
        (np.ones((2, 3, 2, 3)), {}, r"must have shape \(2, 2, 2, 2\)"),
        (-np.ones((2, 2, 2, 2)), {}, "negative variance"),
        (np.ones((2, 2, 2, 2)), {"replication": [0, 0]}, "at most one description"),
    ],
)
def test_a_bad_stated_covariance_is_refused(covariance, more, message):
    with pytest.raises(ValueError, match=message):
        DiGARRegressor().fit(
            [[0], [1]], [0, 1], gradients=[2, 2], joint_covariance=covariance, **more
        )


@pytest.mark.parametrize("kept", [1.0, 0.7])
def test_labels_give_the_dense_fit_under_their_noise(kept):
    X, y, g, labels = shared_runs(0, kept=kept)
    model = DiGARRegressor(weighting="gls").fit(X, y, gradients=g, replication=labels)
    data = check_observations(None, X, y, gradients=g, replication=labels)
    design = pool_ties(data)
    estimate = estimate_noise(data, design, "pooled")
    means, noises = estimate.means, (estimate.noise.dense(), estimate.robust.dense())
    expected, covariance = dense_fit(
        design.points, means[:, 0], means[:, 1:], 1, *noises
    )
    assert_allclose(coefficients(model), expected, rtol=1e-5)
    assert_allclose(model.covariance_, covariance, rtol=1e-4)


@pytest.mark.parametrize("unequal", [False, True])
def test_clustered_errors_are_the_dense_sandwich(unequal):
    X, y, g, labels = shared_runs(1, n_labels=6)
    g[::5, 1] = np.nan
    variances = np.linspace(1, 1 + 2 * unequal, len(y))
    model = DiGARRegressor(weighting="fixed")
    model.fit(X, y, gradients=g, noise_variance=variances, replication=labels)

    shares = np.column_stack([variances / variances.mean(), np.ones(g.shape)])
    errors = np.column_stack([y, g]) - stacked_basis(X, 1) @ coefficients(model)
    errors, together = errors.ravel(), labels.repeat(3)
    products = np.outer(errors, errors) * (together[:, None] == together)
    expected, covariance = dense_fit(X, y, g, 1, np.diag(shares.ravel()), products)
    n = np.isfinite(errors).sum()
    widening = 6 / 5 * (n - 1) / (n - 3) * (stats.t.ppf(0.975, 5) / 1.959964) ** 2
    assert_allclose(coefficients(model), expected)
    assert_allclose(model.covariance_, widening * covariance, rtol=1e-6)


@pytest.mark.parametrize(
    "design",
    [{}, {"kept": 0.6}, {"n_points": 40, "kept": 0.12}, {"n_points": 60, "once": True}],
    ids=["balanced", "unbalanced", "mostly single", "unreplicated"],
)
def test_intervals_cover_under_common_random_numbers(design):
    scores = []
    for seed in range(100):
        X, y, g, labels = shared_runs(seed, **design)
        model = DiGARRegressor().fit(X, y, gradients=g, replication=labels)
        scores.append((coefficients(model) - [1, 2, 3]) / model.standard_errors_)
    assert 0.92 <= np.mean(np.abs(scores) < 1.96) <= 0.99


def test_the_queues_standard_error_agrees_with_its_spread():
    design, figures = np.linspace(3.6, 4.5, 10)[:, None], []
    for seed in range(100):
        runs = TransientMM1Queue().sample(
            design, n_replications=20, common_random_numbers=True, random_state=seed
        )
        model = DiGARRegressor().fit(
            runs.X, runs.y, gradients=runs.gradients, replication=runs.replication
        )
        figures.append([model.coef_[0], model.standard_errors_[1]])
    slopes, errors = np.transpose(figures)
    assert_allclose(errors.mean(), slopes.std(), rtol=0.15)


@pytest.mark.parametrize("n_points", [10, 60])
def test_labels_remove_their_offsets_from_an_unbalanced_design(n_points):
    rng, errors = np.random.default_rng(0), []
    for _ in range(10):
        X = rng.random((n_points, 1)).repeat(60 // n_points, axis=0)
        labels = (
            np.arange(60) + rng.integers(10, size=n_points).repeat(60 // n_points)
        ) % 10
        y = X[:, 0] + rng.normal(size=10)[labels] + rng.normal(0, 0.1, 60)
        fits = [DiGARRegressor().fit(X, y, replication=r) for r in (labels, None)]
        errors.append([model.coef_[0] - 1 for model in fits])
    labelled, plain = np.mean(np.square(errors), axis=0)
    assert labelled < plain / 5


def test_auto_does_not_trust_differences_that_the_polynomial_cannot_follow():
    X, y, _, labels = shared_runs(2)
    y += 20 * X[:, 0] ** 2
    fits = [DiGARRegressor().fit(X, y, replication=r) for r in (labels, None)]
    assert_allclose(fits[0].coef_, fits[1].coef_)


def test_auto_trusts_nearly_exact_differences_over_noisy_gradients():
    rng = np.random.default_rng(0)
    points, labels = np.indices((10, 20)).reshape(2, -1)
    X = rng.random((10, 1))[points]
    y = X[:, 0] + rng.normal(size=20)[labels] + rng.normal(0, 0.002, 200)
    g = rng.normal(1, 3, X.shape)
    model = DiGARRegressor().fit(X, y, gradients=g, replication=labels)
    assert abs(model.coef_[0] - 1) < 0.003 < abs(g.mean() - 1) / 10


@pytest.mark.parametrize("stated", [None, 1.0])
def test_runs_with_one_label_at_one_point_count_as_one(stated):
    rng = np.random.default_rng(0)
    offsets, labels = rng.normal(size=8), np.arange(80) % 8
    y = offsets[labels] + rng.normal(0, 0.01, 80)
    model = DiGARRegressor().fit(
        np.zeros((80, 1)), y, noise_variance=stated, replication=labels
    )
    half_width = stats.t.ppf(0.975, 7) * stats.sem(offsets)
    assert_allclose(1.96 * model.standard_errors_[0], half_width, rtol=0.02)


@pytest.mark.parametrize("labels", [np.zeros(96), np.arange(96)])
def test_labels_that_are_all_equal_or_all_different_change_nothing(labels):
    X, y, g, _ = shared_runs(3)
    fits = [
        DiGARRegressor().fit(X, y, gradients=g, replication=r) for r in (labels, None)
    ]
    assert_allclose(fits[0].covariance_, fits[1].covariance_)


@pytest.mark.parametrize(
    ("n_points", "n_labels"), [(20, 2000), (20_000, 2), (40_000, 10_000)]
)
def test_labels_cost_no_matrix_of_rows_by_rows(n_points, n_labels):
    rng, rows = np.random.default_rng(0), np.arange(40_000)
    X, y = rng.random((n_points, 2))[rows % n_points], rng.normal(size=len(rows))
    given = {
        "gradients": rng.normal(size=X.shape),
        "replication": rows * n_labels // len(rows),
    }
    tracemalloc.start()
    DiGARRegressor().fit(X, y, **given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(rows)
