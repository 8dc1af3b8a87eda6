"""What the validation itself does; tests/common holds each estimator to it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context

from sklearn_shape.data import (
    as_vector,
    check_covariance,
    check_observations,
    check_seed,
)

X = pd.DataFrame({"a": [0.0, 1.0], "b": [2.0, 3.0]})


def read_gradients(gradients):
    return check_observations(None, X, [0, 1], gradients=gradients).gradients


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_gradient_columns_are_matched_by_name(frame):
    assert_array_equal(
        read_gradients(frame({"b": [1, 2], "a": [3, 4]})), [[3, 1], [4, 2]]
    )
    assert_array_equal(read_gradients(frame({"b": [1, 2]})), [[np.nan, 1], [np.nan, 2]])
    assert_array_equal(
        read_gradients(frame({"p": [1, 2], "q": [3, 4]})), [[1, 3], [2, 4]]
    )
    with pytest.raises(ValueError, match="match X's columns .* only in part"):
        read_gradients(frame({"b": [1, 2], "c": [3, 4]}))


@pytest.mark.parametrize(
    "gradients",
    [
        [[1, None], [3, 4]],
        np.ma.masked_equal([[1, 2], [3, 4]], 2),
        pd.DataFrame([[1, None], [3, 4]], dtype="Int64"),
        pd.DataFrame([[1, pd.NA], [3, 4]], dtype=object),
        pl.DataFrame({"a": [1, 3], "b": [None, 4]}),
    ],
)
def test_every_kind_of_missing_gradient_becomes_nan(gradients):
    assert_array_equal(read_gradients(gradients), [[1, np.nan], [3, 4]])


def test_the_covariance_of_an_unobserved_gradient_is_ignored():
    joint = np.array([np.eye(2), [[1, np.nan], [np.nan, np.nan]]])
    data = check_observations(
        None, [[0], [1]], [0, 1], gradients=[1, np.nan], joint_covariance=joint
    )
    assert_array_equal(data.joint_covariance[1], [[1, 0], [0, 0]])


def test_a_singular_covariance_survives_float32():
    covariance = np.cov(np.random.default_rng(0).normal(size=(100, 5)))
    checked = check_covariance(covariance.astype(np.float32), "covariance", 100)
    assert_array_equal(checked, checked.T)


@pytest.mark.parametrize(
    "matrix", [[[1e-20, 1.1], [1.1, 1e20]], [[0, 1e-9], [1e-9, 1]]]
)
def test_an_indefinite_covariance_is_found_in_any_units(matrix):
    with pytest.raises(ValueError, match="covariance is not positive semidefinite"):
        check_covariance(matrix, "covariance", 2)


def test_too_large_a_covariance_is_refused_before_it_is_copied():
    rows = np.zeros((100_000, 1))
    huge = np.broadcast_to(np.float32(1), (100_000, 100_000))
    with pytest.raises(ValueError, match="limited to 10,000 rows.*noise_variance"):
        check_observations(None, rows, rows[:, 0], noise_covariance=huge)


@pytest.mark.parametrize("dispatch", [False, True])
def test_one_number_serves_all_rows(dispatch):
    if dispatch:
        pytest.importorskip("scipy", minversion="1.14")
    with config_context(array_api_dispatch=dispatch):
        assert_array_equal(as_vector(2, "noise_variance", 3), [2, 2, 2])


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_a_generator_gives_fresh_but_repeatable_seeds(generator):
    source = generator(0)
    first, second = check_seed(source).entropy, check_seed(source).entropy
    assert check_seed(generator(0)).entropy == first != second


@pytest.mark.parametrize("place", [(3, 140), (140, 3), (70, 71), (149, 148)])
def test_one_asymmetric_entry_of_a_large_covariance_is_found(place):
    covariance = np.eye(150)
    covariance[place] = 0.1
    with pytest.raises(ValueError, match="noise_covariance is not symmetric"):
        check_observations(
            None, np.ones((150, 1)), np.ones(150), None, None, covariance
        )
