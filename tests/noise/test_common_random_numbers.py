"""The noise of runs that share their random numbers."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from sklearn_shape.noise import _common_random_numbers, _unbalanced, _variogram
from sklearn_shape.numerics import matern
from tests.noise._runs import estimate

POINTS = np.linspace(0, 1, 12)
CORRELATION = (
    0.45 + 0.5 * matern(np.abs(POINTS[:, None] - POINTS) / 0.45) + 0.05 * np.eye(12)
)


def shared_runs(n_labels, seed=0, kept=1.0):
    """Return X, y and labels of a table whose true means are 0; a share is kept."""
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(n_labels, 12)) @ np.linalg.cholesky(CORRELATION).T
    labels, places = np.nonzero(rng.random(table.shape) < kept)
    return POINTS[places, None], table[labels, places], labels


@pytest.mark.parametrize("kept", [1.0, 0.6])
def test_the_shares_of_offset_smooth_and_white_are_recovered(kept, monkeypatch):
    fits = []
    monkeypatch.setattr(
        _common_random_numbers,
        "fit_variogram",
        lambda *given: fits.append(_variogram.fit_variogram(*given)) or fits[-1],
    )
    X, y, labels = shared_runs(600, kept=kept)
    estimate(X, y, "pooled", replication=labels)
    points = POINTS[:, None]
    found = fits[0].shared(points, points) + fits[0].white * np.eye(12)
    assert_allclose(1 - found, 1 - CORRELATION, rtol=0.2, atol=1e-9)


@pytest.mark.parametrize("adjust", [True, False])
def test_an_unbalanced_design_agrees_with_the_matrix_of_rows(adjust, monkeypatch):
    truth = _variogram.Variogram(0.05, np.array([0, 0, 0.5, 0]))
    monkeypatch.setattr(_common_random_numbers, "fit_variogram", lambda *given: truth)
    monkeypatch.setattr(_unbalanced, "_MAX_POINTS_TO_ADJUST", 1000 * adjust)
    X, y, labels = shared_runs(9, kept=0.7)
    found = estimate(X, y, "pooled", replication=labels)

    design = 1.0 * (X == POINTS)
    blocks = [
        design[labels == k] @ CORRELATION @ design[labels == k].T for k in range(9)
    ]
    rows = block_diag(*blocks) * found.variances[0, 0] * found.counts[0, 0]
    weighted = np.linalg.solve(rows, design).T if adjust else design.T
    estimator = np.linalg.solve(weighted @ design, weighted)
    assert_allclose(found.means[:, 0], estimator @ y, atol=1e-8)
    assert_allclose(found.noise.dense(), estimator @ rows @ estimator.T, atol=1e-8)


@pytest.mark.parametrize("kept", [1.0, 0.7])
def test_the_robust_noise_matches_the_spread_over_experiments(kept):
    contrasts = np.column_stack([np.full(12, 1 / 12), np.eye(12)[0] - np.eye(12)[5]])
    scores = []
    for seed in range(120):
        X, y, labels = shared_runs(12, seed, kept)
        found = estimate(X, y, replication=labels)
        variances = np.diag(contrasts.T @ found.robust.dense() @ contrasts)
        scores.append(found.means[:, 0] @ contrasts / np.sqrt(variances))
    spread = np.std(scores, axis=0)
    assert 0.7 < spread.min() <= spread.max() < 1.1


@pytest.mark.parametrize("n_labels", [4, 60])
def test_the_robust_noise_holds_the_sample_covariance_of_values_and_slopes(n_labels):
    table = np.random.default_rng(0).normal(size=(n_labels, 24)).cumsum(axis=1)
    X, labels = np.tile(POINTS, n_labels)[:, None], np.repeat(range(n_labels), 12)
    y, gradients = table.reshape(-1, 2).T
    found = estimate(
        X, y, "auto", {"flexible": True}, gradients=gradients, replication=labels
    )
    sample = np.cov(table.T) / n_labels * (1 + 3 / (n_labels - 1))
    rest = found.robust.dense() - sample
    assert np.linalg.eigvalsh(rest).min() > -1e-8
    own = np.var(table, axis=0, ddof=1) / n_labels
    lacking = np.maximum(
        found.variances.ravel() - own, found.variances.ravel() / n_labels
    )
    assert_allclose(rest.diagonal(), lacking, rtol=1e-6)


def test_a_flexible_fit_is_not_offered_the_common_error():
    X, y, labels = shared_runs(10)
    found = estimate(X, y, options={"flexible": True}, replication=labels)
    assert not found.noise.is_shared
    assert (found.noise.variances < 0.3 * found.variances).all()


def test_stated_variances_keep_their_size_and_gain_the_correlation():
    X, y, labels = shared_runs(20)
    matrix = estimate(X, y, noise_variance=5.0, replication=labels).noise.dense()
    assert_allclose(matrix.diagonal(), 5 / 20)
    assert_allclose(matrix * 20 / 5, CORRELATION, atol=0.25)


def test_single_runs_share_an_offset():
    rng = np.random.default_rng(0)
    X, labels = rng.random((300, 1)), rng.integers(30, size=300)
    y = 4 * X[:, 0] ** 2 + rng.normal(size=30)[labels] + rng.normal(0, 0.5, 300)
    matrix = estimate(X, y, replication=labels).noise.dense()
    labels = labels[X[:, 0].argsort()]
    expected = 0.8 * (labels[:, None] == labels) + 0.2 * np.eye(300)
    assert_allclose(matrix / matrix[0, 0], expected, atol=0.1)


@pytest.mark.parametrize("labels", [np.zeros(60), np.arange(60)])
def test_labels_that_tell_no_runs_apart_or_join_none_change_nothing(labels):
    X, y, _ = shared_runs(5)
    assert_allclose(
        estimate(X, y, replication=labels).noise.dense(), estimate(X, y).noise.dense()
    )


def test_labels_never_cost_a_matrix_of_rows():
    X, y, labels = shared_runs(5000, kept=0.999)
    tracemalloc.start()
    estimate(X, y, replication=labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * len(y)


def test_labels_and_a_stated_covariance_are_refused_together():
    X, y, labels = shared_runs(2)
    with pytest.raises(ValueError, match="at most one.*noise_covariance and replicat"):
        estimate(X, y, noise_covariance=np.eye(24), replication=labels)
