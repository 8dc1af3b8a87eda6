"""The linear measurements of a surface that kriging observes and predicts."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray, IntArray


@stored("kriging.probes")
@dataclass(frozen=True)
class Functionals:
    """Values, slopes and difference quotients of a surface ``f``, one to a row.

    A row whose direction ``u`` is zero is the value ``f(x)``. Any other row is
    ``(f(x + h u) - f(x)) / h``, or the slope along ``u`` if its step ``h`` is zero.
    The rows of one design point stand together, with the value first.

    Attributes
    ----------
    points : ndarray of shape (n_rows, n_features)
    directions : ndarray of shape (n_rows, n_features)
        Unit vectors, or zeros.
    steps : ndarray of shape (n_rows,)
    is_value : ndarray of bool of shape (n_rows,)
    """

    points: FloatArray
    directions: FloatArray
    steps: FloatArray
    is_value: BoolArray

    @classmethod
    def values_at(cls, points: FloatArray) -> Functionals:
        """Take the value at each point."""
        n_points = len(points)
        is_value = np.ones(n_points, dtype=bool)
        return cls(points, np.zeros_like(points), np.zeros(n_points), is_value)

    @classmethod
    def slopes_at(cls, points: FloatArray) -> Functionals:
        """Take each partial derivative, and no value, at each point in turn."""
        n_points, n_features = points.shape
        return cls(
            np.repeat(points, n_features, axis=0),
            np.tile(np.eye(n_features), (n_points, 1)),
            np.zeros(points.size),
            np.zeros(points.size, dtype=bool),
        )

    def __len__(self) -> int:
        return len(self.points)

    @property
    def owners(self) -> IntArray:
        """The number of the design point to which each row belongs."""
        return np.cumsum(self.is_value) - 1

    @property
    def rows_by_point(self) -> list[slice]:
        """The rows of each design point."""
        edges = [*np.flatnonzero(self.is_value), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges)]
