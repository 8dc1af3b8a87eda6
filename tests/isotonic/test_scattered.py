"""The working set and the k-d tree, against all pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import IsotonicGLS, isotonic_gls
from sklearn_shape.isotonic import _working_set
from sklearn_shape.isotonic._tree import DominanceTree, leaf_order
from tests.isotonic._reference import all_pairs

RESPONSES = {
    "sum": lambda X, noise: X.sum(axis=1) + noise,
    "one column": lambda X, noise: X[:, 0] + noise,
    "flat": lambda X, noise: noise,
    "falling": lambda X, noise: noise - X.sum(axis=1),
    "zeros and ones": lambda X, noise: 1.0 * (X.sum(axis=1) + 3 * noise > 1.5),
    "one wild value": lambda X, noise: noise + 1e3 * (X[:, 0] == X[:, 0].min()),
}
LAYOUTS = {
    "cube": lambda X: X,
    "nearly a chain": lambda X: X[:, :1] + 0.05 * X,
    "few levels": lambda X: np.column_stack([X[:, 0], np.round(2 * X[:, 1:])]),
    # Every point of one lies below every point of the other.
    "two antichains": lambda X: (
        X - X.mean(axis=1)[:, None] + 2 * (np.arange(len(X)) % 2)[:, None]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize(("n_wanted", "n_local"), [(2, 50), (2, 1), (16, 50)])
def test_the_fit_is_that_of_all_pairs(layout, response, n_wanted, n_local, monkeypatch):
    monkeypatch.setattr(_working_set, "_N_WANTED", n_wanted)
    monkeypatch.setattr(_working_set, "_MAX_LOCAL_ROUNDS", n_local)
    rng = np.random.default_rng(n_wanted + n_local)
    X = LAYOUTS[layout](rng.random((203, 3)))
    y = RESPONSES[response](X, 0.3 * rng.normal(size=len(X)))
    weights = rng.integers(1, 4, len(X))
    fitted = IsotonicGLS().fit(X, y, weights).predict(X)
    pairs = all_pairs(X)
    assert_allclose(fitted, isotonic_gls(y, pairs, weights), rtol=0, atol=1e-10)
    assert (fitted[pairs[:, 0]] <= fitted[pairs[:, 1]]).all()


@pytest.mark.parametrize("n_points", [1, 32, 33, 100, 257])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_tree_finds_what_a_scan_finds(n_points, sign):
    rng = np.random.default_rng(n_points)
    points, values = rng.integers(6, size=(n_points, 3)) * 1.0, rng.random(n_points)
    order = leaf_order(points, values)
    points, values = points[order], values[order]
    tree = DominanceTree.of(points, values)
    queries = np.column_stack([rng.integers(6, size=(40, 3)), rng.random(40)])

    is_below = (sign * points <= sign * queries[:, None, :-1]).all(axis=2)
    fits = is_below & (sign * values > sign * queries[:, -1:])
    largest = tree.search(queries, sign, 1, largest=True)[1][:, 0]
    assert_array_equal(sign * largest, np.where(fits, sign * values, -np.inf).max(1))
    every = tree.search(queries, sign, n_points + 31, largest=False)[0]
    for found, expected in zip(every, fits, strict=True):
        distinct = np.unique(np.minimum(found[found >= 0], n_points - 1))
        assert_array_equal(distinct, np.flatnonzero(expected))
