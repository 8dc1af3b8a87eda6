"""ConvexRegressor as a user meets it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from sklearn_shape import ConvexRegressor
from tests.convex._reference import Program, bowl, bowl_on_grid


def queries(d, n=300, reach=1.5, seed=1):
    return np.random.default_rng(seed).uniform(-reach, reach, (n, d))


@pytest.mark.parametrize("interpolation", ["max_affine", "hull"])
@pytest.mark.parametrize("d", [1, 2, 4])
def test_predictions_at_the_training_rows_are_the_fitted_values(d, interpolation):
    X, y = bowl(30, d)
    model = ConvexRegressor(interpolation=interpolation).fit(X, y)
    assert_allclose(model.predict(X), Program(model, X, y).solve()[:, 0], atol=2e-5)


@pytest.mark.parametrize("with_gradients", [False, True])
@pytest.mark.parametrize("penalty", [0, 0.01])
@pytest.mark.parametrize("d", [1, 3])
def test_other_units_give_the_same_fit_rescaled(d, penalty, with_gradients):
    X, y = bowl(60, d)
    slopes = 2 * X + np.random.default_rng(1).normal(size=X.shape)
    units, at = np.array([1e6, 1, 1e-3])[:d], queries(d, reach=1)
    model = ConvexRegressor(slope_penalty=penalty)
    model.fit(X, y, gradients=slopes if with_gradients else None)
    expected = model.predict(at)
    gradients = slopes * 1e-6 / units if with_gradients else None
    model.fit(X * units + 50, y * 1e-6, gradients=gradients)
    assert_allclose(model.predict(at * units + 50) * 1e6, expected, atol=1e-4)


def test_cross_validation_scores_are_finite_outside_the_hull():
    X, y = bowl(60, 2)
    order = np.argsort(X[:, 0])
    assert np.isfinite(cross_val_score(ConvexRegressor(), X[order], y[order])).all()


def test_a_grid_search_on_a_data_frame_finds_that_a_penalty_helps():
    X, y = bowl(120, 3)
    table = pd.DataFrame(X * [1, 100, 0.01], columns=["a", "b", "c"])
    search = GridSearchCV(ConvexRegressor(), {"slope_penalty": [0, 0.1, 100]})
    assert search.fit(table, y).best_params_ == {"slope_penalty": 0.1}


@pytest.mark.parametrize(("n", "d"), [(20, 1), (5000, 1), (40, 2), (700, 3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_constraints_hold_between_and_beyond_the_points(n, d, sign):
    X, y = bowl(n, d)
    model = ConvexRegressor(
        shape="convex" if sign == 1 else "concave",
        increasing=[sign == 1] + [None] * (d - 1),
        max_slope=1.5,
    ).fit(X, sign * y)
    first, second = queries(d), queries(d, seed=2)
    values, slopes = sign * model.predict(first), sign * model.predict_gradient(first)
    tangents = values + ((second - first) * slopes).sum(axis=1)
    assert (sign * model.predict(second) - tangents).min() > -1e-7
    assert slopes[:, 0].min() >= 0
    assert np.abs(slopes).max() <= 1.5 + 1e-12


def test_one_column_is_interpolated_linearly_and_its_end_pieces_go_on():
    model = ConvexRegressor().fit([[0], [1], [3]], [2, 0, 1])
    assert_allclose(model.predict([[-1], [0.5], [2], [5]]), [4, 1, 0.5, 2])


@pytest.mark.parametrize("d", [1, 2, 4])
def test_the_hull_is_the_largest_convex_interpolant(d):
    X, y = bowl(40, d)
    model = ConvexRegressor(interpolation="hull").fit(X, y)
    at, values = queries(d, n=30, reach=1.1 if d < 4 else 0.7), model.predict(X)
    rows = np.vstack([X.T, np.ones(len(X))])
    programs = [linprog(values, A_eq=rows, b_eq=[*x, 1]) for x in at]
    expected = np.array([p.fun if p.success else np.inf for p in programs])
    assert 0 < np.isinf(expected).sum() < len(at)
    assert_allclose(model.predict(at), expected, atol=1e-7)
    assert np.array_equal(
        np.isnan(model.predict_gradient(at)[:, 0]), np.isinf(expected)
    )
    assert (ConvexRegressor().fit(X, y).predict(at) <= expected + 1e-7).all()
    concave = ConvexRegressor(shape="concave", interpolation="hull").fit(X, -y)
    assert_allclose(concave.predict(at), -expected, atol=1e-7)


def test_the_hull_keeps_the_bounds_on_the_slopes():
    X, y = bowl(40, 2)
    model = ConvexRegressor(interpolation="hull", increasing=True, max_slope=1)
    slopes = model.fit(X, y).predict_gradient(queries(2, reach=0.9))
    assert np.nanmin(slopes) > -1e-8
    assert np.nanmax(slopes) < 1 + 1e-8


@pytest.mark.parametrize("share", [1, 0.7])
def test_the_coordinatewise_fit_is_convex_along_every_axis_line(share):
    X, y = bowl_on_grid((7, 6, 4))
    kept = np.random.default_rng(0).random(len(X)) < share
    model = ConvexRegressor(coordinatewise=True).fit(X[kept], y[kept])
    at = queries(3)
    for step in 0.2 * np.eye(3):
        bends = model.predict(at + step) + model.predict(at - step)
        assert (bends - 2 * model.predict(at)).min() > -1e-6
        rise = model.predict(at + 1e-6 * step) - model.predict(at)
        assert_allclose(model.predict_gradient(at) @ step, rise * 1e6, atol=1e-6)


def test_the_coordinatewise_fit_keeps_a_saddle_that_the_full_fit_flattens():
    X = bowl_on_grid((5, 5))[0]
    y = X.prod(axis=1)
    assert ConvexRegressor(coordinatewise=True).fit(X, y).score(X, y) > 1 - 1e-8
    assert ConvexRegressor().fit(X, y).score(X, y) < 0.9


def test_the_coordinatewise_fit_survives_the_gaps_of_cross_validation():
    folds = KFold(shuffle=True, random_state=0)
    model = ConvexRegressor(coordinatewise=True)
    assert cross_val_score(model, *bowl_on_grid((9, 9), 0.05), cv=folds).min() > 0.9


@pytest.mark.parametrize("replications", [1, 4])
@pytest.mark.parametrize("d", [1, 3])
def test_gradients_of_unknown_noise_lower_the_held_out_error(d, replications):
    rng = np.random.default_rng(0)
    X = np.repeat(bowl(60, d)[0], replications, axis=0)
    y = np.square(X).sum(axis=1) + rng.normal(size=len(X))
    gradients = 2 * X + 0.3 * rng.normal(size=X.shape)
    at = queries(d, reach=0.9)
    plain, informed = (
        np.var(ConvexRegressor().fit(X, y, gradients=g).predict(at) - (at**2).sum(1))
        for g in (None, gradients)
    )
    assert informed < plain / 2


def test_exact_gradients_and_values_are_met():
    X, y = bowl(25, 2, noise=0)
    joint = np.zeros((25, 3, 3))
    model = ConvexRegressor().fit(X, y, gradients=2 * X, joint_covariance=joint)
    assert_allclose(model.predict(X), y, atol=1e-6)
    assert_allclose(model.predict_gradient(X), 2 * X, atol=1e-6)


def test_an_exact_row_that_is_missed_beside_huge_ones_is_reported():
    y = [1e9, 1.0, 2.0, 1.0, 1e9]
    with pytest.warns(UserWarning, match="misses . of the 5 rows whose noise is zero"):
        ConvexRegressor().fit(np.arange(5.0)[:, None], y, noise_variance=0)


def test_one_point_gives_a_constant_or_its_tangent():
    assert_allclose(ConvexRegressor().fit([[1, 2]], [5]).predict([[0, 0]]), 5)
    model = ConvexRegressor().fit([[1, 2]], [5], gradients=[[1, -1]])
    assert_allclose(model.predict([[0, 0]]), 6, atol=1e-6)


def test_directions_and_limits_go_by_column_name():
    X, y = bowl(40, 2)
    table = pd.DataFrame(X, columns=["a", "b"])
    named = ConvexRegressor(increasing={"b": False}, max_slope={"a": 0.5}).fit(table, y)
    listed = ConvexRegressor(increasing=[None, False], max_slope=[0.5, None]).fit(X, y)
    assert_allclose(named.predict(table), listed.predict(X))


@pytest.mark.parametrize("d", [1, 2])
def test_running_out_of_iterations_warns_at_the_users_line(d):
    model = ConvexRegressor(max_iter=2)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        model.fit(*bowl(300, d))
    assert caught[0].filename == __file__
    assert model.n_iter_ == 2
    assert model.kkt_residual_ > model.tol


@pytest.mark.parametrize(("n", "d"), [(60, 2), (60, 4), (400, 2)])
def test_a_tolerance_below_rounding_stops_early_and_says_so(n, d):
    with pytest.warns(ConvergenceWarning, match="Raise tol"):
        model = ConvexRegressor(tol=1e-18).fit(*bowl(n, d))
    assert model.n_iter_ < model.max_iter / 2
    assert model.kkt_residual_ < 1e-10


@pytest.mark.parametrize("verbose", [False, True])
def test_the_progress_bar_shows_only_if_asked(verbose, capsys):
    ConvexRegressor(verbose=verbose).fit(*bowl(30, 2))
    assert ("100%" in capsys.readouterr().err) == verbose


@pytest.mark.parametrize(
    ("options", "problem", "arguments", "message"),
    [
        ({"coordinatewise": True}, (50, 2), {}, "on a grid.*coordinatewise=False"),
        ({}, (30_001, 2), {}, "limit is 30,000. Round X"),
        ({}, (600, 200), {}, "in 200 columns the limit is 500"),
        ({}, (30, 1), {"noise_variance": 0}, "must be met exactly"),
        ({}, (30, 2), {"noise_variance": 0}, "must be met exactly"),
        (
            {"max_slope": [1, 0]},
            (9, 2),
            {},
            "max_slope must be a finite number above 0",
        ),
        ({"max_slope": [1]}, (9, 2), {}, "max_slope has 1 entries"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, problem, arguments, message):
    with pytest.raises(ValueError, match=message):
        ConvexRegressor(**options).fit(*bowl(*problem), **arguments)


@pytest.mark.parametrize(("n", "d"), [(30, 1), (60, 2), (600, 2)])
def test_the_duality_gap_is_a_part_of_the_residual(n, d):
    model = ConvexRegressor(tol=1e-3).fit(*bowl(n, d))
    assert 0 <= model.duality_gap_ <= model.kkt_residual_ <= 1e-3
    assert (model.duality_gap_ > 0) == (d > 1)
