"""Runs that shared their random numbers."""

import tracemalloc

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from sklearn_shape import ConvexRegressor
from sklearn_shape.convex import _loss, _reduced_system
from sklearn_shape.data import check_observations, pool_ties
from sklearn_shape.noise import estimate_noise
from tests.convex._reference import Program, bowl


def runs(n_points, d, n_labels=6, share=0.6, seed=0):
    """Return runs on a bowl, which each label shifts and tilts; not all were made."""
    rng = np.random.default_rng(seed)
    points, labels = np.nonzero(rng.random((n_points, n_labels)) < share)
    X = bowl(n_points, d, seed=rng)[0][points]
    luck = rng.normal(size=(n_labels, d + 1)) * [1, *[0.2] * d]
    luck = (luck - luck.mean(axis=0))[labels]
    y = (X * (X + luck[:, 1:])).sum(axis=1) + luck[:, 0] + rng.normal(0, 0.1, len(X))
    return X, y, 2 * X + luck[:, 1:] + rng.normal(0, 0.3, X.shape), labels


@pytest.mark.parametrize("max_dense", [0, 250])
@pytest.mark.parametrize("with_gradients", [False, True])
@pytest.mark.parametrize("d", [1, 2])
def test_shared_errors_give_the_optimum_under_the_dense_covariance(
    d, with_gradients, max_dense, monkeypatch
):
    monkeypatch.setattr(_reduced_system, "_MAX_DENSE_POINTS", max_dense)
    monkeypatch.setattr(_loss, "_MAX_FACTORS", 1000)
    X, y, gradients, labels = runs(30, d)
    if with_gradients:  # shared errors then count only without replications
        once = np.unique(X, axis=0, return_index=True)[1]
        X, y, gradients, labels = X[once], y[once], gradients[once], labels[once]
    arguments = {"gradients": gradients if with_gradients else None}
    model = ConvexRegressor().fit(X, y, replication=labels, **arguments)

    data = check_observations(None, X, y, replication=labels, **arguments)
    design = pool_ties(data)
    estimate = estimate_noise(data, design, "auto" if with_gradients else "pooled")
    assert estimate.noise.factors.any()
    n, width = estimate.means.shape
    shares = np.kron(
        np.where(np.eye(n), 1.0, 1 - _loss._SHRINKAGE), np.ones((width, width))
    )
    covariance, seen = np.eye(n * (d + 1)), slice(None, None, (d + 1) // width)
    covariance[seen, seen] = estimate.noise.dense() * shares
    slopes = estimate.means[:, 1:] if with_gradients else None
    program = Program(
        model,
        design.points,
        estimate.means[:, 0],
        gradients=slopes,
        covariance=covariance,
    )
    assert_allclose(model.predict(design.points), program.solve()[:, 0], atol=1e-4)


@pytest.mark.parametrize("with_gradients", [False, True])
@pytest.mark.parametrize(("n_points", "share"), [(20, 0.5), (150, 0.08)])
def test_labels_lower_the_error_on_an_unbalanced_design(
    n_points, share, with_gradients
):
    errors = np.zeros(2)
    for seed in range(3):
        X, y, gradients, labels = runs(n_points, 2, share=share, seed=seed)
        for k, given in enumerate([None, labels]):
            model = ConvexRegressor().fit(
                X, y, gradients=gradients if with_gradients else None, replication=given
            )
            errors[k] += np.mean((model.predict(X) - np.square(X).sum(axis=1)) ** 2)
    assert errors[1] < 0.7 * errors[0]


def test_labels_that_share_nothing_leave_plain_least_squares():
    X, y, _, _ = runs(20, 2)
    labelled = ConvexRegressor().fit(X, y, replication=np.arange(len(y)))
    assert_allclose(labelled.predict(X), ConvexRegressor().fit(X, y).predict(X))


@pytest.mark.parametrize("routing", [False, True])
def test_labels_and_gradients_pass_through_a_pipeline_in_cross_validation(routing):
    X, y, gradients, labels = runs(20, 2)
    train = np.arange(20, len(y))
    prefix = "" if routing else "convexregressor__"
    with sklearn.config_context(enable_metadata_routing=routing):
        fitted = cross_validate(
            make_pipeline(ConvexRegressor()),
            X,
            y,
            cv=[(train, np.arange(20))],
            params={f"{prefix}gradients": gradients, f"{prefix}replication": labels},
            return_estimator=True,
        )["estimator"][0]
    direct = ConvexRegressor().fit(
        X[train], y[train], gradients=gradients[train], replication=labels[train]
    )
    assert_allclose(fitted.predict(X), direct.predict(X))


@pytest.mark.parametrize(
    "options", [{"slope_penalty": "auto"}, {"coordinatewise": True}, {"y_min": 0.5}]
)
@pytest.mark.parametrize("stated", [{}, {"noise_variance": 1.0}])
def test_labels_go_with_the_other_options(options, stated):
    X, y, _, labels = runs(30, 2)
    X = X.round(0)
    model = ConvexRegressor(**options).fit(X, y, replication=labels, **stated)
    assert model.kkt_residual_ <= model.tol


def test_labels_cost_no_matrix_of_rows_by_rows():
    X, y, gradients, labels = runs(20, 2, n_labels=2000)
    ConvexRegressor().fit(X[::50], y[::50])  # loads the compiled loops
    tracemalloc.start()
    try:
        ConvexRegressor().fit(X, y, gradients=gradients, replication=labels)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(y) ** 2 / 10
