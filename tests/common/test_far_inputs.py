"""One mistyped input cell does little harm elsewhere, or the fit says so."""

import warnings

import numpy as np
import pandas as pd
import pytest

from sklearn_shape import FarInputWarning
from sklearn_shape.data import check_observations
from tests.common._estimators import make
from tests.common.test_rounding import every_surface


def truth(X):
    return np.square(X + 0.5).sum(axis=1)


@every_surface
@pytest.mark.parametrize("seed", range(3))
def test_a_far_cell_at_most_doubles_the_error_or_is_named(kind, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((60, 2))
    y = rng.normal(truth(X), 0.1)
    row, column = rng.integers(60), rng.integers(2)
    others = np.delete(X, row, axis=0)

    def error(inputs):
        model = make(kind).fit(inputs, y)
        return np.sqrt(np.mean((model.predict(others) - truth(others)) ** 2))

    clean = error(X)
    for factor in (1e3, 1e6):
        mistyped = X.copy()
        mistyped[row, column] *= factor
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = error(mistyped)
        said = [str(w.message) for w in caught if w.category is FarInputWarning]
        is_named = any(f"Row {row} " in s and f"column {column}" in s for s in said)
        assert is_named or found <= 2 * clean, factor


def check(X, weights=None):
    check_observations(None, X, np.zeros(len(X)), weights, warn_far=True)


@pytest.mark.parametrize("row", [5, 2400])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_far_cell_is_found_anywhere_in_a_long_array(row, order):
    X = np.asarray(np.random.default_rng(0).random((2500, 3)), order=order)
    X[row, 1] = 100
    with pytest.warns(FarInputWarning, match=f"Row {row} of X has 100 in column 1"):
        check(X)


@pytest.mark.parametrize("n_rows", [8, 60, 5000])
@pytest.mark.parametrize("value", [100, -100, 1e300])
def test_the_warning_names_the_row_and_the_column(n_rows, value):
    X = pd.DataFrame(np.random.default_rng(0).random((n_rows, 2)), columns=["a", "b"])
    X.loc[5, "b"] = value
    with pytest.warns(FarInputWarning, match="Row 5 of X has .* in column 'b'"):
        check(X)


def test_a_row_of_weight_zero_is_not_far_and_shifts_no_row_number():
    X = np.linspace(0, 1, 20)[:, None]
    X[[3, 7]] = [[1e9], [1e3]]
    with pytest.warns(FarInputWarning, match="Row 7 of X has 1000 "):
        check(X, np.arange(20) != 3)


def test_a_mistyped_design_point_is_found_among_its_replications():
    with pytest.warns(FarInputWarning, match="Row 90 of X has 900 "):
        check(np.repeat([*range(9), 900], 10)[:, None])


def test_clean_designs_are_seldom_called_far():
    rng = np.random.default_rng(0)
    designs = [
        draw(size=(n_rows, 3))
        for draw in (rng.uniform, rng.normal, rng.exponential, rng.lognormal)
        for n_rows in (10, 30, 100)
        for _ in range(25)
    ]
    designs += [np.logspace(0, 9, 10)[:, None], np.eye(30)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for X in designs:
            check(X)
    assert len(caught) < 0.02 * len(designs)
