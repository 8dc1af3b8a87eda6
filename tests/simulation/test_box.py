import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds, LinearConstraint
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from sklearn_shape.simulation import Categorical, Integer, Real, space_filling_design


@pytest.mark.parametrize("n_points", [1, 2, 20, 2000])
def test_each_slice_of_each_column_holds_one_point(n_points):
    low, high = np.array([-1, 1.7e9, 0]), np.array([1, 1.7e9 + 50, 1e-9])
    design = space_filling_design(Bounds(low, high), n_points, random_state=0)
    slices = np.floor(n_points * (design - low) / (high - low))
    assert_array_equal(np.sort(slices, axis=0).T, [np.arange(n_points)] * 3)


def test_the_design_is_more_even_than_plain_hypercubes():
    design = space_filling_design([(0, 1)] * 3, 20, random_state=0)
    plain = [qmc.LatinHypercube(3, seed=seed).random(20) for seed in range(50)]
    assert qmc.discrepancy(design) < min(map(qmc.discrepancy, plain))
    assert_array_equal(design, space_filling_design([(0, 1)] * 3, 20, random_state=0))


@pytest.mark.parametrize("integer", ["b", ["b"], 1, [-2], [False, True, False]])
def test_every_integer_gets_an_equal_share(integer):
    bounds = {"c": (0, 1), "b": (-1.5, 2.2), "a": (7, 7)}
    design = space_filling_design(bounds, 12, integer=integer, random_state=0)
    assert list(design) == ["c", "b", "a"]
    assert sorted(design["b"]) == sorted([-1, 0, 1, 2] * 3)
    assert set(design["a"]) == {7}


@pytest.mark.parametrize("n_points", [9, 12])
def test_points_of_a_lattice_are_distinct(n_points):
    design = space_filling_design(
        [(1, 3), (0, 3)], n_points, integer=True, random_state=0
    )
    points = set(map(tuple, design))
    assert len(points) == len(design) == n_points
    assert points <= {(a, b) for a in (1, 2, 3) for b in range(4)}


@pytest.mark.parametrize(
    ("bounds", "integer", "message"),
    [
        ((0, 1), None, r"a \(low, high\) pair for each column"),
        ([(0, np.inf)], None, "bounds contains infinity"),
        ({"a": (2, 1)}, None, "no value for column 'a'"),
        ([(0.2, 0.8)], [0], "no integer for column 0"),
        ([(0, 1)], [0], "only 2 distinct"),
        ([(0, 1)], ["a"], "integer must list"),
        ([(0, 1)] * 3, [True, False], "integer must list"),
    ],
)
def test_bad_bounds_are_named(bounds, integer, message):
    with pytest.raises(ValueError, match=message):
        space_filling_design(bounds, 3, integer=integer)


def test_inputs_with_kinds_give_dicts_that_are_even_on_each_scale():
    bounds = {
        "rate": Real(1, 1e6, log=True),
        "rule": Categorical(["a", None, 3]),
        "staff": Integer(1, 63, log=True),
    }
    design = space_filling_design(bounds, 6, random_state=0)
    assert sorted(int(np.log10(x["rate"])) for x in design) == [*range(6)]
    assert sorted(x["staff"].bit_length() for x in design) == [*range(1, 7)]
    assert sorted(str(x["rule"]) for x in design) == [
        "3",
        "3",
        "None",
        "None",
        "a",
        "a",
    ]


def test_a_design_under_constraints_leaves_smaller_gaps_than_random_points():
    rng, shares = np.random.default_rng(0), LinearConstraint([1, 1, 1], 1, 1)
    design = space_filling_design([(0, 1)] * 3, 20, constraints=shares, random_state=0)
    np.testing.assert_allclose(design.sum(axis=1), 1)
    probes = rng.dirichlet([1] * 3, 1000)
    gap, *others = (
        cdist(probes, points).min(axis=1).mean()
        for points in (design, *rng.dirichlet([1] * 3, (20, 20)))
    )
    assert gap < min(others)


def test_constraints_that_leave_too_few_points_are_named():
    arguments = {"integer": True, "constraints": LinearConstraint([1, 1], 3, 3)}
    design = space_filling_design([(0, 5)] * 2, 4, random_state=0, **arguments)
    assert sorted(design[:, 0]) == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="the constraints gave only 4"):
        space_filling_design([(0, 5)] * 2, 5, random_state=0, **arguments)
