import pickle
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV

from sklearn_shape import DesignPointKFold, DiGARRegressor
from sklearn_shape.digar import _by_output
from tests.digar._reference import coefficients, noisy_polynomial

WEIGHTINGS = ["auto", "fixed", "variance", "mle", "gls"]


@pytest.mark.parametrize("weighting", ["auto", "variance", "mle", "gls"])
@pytest.mark.parametrize("noise", [None, "noise_variance", "joint_covariance"])
@pytest.mark.parametrize("extreme", [1e6, 1e60])
def test_predictions_do_not_depend_on_units(weighting, noise, extreme):
    X, y, g = noisy_polynomial(0, n_points=15, degree=3, repeats=6, missing=0.1)
    variances = np.random.default_rng(0).uniform(1, 4, len(y))

    def predictions(x_unit, y_unit, shift):
        units = y_unit / np.append(1, x_unit)
        joint = variances[:, None, None] * (np.eye(3) + 1) * np.outer(units, units)
        given = {"noise_variance": joint[:, 0, 0], "joint_covariance": joint}
        moved = (X + shift) * x_unit
        model = DiGARRegressor(degree=2, weighting=weighting).fit(
            moved,
            (y + shift) * y_unit,
            gradients=g * units[1:],
            **({noise: given[noise]} if noise else {}),
        )
        mean, std = model.predict(moved, return_std=True)
        slopes = model.predict_gradient(moved) / units[1:]
        return np.column_stack([mean / y_unit - shift, std / y_unit, slopes])

    expected = predictions(np.ones(2), 1.0, 0.0)
    changed = predictions(np.array([extreme, -1 / extreme]), 1 / extreme, 1e6)
    assert_allclose(changed, expected, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_fixed_weights_in_extreme_units_favour_one_source(unit):
    X, y, g = noisy_polynomial(1, n_features=1, degree=1)
    model = DiGARRegressor(weighting="fixed").fit(X * unit, y, gradients=g / unit)
    slope = g.mean() if unit < 1 else np.polyfit(X[:, 0], y, 1)[0]
    assert_allclose(model.coef_ * unit, [slope])
    assert_allclose(model.intercept_, y.mean() - slope * X.mean())


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_weights_equal_repeated_rows_in_any_order(weighting):
    X, y, g = noisy_polynomial(2, n_points=12, repeats=8, missing=0.1)
    rng = np.random.default_rng(0)
    counts = rng.integers(4, size=len(y))
    rows = rng.permutation(np.repeat(np.arange(len(y)), counts))
    model = DiGARRegressor(degree=2, weighting=weighting)
    weighted = model.fit(X, y, counts, gradients=g).predict(X, return_std=True)
    repeated = model.fit(X[rows], y[rows], gradients=g[rows]).predict(
        X, return_std=True
    )
    assert_allclose(weighted, repeated, rtol=1e-6)


def test_small_weights_say_only_how_precise_rows_are():
    X, y, g = noisy_polynomial(3)
    plain = DiGARRegressor(degree=2).fit(X, y, gradients=g)
    small = DiGARRegressor(degree=2).fit(X, y, np.full(len(y), 1e-6), gradients=g)
    assert_allclose(small.covariance_, plain.covariance_, rtol=1e-6)


@pytest.mark.parametrize(
    ("repeats", "rule"), [(1, "mle"), (2, "mle"), (3, "gls"), (10, "gls")]
)
def test_auto_uses_replications_when_they_are_enough(repeats, rule):
    X, y, g = noisy_polynomial(4, n_points=10, repeats=repeats)
    assert DiGARRegressor().fit(X, y, gradients=g).weighting_ == rule


def test_copied_rows_are_not_replications():
    X, y, g = noisy_polynomial(5)
    copies = np.tile(np.arange(len(y)), 5)
    model = DiGARRegressor().fit(X[copies], y[copies], gradients=g[copies])
    assert model.weighting_ == "mle"
    assert_allclose(model.coef_, DiGARRegressor().fit(X, y, gradients=g).coef_)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_a_missing_column_is_a_column_of_weight_zero(weighting):
    X, y, g = noisy_polynomial(6, n_points=10, repeats=5)
    absent = DiGARRegressor(weighting=weighting).fit(X, y, gradients=g * [1, np.nan])
    ignored = DiGARRegressor(weighting=weighting, gradient_weight=[1, 0])
    assert_allclose(absent.covariance_, ignored.fit(X, y, gradients=g).covariance_)
    assert_allclose(absent.coef_, ignored.coef_)
    assert absent.gradient_weight_[0] > absent.gradient_weight_[1] == 0


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_gradients_that_are_all_missing_change_nothing(weighting):
    X, y, g = noisy_polynomial(7)
    model = DiGARRegressor(weighting=weighting).fit(X, y, gradients=g * np.nan)
    assert_allclose(model.coef_, DiGARRegressor().fit(X, y).coef_)


@pytest.mark.parametrize("declared", [False, True])
def test_exact_gradients_set_the_slope_of_a_line_that_cannot_match_them(declared):
    X = np.repeat(np.linspace(0, 1, 7) ** 2, 5)[:, None]
    y = np.exp(X[:, 0]) + np.random.default_rng(0).normal(0, 0.3, len(X))
    joint = np.tile(np.diag([0.09, 0]), (len(X), 1, 1)) if declared else None
    model = DiGARRegressor().fit(X, y, gradients=np.exp(X), joint_covariance=joint)
    assert_allclose(model.coef_, [np.exp(X).mean()])
    assert_allclose(model.predict(X).mean(), y.mean())


@pytest.mark.parametrize(
    "noise", [{}, {"noise_variance": 0}, {"joint_covariance": np.zeros((9, 2, 2))}]
)
def test_wholly_exact_data_are_fitted_as_well_as_the_degree_allows(noise):
    X = np.linspace(1, 2, 9)[:, None]
    for degree, tolerance in [(1, 0.2), (2, 1e-9), (5, 1e-9)]:
        model = DiGARRegressor(degree=degree)
        is_missed = noise and degree == 1
        with pytest.warns(match="misses 9 of the 9") if is_missed else nullcontext():
            model.fit(X, X[:, 0] ** 2, gradients=2 * X, **noise)
        assert_allclose(model.predict(X), X[:, 0] ** 2, atol=tolerance)


@pytest.mark.parametrize("form", [lambda v: v, np.diag])
def test_an_exact_response_is_interpolated(form):
    X, y, g = noisy_polynomial(8)
    noise = form(np.append(0.0, np.ones(len(y) - 1)))
    name = "noise_variance" if noise.ndim == 1 else "noise_covariance"
    model = DiGARRegressor().fit(X, y, gradients=g, **{name: noise})
    assert_allclose(model.predict(X[:1], return_std=True), [y[:1], [0]], atol=1e-4)


def test_fewer_points_than_terms_are_enough_with_gradients():
    X, y, g = noisy_polynomial(9, n_points=4, n_features=6, degree=1)
    model = DiGARRegressor().fit(X, y, gradients=g)
    assert model.rank_ == 7
    assert np.isfinite(model.standard_errors_).all()
    assert (np.abs(model.coef_ - g.mean(axis=0)) < g.std(axis=0)).all()


def test_gradients_determine_the_slope_of_a_constant_column():
    X, y, g = noisy_polynomial(10, degree=1)
    X[:, 1] = 0.1
    assert_allclose(DiGARRegressor().fit(X, y, gradients=g).coef_[1], g[:, 1].mean())


def test_what_the_data_do_not_determine_has_an_infinite_error():
    X, y, _ = noisy_polynomial(11, degree=1)
    wide = np.column_stack([X, 273.15 + 2 * X[:, 1]])
    model, narrow = DiGARRegressor().fit(wide, y), DiGARRegressor().fit(X, y)
    assert model.rank_ == 3
    assert_allclose(model.predict(wide, True), narrow.predict(X, True))
    assert_allclose(model.standard_errors_[1], narrow.standard_errors_[1])
    assert np.isinf(model.standard_errors_[2:]).all()
    assert np.isinf(model.predict([[0, 0, 0]], return_std=True)[1]).all()


def test_an_interpolating_fit_has_unknown_errors():
    model = DiGARRegressor().fit([[0], [1]], [1, 3])
    assert_allclose(coefficients(model), [1, 2])
    assert np.isnan(model.standard_errors_).all()


@pytest.mark.parametrize("routing", [False, True])
def test_grid_search_finds_the_degree_and_uses_the_gradients(routing):
    X, y, g = noisy_polynomial(12, n_points=8, repeats=2)
    search = GridSearchCV(
        DiGARRegressor(),
        {"degree": [1, 2], "gradient_weight": [0.0, 1.0]},
        cv=DesignPointKFold(4, random_state=0),
        scoring="neg_mean_squared_error",
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        search.fit(X, y, gradients=g)
    assert search.best_params_ == {"degree": 2, "gradient_weight": 1.0}


def test_a_pickled_model_predicts_the_same():
    X, y, g = noisy_polynomial(13)
    model = DiGARRegressor(degree=2).fit(X, y, gradients=g)
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy.predict(X, True), model.predict(X, True), rtol=0)


def test_memory_does_not_grow_with_the_basis():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 6))
    y, gradients = np.sum(X**2, axis=1), 2 * X + rng.normal(size=X.shape)
    tracemalloc.start()
    DiGARRegressor(degree=3).fit(X, y, gradients=gradients).predict(X, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * (X.nbytes + y.nbytes + gradients.nbytes)


@pytest.mark.parametrize(("n_features", "degree"), [(50, 6), (20_000, 1), (2, 10**12)])
def test_an_oversized_basis_is_refused(n_features, degree):
    with pytest.raises(ValueError, match=f"degree={degree} .* Lower the degree"):
        DiGARRegressor(degree=degree).fit(np.eye(3, n_features), [1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 0}, "degree"),
        ({"degree": 1.5}, "degree"),
        ({"weighting": "ols"}, "weighting must be one of"),
        ({"gradient_weight": -1}, "gradient_weight"),
        ({"gradient_weight": np.nan}, "gradient_weight"),
        ({"gradient_weight": [1, 1, 1]}, "entries, but X has 2 feature"),
        ({"weighting": "gls"}, "needs joint_covariance, or replications"),
        ({"weighting": "variance"}, "needs joint_covariance, or replications"),
    ],
)
def test_bad_options_are_refused_and_leave_the_model_unfitted(options, message):
    X, y, g = noisy_polynomial(14)
    model = DiGARRegressor(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(X, y, gradients=g)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_unsettled_weights_are_reported(monkeypatch):
    monkeypatch.setattr(_by_output, "_MAX_STEPS", 1)
    X, y, g = noisy_polynomial(15)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        DiGARRegressor().fit(X, y, gradients=g)
