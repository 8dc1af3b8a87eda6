import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, minimize
from scipy.sparse import csr_array

from sklearn_shape.data import SearchSpace, sample_space
from sklearn_shape.simulation import Categorical, Integer, Real


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # from SLSQP
@pytest.mark.parametrize("seed", range(8))
def test_a_projection_is_the_solution_of_the_plain_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    low, width = rng.normal(size=4), rng.uniform(0.5, 4, 4)
    matrix, inside = rng.normal(size=(3, 4)), low + width * rng.uniform(0.3, 0.7, 4)
    sums = matrix @ inside
    constraints = [
        LinearConstraint(matrix[:1], sums[0], sums[0]),
        LinearConstraint(matrix[1:], [sums[1] - 0.3, -np.inf], sums[1:] + 0.2),
    ]
    bounds, point = np.c_[low, low + width], low + width * rng.uniform(-0.5, 1.5, 4)
    expected = minimize(
        lambda x: np.sum(((x - point) / width) ** 2),
        inside,
        method="SLSQP",
        bounds=bounds,
        constraints=constraints,
        options={"ftol": 1e-13},
    )
    found = SearchSpace.of(bounds, None, constraints).nearest(point[None])[0]
    assert_allclose(found, expected.x, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e7])
def test_inequalities_hold_with_no_tolerance_in_any_units(unit):
    matrix = np.array([[1.0, 2, 3], [1, -1, 0]])
    limits = np.array([0.7, 0.1]) * unit
    space = SearchSpace.of([(0, unit)] * 3, None, LinearConstraint(matrix, ub=limits))
    points = sample_space(space, 200, np.random.default_rng(0))
    assert len(points) == 200
    assert (points @ matrix.T <= limits).all()
    assert (points >= 0).all()
    assert np.median(points @ matrix[0]) < 0.99 * limits[0]  # not all on the boundary


def test_whole_points_are_found_where_rounding_fails():
    weights = np.array([3, 5, 7])
    space = SearchSpace.of(
        [(0, 9)] * 3, True, LinearConstraint(csr_array([weights]), 31, 31)
    )
    every = {x for x in itertools.product(range(10), repeat=3) if weights @ x == 31}
    found = set(map(tuple, sample_space(space, 20, np.random.default_rng(0))))
    assert len(found) > 2
    assert found <= every


def test_continuous_columns_make_up_for_the_rounding_of_integers():
    space = SearchSpace.of([(0, 5), (0, 1)], [0], LinearConstraint([[1, 1]], 2.4, 2.4))
    assert_allclose(
        sample_space(space, 9, np.random.default_rng(0)) - [2, 0.4], 0, atol=1e-9
    )


def test_a_set_without_an_inside_is_still_feasible():
    halves = [LinearConstraint([[1, 1]], ub=1), LinearConstraint([[1, 1]], lb=1)]
    points = sample_space(
        SearchSpace.of([(0, 3)] * 2, None, halves), 9, np.random.default_rng(0)
    )
    assert len(points) > 4
    assert_allclose(points.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("integer", "constraints", "message"),
    [
        (None, LinearConstraint([[1, 1]], lb=5), "constraints leave no point"),
        (True, LinearConstraint([[2, 2]], 1, 1), "constraints leave no whole point"),
        (None, LinearConstraint([[1, 1, 1]], ub=1), "constraints have 3 column"),
        (None, LinearConstraint([[1, 1]], 2, 1), "constraints must have lower limits"),
        (None, LinearConstraint([[1, np.nan]], 0), "constraints contains NaN"),
        (None, {"type": "ineq"}, "constraints must be a scipy.optimize.Linear"),
    ],
)
def test_bad_constraints_are_named(integer, constraints, message):
    with pytest.raises(ValueError, match=message):
        SearchSpace.of([(0, 2)] * 2, integer, constraints)


MIXED = {
    "rate": Real(1, 1e4, log=True),
    "rule": Categorical(["fifo", "lifo", "shortest"]),
    "staff": Integer(2, 6),
}


@pytest.mark.parametrize("form", [list, pd.DataFrame, pl.DataFrame])
def test_settings_go_to_rows_and_back(form):
    space = SearchSpace.of(MIXED)
    settings = [
        {"staff": 3, "rule": "shortest", "rate": 2.5},
        {"staff": 9, "rule": "fifo", "rate": 10.0},
    ]
    rows = space.encode(form(settings))
    assert_array_equal(rows, [[2.5, 2, 3], [10, 0, 9]])
    assert space.settings(rows) == settings
    assert [type(value) for value in space.settings(rows)[1].values()] == [
        float,
        str,
        int,
    ]
    assert_array_equal(space.encode(space.table(rows, "polars")), rows)
    assert SearchSpace.spanning(form(settings)).integer.tolist() == [True, True, False]


def test_distance_is_by_logarithm_and_all_levels_are_equally_far_apart():
    rows = np.array([[1.0, 0, 2], [100, 0, 2], [1, 1, 2], [1, 2, 2], [1, 0, 3]])
    distances = SearchSpace.of(MIXED).distance(rows[:1], rows)
    assert_allclose(distances, [[0, 0.5, 1, 1, 0.25]])


def test_a_sample_of_a_simplex_has_the_moments_of_the_uniform_distribution():
    space = SearchSpace.of([(0, 1)] * 10, None, LinearConstraint([1] * 10, 1, 1))
    points = sample_space(space, 1000, np.random.default_rng(0))
    assert len(points) == 1000
    assert_allclose(points.mean(axis=0), 0.1, atol=0.012)
    assert_allclose(points.var(), 9 / 1100, rtol=0.1)  # Dirichlet's


def test_a_walk_is_uniform_in_the_logarithm_of_a_logarithmic_column():
    bounds = {"a": Real(1, 20, log=True), "b": Real(0, 20)}
    space = SearchSpace.of(bounds, None, LinearConstraint([1, -1], 0, 0))
    points = sample_space(space, 1000, np.random.default_rng(0))
    assert np.median(points[:, 0]) == pytest.approx(20**0.5, rel=0.15)


@pytest.mark.parametrize(
    ("integer", "mask"),
    [([1, 0, 0], [1, 0, 0]), ([1, 1], [1, 1]), ([0, 1], [1, 1]), ([0, 0], [0, 0])],
)
def test_scipys_mask_is_told_from_positions(integer, mask):
    space = SearchSpace.of([(0, 5)] * len(mask), integer)
    assert space.integer.tolist() == mask


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, log=True), "Real's low must be a finite number above 0"),
        (lambda: Real(2, 1), "Real's high must be a finite number at least 2"),
        (lambda: Integer(0.5, 3), "Integer's low must be whole"),
        (lambda: Categorical("abc"), "levels must be a list"),
        (lambda: Categorical({"a", "b"}), "levels must be a list"),
        (lambda: Categorical(["a", "a"]), "distinct"),
        (lambda: SearchSpace.of({"a": Real(0, 1), "b": (0, 1)}), "for every input"),
        (lambda: SearchSpace.of([Real(0, 1)]), "must be a dict"),
        (lambda: SearchSpace.of(MIXED, ["staff"]), "use Integer"),
        (
            lambda: SearchSpace.of(MIXED, None, LinearConstraint([1, 1, 1], ub=9)),
            "coefficient of 0",
        ),
        (lambda: SearchSpace.of(MIXED).encode([[1, "last", 2]]), "'rule' of X holds"),
        (lambda: SearchSpace.of(MIXED).encode([[0, "fifo", 2]]), "must be positive"),
        (lambda: SearchSpace.of(MIXED).encode([{"rate": 1}]), "X names"),
    ],
)
def test_bad_inputs_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
