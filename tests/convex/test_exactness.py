"""Every solver against the plain quadratic program, and the pairs at larger sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import cg

from sklearn_shape import ConvexRegressor
from sklearn_shape.convex import _path
from sklearn_shape.convex import _reduced_system as _newton
from tests.convex._cases import (
    NOISES,
    assert_optimal,
    awkward_designs,
    random_noise,
    random_options,
)
from tests.convex._reference import (
    Program,
    bowl,
    bowl_on_grid,
    worst_violation,
)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("d", [1, 2, 4])
def test_every_option_reaches_the_all_pairs_optimum(d, noise, seed):
    rng = np.random.default_rng([d, NOISES.index(noise), seed])
    X, y = bowl(rng.integers(3, 40), d, seed=rng)
    model = ConvexRegressor(**random_options(d, rng))
    assert_optimal(model, X, y, **random_noise(noise, X, rng))


@pytest.mark.parametrize("d", [1, 2, 5])
def test_a_hundred_points_reach_the_optimum_by_the_sparse_factorisation(d, monkeypatch):
    monkeypatch.setattr(_newton, "_MAX_DENSE_POINTS", 0)
    assert_optimal(ConvexRegressor(), *bowl(100, d))


@pytest.mark.parametrize("noise", ["none", "weights", "exact", "gradients"])
@pytest.mark.parametrize("d", [2, 4])
def test_steps_by_conjugate_gradients_lead_to_the_same_optimum(d, noise, monkeypatch):
    outcomes = []

    def recorded(*arguments, **options):
        outcomes.append(cg(*arguments, **options))
        return outcomes[-1]

    monkeypatch.setattr(_newton, "_MAX_DENSE_POINTS", 0)
    monkeypatch.setattr(_path, "_patience", lambda n, d: 100)
    monkeypatch.setattr(_newton, "cg", recorded)
    rng = np.random.default_rng([d, NOISES.index(noise)])
    X, y = bowl(60, d, seed=rng)
    assert_optimal(ConvexRegressor(), X, y, **random_noise(noise, X, rng))
    assert sum(not unfinished for _, unfinished in outcomes) >= 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", NOISES[:-1])
@pytest.mark.parametrize(
    ("shape", "share"), [((6, 7), 1), ((6, 7), 0.8), ((3, 4, 3), 1)]
)
def test_the_coordinatewise_fit_reaches_its_optimum(shape, share, noise, seed):
    rng = np.random.default_rng([len(shape), NOISES.index(noise), seed])
    X, y = bowl_on_grid(shape, seed=rng)
    kept = rng.random(len(X)) < share
    options = random_options(len(shape), rng) | {"slope_penalty": 0.0}
    model = ConvexRegressor(coordinatewise=True, **options)
    arguments = random_noise(noise, X[kept], rng)
    model.fit(X[kept], y[kept], **arguments)
    program = Program(model, X[kept], y[kept], **arguments)
    # The empty cells are points of the program too, with no weight.
    program = program.with_unobserved(X[~kept])
    best = program.solve()
    ours = best.copy()
    ours[:, 0] = model.predict(program.X)
    assert_allclose(program.objective(ours), program.objective(best), rtol=1e-6)


@pytest.mark.parametrize("name", awkward_designs())
def test_awkward_designs_are_ordinary_inputs(name):
    assert_optimal(ConvexRegressor(), *awkward_designs()[name])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_heavy_ties_are_fitted_as_their_weighted_means(d):
    X, y = bowl(5000, d)
    X = np.round(X * (4 - d))
    points, labels, counts = np.unique(
        X, axis=0, return_inverse=True, return_counts=True
    )
    means = np.bincount(labels.ravel(), y) / counts
    model = ConvexRegressor().fit(X, y)
    best = Program(model, points, means, sample_weight=counts).solve()
    assert_allclose(model.predict(points), best[:, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("n", "d", "options"),
    [
        (3000, 1, {}),
        (1200, 2, {}),
        (600, 5, {}),
        (600, 3, {"shape": "concave", "increasing": [True, None, False]}),
        (600, 2, {"max_slope": 1.0, "slope_penalty": 0.01}),
    ],
)
def test_no_pair_is_violated_at_sizes_beyond_the_reference(n, d, options):
    X, y = bowl(n, d)
    model = ConvexRegressor(**options).fit(X, y)
    assert model.kkt_residual_ <= model.tol
    assert worst_violation(model, X) <= model.tol * y.std()
    if not options:
        # A projection on a cone that holds all planes leaves a residual orthogonal to
        # the fit and to the planes, and at an obtuse angle to any other member.
        residuals = y - model.predict(X)
        members = np.column_stack([np.ones(n), X, model.predict(X)])
        assert_allclose(residuals @ members / n, 0, atol=1e-7)
        hinges = np.maximum(np.random.default_rng(0).normal(size=(500, d)) @ X.T, 0.3)
        assert (hinges @ residuals).max() / n < 1e-7


def test_unobserved_slopes_have_the_least_norm():
    X, y = bowl(30, 3)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    model = ConvexRegressor().fit(X, y)
    values = model.predict(X)
    # Only the pairs that bind may hold a slope away from zero.
    for x, value, slope in zip(X, values, model.predict_gradient(X), strict=True):
        binding = (x - X)[values - value - (X - x) @ slope < 1e-6]
        forces = lsq_linear(binding.T, slope, bounds=(0, np.inf), tol=1e-14).x
        assert_allclose(forces @ binding, slope, atol=1e-5)
