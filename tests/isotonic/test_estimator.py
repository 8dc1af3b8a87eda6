import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_shape import IsotonicGLS, isotonic_gls
from sklearn_shape.data import find_grid
from sklearn_shape.isotonic import _order, _working_set
from sklearn_shape.numerics import Threads
from tests.isotonic._reference import (
    DESIGNS,
    all_pairs,
    full_grid,
    random_covariance,
)


def column(*values):
    return np.array(values)[:, None]


def noisy_problem(design):
    rng = np.random.default_rng(0)
    X = DESIGNS[design](rng)
    return X, X.sum(axis=1) + rng.normal(size=len(X))


def test_ties_share_one_fitted_value():
    X = column(0, 1, 1, 2, 3)
    model = IsotonicGLS().fit(X, [0, 0, 1, 0, 1])
    assert_allclose(model.predict(X), [0, 1 / 3, 1 / 3, 1 / 3, 1])
    assert_array_equal(model.design_points_, column(0, 1, 2, 3))
    assert_allclose(model.fitted_values_, [0, 1 / 3, 1 / 3, 1])


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize(
    "x", [(0, 1e-320, 1e-314, 1), (-1.7e308, -1e308, 1e308, 1.7e308)]
)
def test_extreme_spacings_give_finite_predictions(x, columns):
    X = np.tile(column(*x), columns)
    model = IsotonicGLS().fit(X, [1, 2, 3, 4])
    queries = np.sort(np.vstack([X, X / 2, X / 1000]), axis=0)
    assert_array_equal(model.predict(X), [1, 2, 3, 4])
    assert np.isfinite(model.predict(queries)).all()
    assert (np.diff(model.predict(queries)) >= 0).all()


def test_float32_inputs_with_integer_responses_fit_as_float64():
    X, y = column(0.5, 1.5, 2.5, 3.5), np.array([1, 4, 1, 7])
    fitted = IsotonicGLS().fit(X.astype(np.float32), y).predict(X.astype(np.float32))
    assert fitted.dtype == np.float64
    assert_array_equal(fitted, [1, 2.5, 2.5, 7])


@pytest.mark.parametrize("design", DESIGNS)
def test_a_run_of_zero_weights_is_as_without_those_rows(design):
    X, y = noisy_problem(design)
    kept = ~np.isin(np.arange(len(y)), np.argsort(X[:, 0])[[0, 1, 7, 8, 9, -1]])
    assert_array_equal(
        IsotonicGLS().fit(X, y, kept).predict(X),
        IsotonicGLS().fit(X[kept], y[kept]).predict(X),
    )


def test_a_query_beyond_the_data_gets_the_end_value():
    model = IsotonicGLS().fit(column(0, 1, 2), [1, 3, 7])
    assert_array_equal(model.predict(column(-1e300, -1, 1.5, 3)), [1, 1, 5, 7])


def test_a_complete_grid_is_interpolated_multilinearly():
    X = full_grid(3, 4, 2) ** 2
    queries = np.random.default_rng(0).random((50, 3)) * X.max(axis=0)
    model = IsotonicGLS().fit(X, (1 + X).prod(axis=1))
    assert_allclose(model.predict(queries), (1 + queries).prod(axis=1))


@pytest.mark.parametrize("columns", [2, 3, 6])
def test_scattered_points_predict_the_midpoint_of_their_envelopes(columns):
    rng = np.random.default_rng(0)
    X, queries = rng.random((700, columns)), rng.uniform(0.02, 0.98, (300, columns))
    model = IsotonicGLS().fit(X, X.sum(axis=1) + 0.2 * rng.normal(size=700))
    points, values = model.design_points_, model.fitted_values_
    below = np.where((points <= queries[:, None]).all(axis=2), values, values.min())
    above = np.where((points >= queries[:, None]).all(axis=2), values, values.max())
    assert_allclose(model.predict(queries), (below.max(axis=1) + above.min(axis=1)) / 2)


@pytest.mark.parametrize("design", DESIGNS)
def test_predictions_are_monotone_between_and_flat_beyond_the_points(design):
    rng = np.random.default_rng(1)
    rising, y = noisy_problem(design)
    signs = rng.choice([-1, 1], rising.shape[1])
    model = IsotonicGLS(increasing=signs > 0).fit(rising * signs, y)
    near = rising[rng.integers(len(y), size=400)]
    queries = near + rng.normal(size=near.shape) * rng.choice([0, 0.3, 9], near.shape)

    predictions = model.predict(queries * signs)

    lower, upper = all_pairs(queries).T
    assert (predictions[lower] <= predictions[upper] + 1e-13).all()
    inside = np.clip(queries, rising.min(axis=0), rising.max(axis=0))
    assert_array_equal(model.predict(inside * signs), predictions)


