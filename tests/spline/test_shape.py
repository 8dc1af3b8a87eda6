"""The shape holds everywhere, and the fit is the optimum of its quadratic program."""

from itertools import product

import clarabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape import ShapeSplineRegressor
from sklearn_shape.spline import _mode, _qp
from sklearn_shape.spline._shape import constrained_mode
from tests.spline._checks import assert_has_shape

pytestmark = pytest.mark.filterwarnings("ignore:The data contradict the declared shape")

SHAPES = [
    ("auto", [True, False, True], [None] * 3),
    ("log", [True, None, False], [None, "convex", "convex"]),
    ("identity", [True, False, None], ["concave", "concave", "convex"]),
    ("identity", [True, True, False], ["convex", None, "convex"]),
]


def table(seed, contradicted, n_rows=150):
    """Return a uniform, a skewed and a coarse column, and a y with interactions."""
    rng = np.random.default_rng(seed)
    a, b, c = X = rng.uniform(size=(3, n_rows))
    mean = 1.5 * a * (2 - b) + c * a - b
    if contradicted:
        mean = np.sin(7 * a * c) + 2 * (b - 0.5) * (a - 0.3) - a
    y = np.exp(mean + 0.1 * rng.normal(size=n_rows))
    return np.column_stack([X[0], np.exp(4 * X[1]), np.round(3 * X[2])]), y


@pytest.mark.parametrize(
    ("seed", "contradicted"), [(0, True), (1, False), (1, True), (2, True), (3, False)]
)
def test_the_shape_holds_near_and_far(seed, contradicted):
    link, increasing, curvature = SHAPES[seed]
    X, y = table(seed, contradicted)
    model = ShapeSplineRegressor(increasing=increasing, curvature=curvature, link=link)
    model.fit(X, y)
    assert len(model.interactions_) == 3
    assert_has_shape(model.predict, model, X, 1e-7 * y.std())


def test_a_solver_cut_short_warns_and_still_gives_the_shape(monkeypatch):
    monkeypatch.setattr(_qp, "_MAX_ITERATIONS", 1)
    _, increasing, curvature = SHAPES[2]
    X, y = table(0, contradicted=True)
    model = ShapeSplineRegressor(increasing=increasing, curvature=curvature)
    with pytest.warns(ConvergenceWarning, match="has the required shape"):
        model.fit(X, y)
    assert_has_shape(model.predict, model, X, 1e-7 * y.std(), 5000)


def every_constraint(basis, shape):
    """List the constraint of every choice of corners, from SciPy's derivatives."""
    rows = []
    for j, margin in enumerate(basis.margins):
        spline = BSpline(margin.knots, np.eye(margin.size), margin.degree)
        forms = [
            sign * spline.derivative(order).c[: margin.size - order]
            for order, sign in [(1, shape.directions[j]), (2, shape.curvatures[j])]
            if sign
        ]
        for form in np.vstack(forms) if forms else []:
            choices = [other.pair_functions for other in basis.margins]
            choices[j] = [form @ margin.pair_functions]
            for corners in product(*choices):
                row = np.zeros(basis.size)
                row[basis.effects[j]] = form
                factors = np.concatenate(corners)[basis.products]
                is_involved = (basis.owners == j).any(axis=1)
                row[basis.n_additive :] = factors.prod(axis=1) * is_involved
                rows.append(row)
    return np.array(rows)


@pytest.mark.parametrize("curvature", [None, ["concave", None, None]])
def test_with_fixed_variances_the_fit_is_that_of_a_plain_program(
    curvature, monkeypatch
):
    calls = []
    monkeypatch.setattr(
        _mode, "constrained_mode", lambda *a: calls.append(a) or constrained_mode(*a)
    )
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (120, 3)) * [4, 3, 2] // 1
    y = np.sin(X[:, 0] * X[:, 1]) + X[:, 0] - X[:, 1] * (X[:, 2] - 0.3)
    y += 0.2 * rng.normal(size=120)
    model = ShapeSplineRegressor(
        increasing=[True, False, True], curvature=curvature, link="identity"
    ).fit(X, y)

    ((shape, posterior, *_),) = calls
    basis, equations = posterior.prior.basis, posterior.equations
    root = posterior.from_white(np.eye(len(posterior.precision)))
    precision = np.eye(root.shape[1]) + root.T @ equations.gram @ root / posterior.scale
    rows = every_constraint(basis, shape) @ root
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs = False, 1e-12, 1e-12
    white = (
        clarabel.DefaultSolver(
            sparse.csc_matrix(np.triu(precision)),
            -root.T @ equations.moments / posterior.scale,
            sparse.csc_matrix(-rows),
            np.zeros(len(rows)),
            [clarabel.NonnegativeConeT(len(rows))],
            settings,
        )
        .solve()
        .x
    )
    terms = basis.matrix(model._x_units.apply(X))[:, 0]
    expected = model._y_units.invert(terms @ root @ white)
    expected += y.mean() - expected.mean()
    assert_allclose(model.predict(X), expected, atol=1e-5 * y.std())
    free = model._y_units.invert(terms @ posterior.mean)
    assert np.abs(free - expected).max() > 0.1 * y.std()


@pytest.mark.parametrize("link", ["identity", "log"])
def test_data_that_only_fall_give_a_rising_fit_no_slope(link):
    x = np.linspace(0, 1, 60)[:, None]
    y = 3 - 2 * x[:, 0]
    model = ShapeSplineRegressor(increasing=True, link=link)
    assert_allclose(model.fit(x, y, noise_variance=0.01).predict(x), 2, atol=5e-3)


def test_bounds_hold_with_the_shape_and_flatten_the_gradient():
    x = np.linspace(0, 1, 40)[:, None]
    model = ShapeSplineRegressor(increasing=True, curvature="concave", y_max=0.8)
    model.fit(x, np.sqrt(x[:, 0]))
    grid = np.linspace(-2, 3, 500)[:, None]
    assert model.predict(grid).max() == model.predict_interval(grid).max() == 0.8
    assert np.diff(model.predict(grid), 2).max() < 1e-9
    assert_allclose(model.predict_gradient([[0.25], [0.9]]), [[1], [0]], atol=0.05)
