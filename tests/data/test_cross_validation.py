import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_predict

from sklearn_shape import DesignPointKFold, IsotonicGLS, SampleCovariance

X = np.random.default_rng(0).integers(4, size=(60, 2))


@pytest.mark.parametrize("shuffle", [False, True])
def test_folds_partition_the_rows_and_keep_equal_ones_together(shuffle):
    folds = list(DesignPointKFold(4, shuffle=shuffle).split(pd.DataFrame(X)))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(60))
    for train, test in folds:
        assert len(train) + len(test) == 60
        assert not set(map(tuple, X[train])) & set(map(tuple, X[test]))
    sizes = [len(np.unique(X[test], axis=0)) for _, test in folds]
    assert max(sizes) - min(sizes) <= 1


def test_a_seed_fixes_the_folds():
    def first_fold(seed):
        return list(next(DesignPointKFold(random_state=seed).split(X))[1])

    assert first_fold(0) == first_fold(0) != first_fold(1)


def test_impossible_folds_are_refused():
    with pytest.raises(ValueError, match="n_splits must be an integer of at least 2"):
        DesignPointKFold(1)
    with pytest.raises(ValueError, match="n_splits is 5, but X has only 2 distinct"):
        next(DesignPointKFold().split([[0], [1]] * 5))


@pytest.mark.parametrize(
    "rows",
    [[1, 2], slice(1, None), np.array([False, True, True]), (np.array([1, 2]), ...)],
)
def test_sample_covariance_cuts_both_axes(rows):
    matrix = np.arange(9).reshape(3, 3)
    assert_array_equal(SampleCovariance(matrix)[rows], matrix[1:, 1:])


def test_sample_covariance_refuses_other_shapes_and_indices():
    with pytest.raises(ValueError, match=r"must be square; got shape \(2, 3\)"):
        SampleCovariance(np.ones((2, 3)))
    with pytest.raises(IndexError, match="takes one index"):
        SampleCovariance(np.eye(2))[0, 1]


def test_each_fold_is_fitted_with_its_own_covariance():
    rng = np.random.default_rng(0)
    y, covariance = rng.normal(size=60), np.cov(rng.normal(size=(60, 90)))
    params = {"noise_covariance": SampleCovariance(covariance)}
    found = cross_val_predict(IsotonicGLS(), X, y, cv=KFold(3), params=params)
    for train, test in KFold(3).split(X):
        own = covariance[train][:, train]
        model = IsotonicGLS().fit(X[train], y[train], noise_covariance=own)
        assert_allclose(found[test], model.predict(X[test]))


def test_a_plain_covariance_in_cross_validation_points_to_the_wrapper():
    params = {"noise_covariance": np.eye(60)}
    with pytest.raises(ValueError, match=r"must be square.*SampleCovariance\(matrix\)"):
        cross_val_predict(IsotonicGLS(), X, X[:, 0], params=params)
