import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.isotonic import IsotonicRegression

from sklearn_shape import IsotonicGLS, isotonic_gls
from sklearn_shape.isotonic import _correlated
from tests.isotonic._reference import (
    DESIGNS,
    all_pairs,
    full_grid,
    random_covariance,
    reference_fit,
)

NOISES = ["none", "weights", "variances", "exact rows", "covariance", "exact and full"]


def random_noise(rng, kind, size):
    """Return fit's arguments, and the covariance and the rows that they imply."""
    weights = np.ones(size)
    if kind != "none":
        weights = rng.uniform(0.2, 3, size) * (rng.random(size) < 0.85)
    arguments = {"sample_weight": weights}
    noisy = rng.random(size) < 0.85 if kind.startswith("exact") else np.ones(size)
    covariance = np.eye(size)
    if kind in ("variances", "exact rows"):
        arguments["noise_variance"] = 10 ** rng.uniform(-1, 1, size) * noisy
        covariance = np.diag(arguments["noise_variance"])
    elif kind in ("covariance", "exact and full"):
        covariance = random_covariance(rng, size) * np.outer(noisy, noisy)
        arguments["noise_covariance"] = covariance
    kept = weights > 0
    roots = np.sqrt(weights[kept])
    return arguments, covariance[kept][:, kept] / np.outer(roots, roots), kept


def random_responses(rng, truth, covariance, kept):
    """Return y, in which exact rows are true, and bounds that let them stay."""
    exact = np.zeros(len(truth), dtype=bool)
    exact[kept] = np.diag(covariance) == 0
    y = truth + rng.choice([0.2, 1, 5]) * rng.normal(size=len(truth)) * ~exact
    low, high = np.quantile(truth, [0.3, 0.7])
    bounds = {
        "y_min": truth[exact].min(initial=low),
        "y_max": truth[exact].max(initial=high),
    }
    return y, {name: bound for name, bound in bounds.items() if rng.random() < 0.4}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("design", DESIGNS)
def test_fit_agrees_with_a_plain_qp(design, noise):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        rising = DESIGNS[design](rng)
        increasing = rng.random(rising.shape[1]) < 0.6
        X = np.where(increasing, rising, -rising)
        arguments, covariance, kept = random_noise(rng, noise, len(X))
        y, bounds = random_responses(rng, rising.mean(axis=1), covariance, kept)

        model = IsotonicGLS(increasing=list(increasing), **bounds).fit(
            X, y, **arguments
        )

        edges = all_pairs(rising[kept])
        fitted = model.predict(X[kept])
        expected = reference_fit(y[kept], covariance, edges, **bounds)
        assert_allclose(fitted, expected, rtol=0, atol=1e-7 * y.std())
        assert (fitted[edges[:, 0]] <= fitted[edges[:, 1]]).all()
        assert model.kkt_residual_ < 1e-9


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("density", [0.0, 0.03, 0.1, 0.5])
def test_any_acyclic_order_agrees_with_a_plain_qp(density, noise):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        heights = rng.normal(size=30)
        related = (heights[:, None] < heights) & (rng.random((30, 30)) < density)
        edges = np.tile(np.argwhere(related), (2, 1))
        arguments, covariance, kept = random_noise(rng, noise, 30)
        y, bounds = random_responses(rng, heights, covariance, kept)

        fitted = isotonic_gls(y, edges, **arguments, **bounds)

        for _ in range(5):
            related |= related @ related
        implied = np.argwhere(related[kept][:, kept])
        expected = reference_fit(y[kept], covariance, implied, **bounds)
        assert_allclose(fitted[kept], expected, rtol=0, atol=1e-7 * y.std())
        assert (fitted[edges[:, 0]] <= fitted[edges[:, 1]]).all()


@pytest.mark.parametrize("design", DESIGNS)
def test_tied_responses_and_equal_correlations_do_not_stall_the_solver(design):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = DESIGNS[design](rng)
        y = rng.integers(3, size=len(X)).astype(float)
        covariance = 0.1 * np.eye(len(X)) + 0.9
        model = IsotonicGLS(y_min=1).fit(X, y, noise_covariance=covariance)
        expected = reference_fit(y, covariance, all_pairs(X), y_min=1)
        assert_allclose(model.predict(X), expected, atol=1e-8)


