"""What the fit learns from the data, and its algebra against dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from sklearn_shape import GradientContradictionWarning, ShapeSplineRegressor
from sklearn_shape.spline import _sample
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._evidence import Posterior, Prior
from sklearn_shape.spline._family import Normal
from sklearn_shape.spline._irls import Linearized, State, Terms
from sklearn_shape.spline._link import Link
from sklearn_shape.spline._margins import level_margin, numeric_margin
from sklearn_shape.spline._sample import Sample


def sample(truth, n_rows, n_columns, noise, seed=0):
    rng = np.random.default_rng(seed)
    X, queries = rng.random((n_rows, n_columns)), rng.random((500, n_columns))
    return X, truth(X) + noise * rng.normal(size=n_rows), queries


def error(model, truth, queries):
    return np.sqrt(np.mean((model.predict(queries) - truth(queries)) ** 2))


def coverage(model, truth, queries):
    low, high = model.predict_interval(queries).T
    return np.mean((low <= truth(queries)) & (truth(queries) <= high))


def curved(X):
    return X[:, 0] * X[:, 1] + np.sin(3 * X[:, 0])


def slopes_of_curved(X):
    return np.column_stack([X[:, 1] + 3 * np.cos(3 * X[:, 0]), X[:, 0]])


@pytest.mark.parametrize("grouping", [None, 2])
def test_posterior_and_evidence_are_those_of_the_gaussian_process(grouping):
    X, y, _ = sample(curved, 30, 2, 0.1)
    X = np.column_stack([(X - X.min(axis=0)) / np.ptp(X, axis=0), np.arange(30) % 7])
    y += np.sin(X[:, 2])
    splines = [
        numeric_margin(x, 5, has_slopes=False, is_periodic=False) for x in X.T[:2]
    ]
    margins, kinds = zip(*splines, level_margin(X[:, 2]), strict=True)
    second = margins[0].pair_functions.shape[1]
    basis = Basis(margins, np.array([[0, second], [2, second + 1]]), grouping)
    prior = Prior(basis, kinds, ["a", "b"])
    variances = np.random.default_rng(1).uniform(0.1, 1, len(prior.start()))

    covariance = np.diag([100.0, *np.zeros(basis.size - 1)])
    covariance[basis.product_terms, basis.product_terms] = np.diag(variances[-2:])
    for (j, kind), variance in zip(prior.components[:-2], variances, strict=False):
        factor = np.eye(7) if kind == "levels" else kinds[j][kind]
        covariance[basis.effects[j], basis.effects[j]] += variance * factor @ factor.T
    terms = np.column_stack([basis.values(X, unit) for unit in np.eye(basis.size)])
    kernel = terms @ covariance @ terms.T + 0.25 * np.eye(30)
    gains = np.linalg.solve(kernel, terms @ covariance).T

    rows = Terms(basis, Sample.of_rows(X, y, np.ones(30)))
    state = State(Link(), Normal(), variances, np.array([0.25]), 0.0)
    equations = Linearized(rows, state).equations()
    found = Posterior(prior, equations, variances)
    assert_allclose(found.mean, gains @ y, atol=1e-8)
    remaining = covariance - gains @ terms @ covariance
    products = [found.covariance_times(unit) for unit in np.eye(basis.size)]
    assert_allclose(products, remaining, atol=1e-8)
    dense = slice(basis.n_dense)
    assert_allclose(found.root @ found.root.T, remaining[dense, dense], atol=1e-8)
    assert_allclose(found.degrees_of_freedom, np.trace(terms @ gains))
    density = multivariate_normal(cov=kernel).logpdf(y) + 15 * np.log(2 * np.pi)
    assert_allclose(found.log_evidence, density)
    assert prior.learn(equations, variances, None).log_evidence > density + 1


def test_a_line_stays_a_line_and_a_wave_is_followed():
    for truth, freedoms in [
        (lambda X: X[:, 0], (1.9, 4)),
        (lambda X: np.sin(25 * X[:, 0]), (12, 35)),
    ]:
        X, y, queries = sample(truth, 400, 1, 0.1)
        model = ShapeSplineRegressor().fit(X, y)
        assert freedoms[0] < model.degrees_of_freedom_ < freedoms[1]
        assert error(model, truth, queries) < 0.035


def test_the_log_link_is_found_and_predicts_the_mean_not_the_median():
    def truth(X):
        return np.exp(2 * X.sum(axis=1))

    X, _, queries = sample(truth, 1500, 3, 0)
    y = truth(X) * np.random.default_rng(1).gamma(2, 1 / 2, 1500)  # its median is 0.84
    for link in ["auto", "log"]:
        model = ShapeSplineRegressor(link=link).fit(X, y)
        assert model.link_ == "log"
        assert_allclose(np.mean(model.predict(queries) / truth(queries)), 1, atol=0.06)
    assert (
        ShapeSplineRegressor().fit(X[:200], X[:200, 0] ** 4 + X[:200, 1]).link_ != "log"
    )


def test_the_one_pair_that_matters_is_found_among_many():
    def truth(X):
        return X[:, 0] + 4 * (X[:, 3] - 0.5) * np.cos(3 * X[:, 7])

    X, y, queries = sample(truth, 250, 10, 0.1)
    model = ShapeSplineRegressor(link="identity").fit(X, y)
    assert model.interactions_[0] == (3, 7)
    assert error(model, truth, queries) < 0.1  # the noise of one row
    assert model.set_params(interactions=[(7, 3)]).fit(X, y).interactions_ == [(3, 7)]
    assert error(model.set_params(interactions=0).fit(X, y), truth, queries) > 0.5


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_gradient_is_that_of_the_predictions_inside_and_beyond(link):
    X, y, queries = sample(lambda X: 1 + curved(X), 80, 2, 0.05)
    model = ShapeSplineRegressor(link=link).fit(X * [10, 0.1], y)
    queries = (3 * queries - 1) * [10, 0.1]
    differences = [
        (model.predict(queries + step) - model.predict(queries - step))
        / (2 * step.sum())
        for step in np.diag([1e-6, 1e-8])
    ]
    assert_allclose(
        model.predict_gradient(queries).T, differences, rtol=1e-4, atol=1e-6
    )


def test_beyond_the_data_a_log_link_goes_on_linearly_and_less_surely():
    X, y, _ = sample(lambda X: np.exp(3 * X[:, 0]), 60, 1, 0.1)
    model = ShapeSplineRegressor(link="log").fit(X, y)
    mean, deviation = model.predict([[0.5], [2], [3], [4], [1e9]], return_std=True)
    assert_allclose(mean[3] - mean[2], mean[2] - mean[1])
    assert (np.diff(deviation) > 0).all()
    assert np.isfinite(deviation).all()
    assert model.predict_interval([[-50]]).min() >= 0


@pytest.mark.parametrize(
    ("truth", "n_columns", "is_unequal", "least"),
    [
        (curved, 2, False, 0.9),
        (curved, 2, True, 0.9),
        (lambda X: X.min(axis=1), 3, False, 0.85),
    ],
)
def test_intervals_cover_the_truth(truth, n_columns, is_unequal, least):
    shares = []
    for seed in range(6):
        X, y, queries = sample(truth, 250, n_columns, 0.05, seed)
        y += is_unequal * (y - truth(X)) * (4 * X[:, 1] - 0.7)
        shares.append(coverage(ShapeSplineRegressor().fit(X, y), truth, queries))
    assert least <= np.mean(shares) <= 0.99


@pytest.mark.parametrize("link", ["identity", "log"])
def test_gradients_help_even_where_some_are_missing(link):
    def truth(X):
        return 1 + curved(X)

    X, y, queries = sample(truth, 25, 2, 0.2)
    slopes = slopes_of_curved(X) + 0.05 * np.random.default_rng(1).normal(size=X.shape)
    slopes[::4, 0] = np.nan
    model = ShapeSplineRegressor(link=link)
    alone = error(model.fit(X, y), truth, queries)
    assert error(model.fit(X, y, gradients=slopes), truth, queries) < 0.6 * alone


def test_gradients_that_contradict_y_are_left_out():
    X, y, queries = sample(curved, 100, 2, 0.01)
    with pytest.warns(GradientContradictionWarning):
        model = ShapeSplineRegressor().fit(X, y, gradients=-slopes_of_curved(X))
    assert error(model, curved, queries) < 0.02


def test_stated_noise_weighs_the_rows_and_sets_the_intervals():
    X, y, queries = sample(curved, 120, 2, 0.01)
    y[::2] += np.random.default_rng(1).normal(size=60)
    variances = np.tile([1, 1e-4], 60)
    model = ShapeSplineRegressor().fit(X, y, noise_variance=variances)
    assert error(model, curved, queries) < 0.02
    narrow = model.predict(queries, return_std=True)[1].mean()
    model.fit(X, y, noise_variance=100 * variances)
    assert model.predict(queries, return_std=True)[1].mean() > 4 * narrow


@pytest.mark.filterwarnings("ignore:The data contradict the declared shape")
def test_exact_rows_are_met_or_else_reported():
    X, y, _ = sample(curved, 40, 2, 0.1)
    variances = np.where(np.arange(40) < 3, 0, 0.01)
    model = ShapeSplineRegressor().fit(X, y, noise_variance=variances)
    assert_allclose(model.predict(X[:3]), y[:3], atol=1e-6)
    with pytest.warns(UserWarning, match="is missed by 0.5"):
        ShapeSplineRegressor(increasing=True, link="identity").fit(
            [[0], [1], [2]], [0, 2, 1], noise_variance=0
        )


def test_an_error_that_all_points_share_widens_the_intervals():
    X, _, queries = sample(curved, 15, 2, 0)
    rng = np.random.default_rng(2)
    labels, runs = np.tile(np.arange(10), 15), np.repeat(X, 10, axis=0)
    shifts = rng.normal(size=10)
    y = curved(runs) + shifts[labels] + 0.01 * rng.normal(size=150)
    model = ShapeSplineRegressor().fit(runs, y, replication=labels)
    mean, deviation = model.predict(queries, return_std=True)
    assert_allclose(np.median(deviation), shifts.std(ddof=1) / np.sqrt(10), rtol=0.25)
    assert np.std(mean - curved(queries)) < 0.05


def test_only_the_ratios_of_weights_matter():
    X, y, queries = sample(curved, 50, 2, 0.1)
    weights = np.random.default_rng(1).uniform(0.2, 1, 50)
    small, large = (
        ShapeSplineRegressor().fit(X, y, scale * weights).predict(queries)
        for scale in (1e-3, 1e4)
    )
    assert_allclose(small, large, atol=1e-8)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_large_data_are_searched_in_part_but_fitted_whole(link, monkeypatch):
    def truth(X):
        return 1 + curved(X)

    monkeypatch.setattr(_sample, "_MAX_SEARCH_OUTPUTS", 300)
    X, y, queries = sample(truth, 10_000, 2, 0.3)
    model = ShapeSplineRegressor(link=link, increasing=[None, True]).fit(X, y)
    assert error(model, truth, queries) < 0.025  # 300 rows would give about 0.06


def test_order_units_and_rounding_do_not_change_a_shaped_fit():
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.lognormal(size=90), rng.integers(4, size=90) / 10, [0.3] * 90]
    )
    y = np.sqrt(X[:, 0]) * (1 + 5 * X[:, 1]) * rng.gamma(20, size=90)
    model = ShapeSplineRegressor(increasing=True)
    expected = model.fit(X, y).predict(X)
    order, moved = rng.permutation(90), X * [1e5, 1e-4, 3] + [-7e5, 0.01, 1]
    found = model.fit(moved[order], 1e-6 * y[order] - 1e-3).predict(moved)
    assert_allclose((found + 1e-3) / 1e-6, expected, atol=1e-5 * y.std())


def test_data_with_next_to_nothing_in_them():
    model = ShapeSplineRegressor(increasing=True)
    assert_allclose(model.fit([[1, 2]], [3]).predict([[0, 9]]), 3)
    assert_allclose(model.fit([[1], [2], [3]], [5, 5, 5]).predict([[-9], [9]]), 5)
    assert_allclose(model.fit([[1], [1]], [1, 2]).predict([[-9], [9]]), 1.5)
