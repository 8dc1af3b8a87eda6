"""Cross-validation that keeps replications together."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from sklearn_shape._typing import IntArray, Seed
from sklearn_shape.data._distinct import unique_rows
from sklearn_shape.data._observations import check_features
from sklearn_shape.data._parameters import check_flag, check_integer, check_seed


class DesignPointKFold(BaseCrossValidator):
    """K-fold cross-validation over design points instead of rows.

    Plain ``KFold`` puts replications of one point on both sides of a split, so it
    scores a model on points that the model has seen. Here equal rows of X always
    share a fold.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    shuffle : bool, default=True
        Whether to deal the points to the folds at random. If not, each fold is a
        run of consecutive points in the order of their first rows.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for the same folds on every call.

    Examples
    --------
    >>> from sklearn_shape import DesignPointKFold
    >>> X = [[0], [1], [0], [1]]
    >>> [test for _, test in DesignPointKFold(2, shuffle=False).split(X)]
    [array([0, 2]), array([1, 3])]
    """

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = True, random_state: Seed = None
    ) -> None:
        self.n_splits = check_integer(n_splits, "n_splits", at_least=2)
        self.shuffle = check_flag(shuffle, "shuffle")
        self.random_state = random_state

    def split(
        self, X: ArrayLike, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield the row numbers of each fold's training set and test set.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The design. Equal rows are one point.
        y, groups : object
            Ignored.
        """
        points, labels = unique_rows(
            check_features(
                None, X, reset=True, categorical="from_dtype", allow_missing=True
            )
        )
        if len(points) < self.n_splits:
            raise ValueError(
                f"n_splits is {self.n_splits}, but X has only {len(points)} distinct "
                "rows."
            )
        if self.shuffle:
            rng = np.random.default_rng(check_seed(self.random_state))
            order = rng.permutation(len(points))
        else:
            order = np.argsort(np.unique(labels, return_index=True)[1])
        for fold in np.array_split(order, self.n_splits):
            held_out = np.isin(labels, fold)
            yield np.flatnonzero(~held_out), np.flatnonzero(held_out)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds; the arguments are ignored."""
        return self.n_splits
