import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from sklearn_shape.data import (
    Scaling,
    check_observations,
    find_grid,
    pool_ties,
    unique_rows,
)


def pool(X, y, **arguments):
    return pool_ties(check_observations(None, X, y, **arguments))


def textbook_gls(incidence, y, covariance):
    precision = np.linalg.inv(covariance)
    pooled = np.linalg.inv(incidence.T @ precision @ incidence)
    return pooled @ incidence.T @ precision @ y, pooled


@pytest.mark.parametrize("levels", [1, 3, 1000])
@pytest.mark.parametrize("columns", [1, 2, 5])
@pytest.mark.parametrize("presorted", [False, True])
def test_unique_rows_agree_with_numpy(levels, columns, presorted):
    X = np.random.default_rng(0).integers(levels, size=(200, columns)) - 1.0
    X = X[np.lexsort(X.T[::-1])] if presorted else X
    points, labels = unique_rows(X)
    assert_array_equal(points, np.unique(X, axis=0))
    assert_array_equal(points[labels], X)


@pytest.mark.parametrize("run_length", [1, 4])
@pytest.mark.parametrize(
    "levels",
    [
        [0, 1, 2.5],
        [0, 1e-320, 1e-314],
        [0, 1e-9, 1],
        [-1e308, 0, 1e308],
        [1e15, 1e15 + 1],
    ],
)
def test_the_shortcuts_for_grids_and_runs_keep_close_values_apart(levels, run_length):
    rng = np.random.default_rng(0)
    # The second level comes only at the end, where no sample of the start sees it.
    column = np.append(rng.choice(np.delete(levels, 1), 5000), levels[1])
    X = np.column_stack([column, rng.integers(3, size=5001)]).repeat(run_length, axis=0)
    points, labels = unique_rows(X)
    assert_array_equal(points, np.unique(X, axis=0))
    assert_array_equal(points[labels], X)


def test_negative_zero_is_the_same_point_as_zero():
    assert len(unique_rows(np.array([[1, 0.0], [0, 1], [1, -0.0]]))[0]) == 2


def test_a_grid_knows_its_cells():
    grid = find_grid(np.array([[0.0, 5], [0, 9], [2, 7]]))
    assert (grid.shape, grid.fill) == ((2, 3), 0.5)
    assert_array_equal(grid.flat_cells, [0, 2, 4])


@pytest.mark.parametrize("full", [False, True])
def test_pooling_is_generalised_least_squares(full):
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.r_[0:5, 0:3, 0, 0])
    y, weights = rng.normal(size=10), rng.uniform(0.5, 2, 10)
    covariance = np.cov(rng.normal(size=(10, 30)))
    noise = {"noise_covariance": covariance}
    if not full:
        noise = {"noise_variance": np.diag(covariance)}
        covariance = np.diag(np.diag(covariance))

    design = pool(labels[:, None], y, sample_weight=weights, **noise)

    weighted = covariance / np.sqrt(np.outer(weights, weights))
    means, pooled = textbook_gls(np.eye(5)[labels], y, weighted)
    assert_allclose(design.y, means)
    assert_allclose(1 / design.weights, np.diag(pooled))
    if full:
        assert_allclose(design.covariance, pooled)


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1e9, 1]])
def test_joint_pooling_is_generalised_least_squares_on_what_was_observed(units):
    rng = np.random.default_rng(0)
    labels = np.array([0, 1, 0, 2, 1, 0])
    outputs, weights = rng.normal(size=(6, 3)), rng.uniform(0.5, 2, 6)
    outputs[[0, 1, 4, 3], [1, 2, 2, 1]] = np.nan
    joint = np.array([np.cov(rng.normal(size=(3, 8))) for _ in labels])

    design = pool(
        np.column_stack([labels, labels]),
        outputs[:, 0] * units[0],
        gradients=outputs[:, 1:] * units[1:],
        joint_covariance=joint * np.outer(units, units),
        sample_weight=weights,
    )

    seen = ~np.isnan(outputs).ravel()
    incidence = np.kron(np.eye(3)[labels], np.eye(3))[seen]
    known = incidence.any(axis=0)
    covariance = block_diag(*(joint / weights[:, None, None]))[seen][:, seen]
    means, pooled = textbook_gls(incidence[:, known], outputs.ravel()[seen], covariance)
    found = (np.column_stack([design.y, design.gradients]) / units).ravel()
    assert_allclose(found[known], means)
    assert np.isnan(found[~known]).all()
    blocks = block_diag(*(design.joint_covariance / np.outer(units, units)))
    assert_allclose(blocks[known][:, known], pooled, atol=1e-9)
    assert not blocks[~known].any()


def noise_forms(variances):
    joint = np.array([np.diag([variance, 1]) for variance in variances])
    return [
        {"noise_variance": variances},
        {"noise_covariance": np.diag(variances)},
        {"joint_covariance": joint, "gradients": np.zeros(len(variances))},
    ]


@pytest.mark.parametrize("noise", noise_forms([2.0, 0, 0]))
def test_an_exact_row_decides_its_point(noise):
    design = pool([[1]] * 3, [9.0, 0.1, 0.1], **noise)
    assert (design.y[0], design.weights[0]) == (0.1, np.inf)


@pytest.mark.parametrize("noise", noise_forms([2.0, 0, 0]))
def test_exact_rows_that_disagree_are_refused(noise):
    with pytest.raises(ValueError, match=r"rows at X = \[1.0\] differ in y"):
        pool([[1]] * 3, [9.0, 1, 2], **noise)


def test_a_resampled_row_adds_no_information():
    covariance = np.array([[2.0, 1], [1, 3]])
    rows = [0, 0, 1]
    design = pool(np.c_[rows], [5, 5, 7], noise_covariance=covariance[rows][:, rows])
    assert_allclose(design.covariance, covariance)


def test_equal_responses_pool_without_rounding():
    assert pool([[0]] * 7, [0.1] * 7, sample_weight=np.arange(1, 8) / 3).y[0] == 0.1


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_scaling_standardises_any_magnitude_and_spares_constant_columns(size):
    values = size * np.array([[1.0, 0.1], [2, 0.1], [4, 0.1]])
    scaling = Scaling.standard(values, np.array([2.0, 1, 1]))
    assert_allclose(scaling.apply(values)[:, 0], [-1, 0, 2] / np.sqrt(1.5), atol=1e-15)
    assert not scaling.apply(values)[:, 1].any()
    assert_allclose(scaling.invert(scaling.apply(values)), values)