@pytest.mark.parametrize(
    "X",
    [
        pytest.param(np.random.default_rng(0).random((30_000, 1)), id="chain"),
        pytest.param(full_grid(150, 150), id="grid"),
        pytest.param(full_grid(20, 20, 20)[np.arange(8000) % 7 > 0], id="holes"),
        pytest.param(np.random.default_rng(0).random((20_000, 2)), id="2-D"),
        pytest.param(np.random.default_rng(0).random((4000, 4)), id="4-D"),
    ],
)
def test_large_fits_obey_the_order_and_balance_every_block(X):
    rng = np.random.default_rng(1)
    X = X / X.max()
    y = X.sum(axis=1) + 0.3 * rng.normal(size=len(X))
    model = IsotonicGLS().fit(X, y)
    fitted = model.predict(X)

    some = rng.choice(len(X), 1000, replace=False)
    lower, upper = some[all_pairs(X[some])].T
    assert (fitted[lower] <= fitted[upper]).all()
    steps = 0.05 * rng.random(X.shape)
    assert (model.predict(X - steps) <= fitted + 1e-13).all()
    assert (model.predict(X + steps) >= fitted - 1e-13).all()
    blocks = np.unique(fitted, return_inverse=True)[1]
    assert_allclose(np.bincount(blocks, y - fitted), 0, atol=1e-9)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("scale", "offset"), [(1e-60, 0), (1e60, 0), (1, 1e8)])
@pytest.mark.parametrize("design", ["chain with ties", "grid", "scattered 3-D"])
def test_units_of_y_do_not_matter(design, scale, offset, correlated):
    X, y = noisy_problem(design)
    covariance = random_covariance(np.random.default_rng(0), len(y))

    def fit(y, factor):
        noise = {"noise_covariance": factor * covariance} if correlated else {}
        return IsotonicGLS().fit(X, y, **noise).predict(X)

    rescaled = (fit(scale * y + offset, scale**2) - offset) / scale
    assert_allclose(rescaled, fit(y, 1), atol=1e-12 + 1e-14 * offset)


@pytest.mark.parametrize("design", ["chain", "grid with holes", "scattered 3-D"])
def test_a_stored_model_predicts_the_same(design, tmp_path):
    X, y = noisy_problem(design)
    model = IsotonicGLS().fit(X, y)
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    for copy in (pickle.loads(pickle.dumps(model)), mapped):
        assert_array_equal(copy.predict(X + 0.1), model.predict(X + 0.1))


def test_bagging_keeps_the_fit_monotone():
    X, y = noisy_problem("chain")
    bagged = BaggingRegressor(IsotonicGLS(), random_state=0).fit(X, y)
    predictions = bagged.predict(np.linspace(-5, 5, 100)[:, None])
    assert (np.diff(predictions) >= 0).all()
    assert predictions[0] < y.mean() < predictions[-1]


def test_transform_feeds_the_next_step():
    X, y = noisy_problem("grid")
    pipeline = make_pipeline(IsotonicGLS(), LinearRegression())
    pipeline.set_output(transform="pandas").fit(X, y)
    assert list(pipeline[-1].feature_names_in_) == ["isotonicgls0"]
    assert_allclose(pipeline[-1].coef_, 1)


def test_auto_sees_through_columns_that_move_together():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1)) + 0.4 * rng.normal(size=(300, 2))
    y = 3 * X[:, 0] - X[:, 1]
    assert np.corrcoef(X[:, 1], y)[0, 1] > 0.5
    assert_array_equal(IsotonicGLS(increasing="auto").fit(X, y).increasing_, [1, 0])
    mixed = IsotonicGLS(increasing=[False, "auto"]).fit(X, y)
    assert_array_equal(mixed.increasing_, [0, 0])