def test_one_column_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.integers(3000, size=(5000, 1)) / 3000
    y, weights = x[:, 0] + rng.normal(size=5000), rng.uniform(0.1, 2, 5000)
    queries = rng.uniform(-0.2, 1.2, (500, 1))
    options = {"y_min": 0.2, "y_max": 0.9}
    theirs = IsotonicRegression(out_of_bounds="clip", **options).fit(x, y, weights)
    ours = IsotonicGLS(**options).fit(x, y, weights)
    assert_allclose(ours.predict(queries), theirs.predict(queries), atol=1e-12)


@pytest.mark.parametrize("noise", [0.0, 0.05, 1.0])
def test_staircase_and_minimum_cut_agree_on_thousands_of_points(noise):
    """More than 64² ranks take the staircase's tree of bits to a third level."""
    rng = np.random.default_rng(0)
    X = rng.random((5000, 2))
    y = X.sum(axis=1) + noise * rng.normal(size=len(X))
    by_staircase = IsotonicGLS().fit(X, y).predict(X)
    repeated = X[:, [0, 1, 1]]
    by_cut = IsotonicGLS().fit(repeated, y).predict(repeated)
    assert_allclose(by_staircase, by_cut, atol=1e-11)


def test_a_diagonal_covariance_gives_the_weighted_fit():
    rng = np.random.default_rng(0)
    X = rng.random((400, 3))
    y, variances = X.sum(axis=1) + rng.normal(size=400), rng.uniform(0.1, 3, 400)
    full = IsotonicGLS().fit(X, y, noise_covariance=np.diag(variances))
    weighted = IsotonicGLS().fit(X, y, noise_variance=variances)
    assert_allclose(full.fitted_values_, weighted.fitted_values_, atol=1e-11)


@pytest.mark.parametrize("columns", [1, 2, 3])
def test_a_very_heavy_row_does_not_hide_the_others(columns):
    X = full_grid(*[3] * columns)
    y = X.sum(axis=1)
    for heavy in (0, len(X) // 2, -1):
        weights = np.ones(len(X))
        weights[heavy] = 1e30
        assert_allclose(IsotonicGLS().fit(X, y, weights).predict(X), y, atol=1e-12)


@pytest.mark.parametrize("design", DESIGNS)
def test_monotone_data_come_back_unchanged(design):
    X = DESIGNS[design](np.random.default_rng(0))
    y = np.exp(X.mean(axis=1))
    assert_allclose(IsotonicGLS().fit(X, y).predict(X), y, rtol=1e-13)
    assert_array_equal(IsotonicGLS().fit(X, np.full(len(X), 0.1)).predict(X + 1), 0.1)


def test_two_correlated_points_pool_outside_their_range():
    first, second, between = 1.0, 9.0, 2.0
    fitted = isotonic_gls([3, 1], [(0, 1)], None, [[first, between], [between, second]])
    pooled = ((second - between) * 3 + (first - between) * 1) / (10 - 2 * between)
    assert pooled > 3
    assert_allclose(fitted, pooled)


def test_a_bound_moves_correlated_neighbours_too():
    fitted = isotonic_gls([-1, 1], [(0, 1)], None, [[1, 0.5], [0.5, 1]], y_min=0)
    assert_allclose(fitted, [0, 1.5])


def test_running_out_of_rounds_warns(monkeypatch):
    rng = np.random.default_rng(0)
    X, y = full_grid(30), rng.normal(size=30)
    monkeypatch.setattr(_correlated, "MAX_ROUNDS", 1)
    with pytest.warns(ConvergenceWarning, match="may not be optimal"):
        model = IsotonicGLS().fit(X, y, noise_covariance=random_covariance(rng, 30))
    assert model.kkt_residual_ > 1e-3
    assert (np.diff(model.fitted_values_) >= 0).all()
