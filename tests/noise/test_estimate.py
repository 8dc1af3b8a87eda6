"""The noise of independent runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape.noise import _smoother
from sklearn_shape.numerics import matern
from tests.noise._runs import estimate

GRID = np.linspace(0, 1, 30)
DEVIATIONS = np.exp(3 * GRID)


def runs(table):
    """Turn a table of points by replications into X and y."""
    return np.repeat(GRID, table.shape[1])[:, None], table.ravel()


def normal_table(n_runs, seed=0):
    return DEVIATIONS[:, None] * np.random.default_rng(seed).normal(size=(30, n_runs))


@pytest.mark.parametrize("n_runs", [2, 3, 10])
def test_smoothing_beats_both_the_own_and_the_pooled_variances(n_runs):
    def error(method):
        found = [estimate(*runs(normal_table(n_runs, s)), method) for s in range(8)]
        ratios = [each.variances[:, 0] * n_runs / DEVIATIONS**2 for each in found]
        return np.mean(np.log(ratios) ** 2)

    assert error("auto") < min(error("pointwise"), error("pooled")) / 4


@pytest.mark.parametrize("flexible", [False, True])
def test_more_runs_bring_the_pointwise_covariance(flexible):
    rng, gaps = np.random.default_rng(0), []
    erratic = DEVIATIONS * np.exp(0.5 * rng.normal(size=30))
    for n_runs in (10, 100, 10_000):
        shocks = rng.exponential(size=(2, 30, n_runs))
        X, y = runs(erratic[:, None] * shocks[0])
        gradients = (GRID[:, None] * shocks[0] + shocks[1]).ravel()
        ours, own = (
            estimate(X, y, method, {"flexible": flexible}, gradients=gradients)
            for method in ("auto", "pointwise")
        )
        ratios = np.linalg.eigvals(np.linalg.solve(own.noise.blocks, ours.noise.blocks))
        gaps.append(np.abs(np.log(ratios)).mean())
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 0.005


def test_a_points_weight_does_not_follow_its_own_error():
    table = np.random.default_rng(0).exponential(size=(30, 10))
    correlations = [
        np.corrcoef(estimate(*runs(table), method).variances[:, 0], table.mean(1))[0, 1]
        for method in ("auto", "pointwise")
    ]
    assert correlations[0] < 0.2 < 0.6 < correlations[1]


def test_runs_that_agree_by_chance_are_not_exact():
    table = 1.0 * (np.random.default_rng(0).random((30, 10)) < 0.08)
    assert (table.std(axis=1) == 0).sum() > 10
    X, y = runs(normal_table(10))
    for found, column in [
        (estimate(*runs(table)), 0),
        (estimate(X, y, gradients=table.ravel()), 1),
    ]:
        ratios = found.variances[:, column] / (0.08 * 0.92 / 10)
        assert 0.2 < ratios.min() < ratios.max() < 3


def test_a_region_that_never_varies_tends_to_exact():
    found = estimate(*runs(normal_table(5000) * (GRID > 0.5)[:, None])).variances[:, 0]
    assert 0 < found[:15].max() < 0.01 * found[15:].min()


def test_a_slope_that_never_varies_anywhere_is_unknown_not_exact():
    X, y = runs(normal_table(5))
    found = estimate(X, y, gradients=np.sin(9 * X))
    assert found.is_unknown.tolist() == [False, True]
    assert (found.variances > 0).all()


def test_two_runs_a_point_give_definite_covariances_near_the_truth():
    truth = np.array([[1.0, 1.2, 0.0], [1.2, 4.0, 0.0], [0.0, 0.0, 9.0]])
    rng = np.random.default_rng(0)
    outputs = rng.multivariate_normal(np.zeros(3), truth, 400)
    X = np.repeat(rng.random((200, 2)), 2, axis=0)
    blocks = 2 * estimate(X, outputs[:, 0], gradients=outputs[:, 1:]).noise.blocks
    assert np.linalg.eigvalsh(blocks).min() > 0.1
    assert np.mean((blocks - truth) ** 2) < 0.6


def test_only_skewed_noise_is_tempered_and_less_with_more_runs():
    def kept_span(table):
        found = estimate(*runs(table), options={"flexible": True})
        logs = np.log([found.noise.variances, found.variances])[:, :, 0]
        return np.divide(*np.ptp(logs, axis=1))

    skewed = DEVIATIONS[:, None] * np.random.default_rng(0).exponential(size=(30, 50))
    assert 0 < kept_span(skewed[:, :10]) < kept_span(skewed) < 1
    assert kept_span(skewed[:, :10]) < 0.9 < kept_span(normal_table(10))


def test_a_point_that_is_truly_noisier_than_its_neighbours_is_believed():
    deviations = np.where(np.arange(30) % 4, 1.0, 5.0)
    table = deviations[:, None] * np.random.default_rng(0).normal(size=(30, 20))
    ratios = estimate(*runs(table)).variances[:, 0] * 20 / deviations**2
    assert 0.3 < ratios.min() < ratios.max() < 3


def test_one_wild_run_leaves_the_other_points_noise_alone():
    table = np.random.default_rng(0).exponential(size=(30, 10))
    before = estimate(*runs(table)).variances[:, 0]
    table[7, 0] = 300
    assert np.median(estimate(*runs(table)).variances[:, 0] / before) < 3


def test_a_stated_variance_is_kept_with_the_estimated_correlation():
    shocks = np.random.default_rng(0).normal(size=(2, 600))
    X, gradients = np.repeat(GRID, 20)[:, None], 0.8 * shocks[0] + 0.6 * shocks[1]
    blocks = estimate(X, shocks[0], gradients=gradients, noise_variance=4).noise.blocks
    assert_allclose(blocks[:, 0, 0], 4 / 20)
    correlations = blocks[:, 0, 1] / np.sqrt(blocks[:, 0, 0] * blocks[:, 1, 1])
    assert_allclose(correlations, 0.8, atol=0.06)


@pytest.mark.parametrize(("unknown", "expected"), [("guess", 0.09), ("learn", 0.0)])
def test_single_runs_are_judged_by_their_neighbours_or_left_open(unknown, expected):
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    found = estimate(X, rng.normal(5 * X[:, 0] ** 2, 0.3), options={"unknown": unknown})
    assert found.is_unknown.all()
    assert_allclose(found.variances, expected, rtol=0.2)


def test_the_smoother_equals_a_dense_process_refitted_without_each_point(monkeypatch):
    monkeypatch.setattr(_smoother, "_LENGTH", 0.3)
    monkeypatch.setattr(_smoother, "_PLANE_SIZE", 3.0)
    monkeypatch.setattr(_smoother, "_SIZES", np.array([2.0]))
    rng = np.random.default_rng(0)
    points, targets, precisions = rng.random((12, 1)), rng.random(12), rng.random(12)
    kernel = 2 * (matern(np.abs(points - points.T) / 0.3) + 9 * points * points.T) + 1e7
    inverse = np.linalg.inv(kernel + np.diag(precisions.mean() / precisions))
    expected = targets - inverse @ targets / inverse.diagonal()
    found = _smoother.Smoother(points).held_out(targets, precisions)
    assert_allclose(found, expected, atol=1e-5)