def test_directions_can_be_named():
    X = pd.DataFrame(full_grid(3, 3), columns=["load", "servers"])
    y = X["load"] - X["servers"]
    model = IsotonicGLS(increasing={"servers": False, "load": True}).fit(X, y)
    assert_array_equal(model.predict(X), y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"increasing": "up"}, "increasing must be True, False or 'auto'.*'up'"),
        ({"increasing": [True, None]}, "increasing must be True.*got None"),
        ({"increasing": [1, -1]}, "increasing must be True.*got 1"),
        ({"increasing": [True]}, "increasing has 1 entries, but X has 2"),
        ({"increasing": {"a": True}}, r"no entry for the columns \['b'\]"),
        ({"increasing": {"c": True}}, r"increasing names \['c'\]"),
        ({"y_min": 2, "y_max": 1}, "y_min must not exceed y_max"),
        ({"y_min": np.nan}, "y_min must be a finite number"),
        ({"y_min": np.inf}, "y_min must be a finite number"),
        ({"y_max": "1"}, "y_max must be a finite number"),
        ({"y_max": np.ones(2)}, "y_max must be a finite number"),
    ],
)
def test_bad_options_are_named(options, message):
    X = pd.DataFrame(full_grid(2, 2), columns=["a", "b"])
    with pytest.raises(ValueError, match=message):
        IsotonicGLS(**options).fit(X, [1, 2, 3, 4])


def test_named_directions_need_named_columns():
    with pytest.raises(ValueError, match="X has no column names"):
        IsotonicGLS(increasing={"a": True}).fit(column(0, 1), [0, 1])


def test_infinite_bounds_are_no_bounds():
    model = IsotonicGLS(y_min=-np.inf, y_max=np.inf).fit(column(0, 1), [-5, 5])
    assert_array_equal(model.fitted_values_, [-5, 5])


@pytest.mark.parametrize(
    ("y", "bounds"), [([2, 0, 1], {}), ([0, 1, 2], {"y_max": 1.5})]
)
@pytest.mark.parametrize(
    "noise", [{"noise_variance": [0, 1, 0]}, {"noise_covariance": np.diag([0, 1, 0])}]
)
def test_exact_rows_that_break_the_constraints_are_refused(y, bounds, noise):
    with pytest.raises(ValueError, match="contradict the order or the bounds"):
        IsotonicGLS(**bounds).fit(column(0, 1, 2), y, **noise)


def test_a_covariance_from_too_few_replications_is_named():
    runs = np.random.default_rng(0).normal(size=(4, 9))
    with pytest.raises(ValueError, match="singular.*summarize_replications"):
        IsotonicGLS().fit(full_grid(9), runs[0], noise_covariance=np.cov(runs.T))


@pytest.mark.parametrize("limit", ["MAX_POINTS", "MAX_EDGES"])
def test_too_large_an_order_is_refused_with_advice(monkeypatch, limit):
    X, y = noisy_problem("scattered 3-D")
    monkeypatch.setattr(_working_set, "_N_WANTED", 2)
    monkeypatch.setattr(_working_set, limit, 10)
    with pytest.raises(ValueError, match="limit.*Round X onto a grid"):
        IsotonicGLS().fit(X, y)


def test_edges_found_in_batches_are_the_reduced_order(monkeypatch):
    X, y = noisy_problem("scattered 5-D with ties")
    points = np.unique(X, axis=0)
    below = np.zeros((len(points),) * 2, dtype=bool)
    below[tuple(all_pairs(points).T)] = True
    monkeypatch.setattr(_order, "MEMORY_ENTRIES", 7 * len(y))
    edges = _order.DominanceOrder(find_grid(points)).edges(Threads())
    assert sorted(edges.tolist()) == np.argwhere(below & ~(below @ below)).tolist()


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([(0, 1), (1, 2), (2, 0)], r"edges has a cycle through the edge \(0, 1\)"),
        ([(0, 1), (2, 2)], r"edges has a cycle through the edge \(2, 2\)"),
        ([(0, 3)], "edges must hold positions in y, from 0 to 2; got 3"),
        ([(0, -1)], "got -1"),
        ([(0, 0.5)], "got 0.5"),
        ([0, 1], r"edges must have shape \(n_edges, 2\)"),
        ([("a", "b")], "edges must hold real numbers"),
    ],
)
def test_bad_edges_are_named(edges, message):
    with pytest.raises(ValueError, match=message):
        isotonic_gls([1, 2, 3], edges)


@pytest.mark.parametrize("noise", [{}, {"noise_covariance": np.eye(3)}])
def test_the_order_passes_through_a_node_without_weight(noise):
    fitted = isotonic_gls([3, 1e12, 1], [(0, 1), (1, 2)], [1, 0, 1], **noise)
    assert_allclose(fitted, [2, 2, 2])


def test_a_chain_of_edges_may_be_numbered_in_any_order():
    assert_allclose(isotonic_gls([1, 2, 6], [(2, 1), (1, 0)]), [3, 3, 3])
    assert_allclose(isotonic_gls([6, 2, 1], [(0, 1), (1, 2), (0, 2)]), [3, 3, 3])
    assert_allclose(isotonic_gls([6], []), [6])
