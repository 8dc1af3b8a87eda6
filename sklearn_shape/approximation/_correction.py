"""Carry the corrections at the design points over to other points."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Scaling
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces


@stored("approximation.correction")
@dataclass(frozen=True)
class Correction:
    """A continuous function through the given values that never leaves their range."""

    scaling: Scaling
    points: FloatArray  # (m, d), scaled and sorted
    values: FloatArray  # (m,)

    def __call__(self, X: FloatArray) -> FloatArray:
        varying = np.ptp(self.points, axis=0) > 0
        if not varying.any():
            return np.full(len(X), self.values[0])
        # A constant column has no scale, so distance along it means nothing.
        points, queries = self.points[:, varying], self.scaling.apply(X)[:, varying]
        if points.shape[1] == 1:
            return np.interp(queries[:, 0], points[:, 0], self.values)
        tree, n_neighbours = KDTree(points), min(2 * points.shape[1] + 2, len(points))
        blocks = pieces(len(X), n_neighbours, MEMORY_ENTRIES)
        return np.concatenate(
            [self._shepard(tree, queries[some], n_neighbours) for some in blocks]
        )

    def _shepard(
        self, tree: KDTree, queries: FloatArray, n_neighbours: int
    ) -> FloatArray:
        """Average by inverse squared distance, tapered as by Franke and Nielson (1980).

        A weight reaches zero at the first point left out, so there is no jump when
        the neighbours change.
        """
        distances, neighbours = tree.query(queries, n_neighbours + 1)
        # The margin gives weight to neighbours that all tie with the one left out.
        radius, distances = distances[:, -1:] * (1 + 1e-9), distances[:, :-1]
        closeness = np.divide(
            distances[:, :1],
            distances,
            out=np.ones_like(distances),
            where=distances > 0,
        )
        weights = np.square(closeness * (1 - distances / radius))
        return np.average(self.values[neighbours[:, :-1]], axis=1, weights=weights)
