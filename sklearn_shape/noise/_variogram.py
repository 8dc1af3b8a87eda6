"""How alike the errors of two runs are that share their random numbers.

The correlation is an offset, plus smooth terms of several length scales, plus a white
term (after Pearce, Poloczek and Branke, 2022). Their shares are fitted to the variances
of differences between pairs of points, over the labels that both have, so the design
need not be balanced. The fit is by least squares, weighted by those labels' number.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import matern, nonnegative_least_squares

# As shares of the cube's diagonal: by threes, from a design's spacing to its width.
_LENGTHS = np.array([0.05, 0.15, 0.45, 1.35])
# These bound the cost, and are ample for five shares.
_MAX_POINTS, _MAX_LABELS = 200, 2000
# Keeps the covariance invertible where the runs are perfectly correlated.
MIN_WHITE = 1e-4


@dataclass(frozen=True)
class Variogram:
    """The shares of one run's variance; what they leave of 1 is the offset's."""

    white: float
    smooth: FloatArray  # one for each of the length scales

    @property
    def rough(self) -> float:
        """The share of the terms that vary too fast for a surface to follow.

        A fit that took them for the truth would chase them among close points.
        """
        return float(self.smooth[_LENGTHS < 0.25].sum())

    def shared(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """Return the correlations, less the white term, of points in the unit cube."""
        return 1.0 - self.white - _terms(points, others) @ self.smooth


def fit_variogram(
    points: FloatArray, presence: sparse.csr_array, tables: list[sparse.csr_array]
) -> Variogram:
    """Fit one variogram to tables of standardised errors, by point and label.

    `presence` has ones in the cells that hold a run.
    """
    # Evenly through the sorted points; then the labels that most of those have.
    chosen = np.unique(np.linspace(0, len(points) - 1, _MAX_POINTS).astype(int))
    popularity = presence[chosen].sum(axis=0)
    labels = np.argsort(-popularity, kind="stable")[:_MAX_LABELS]
    present = presence[chosen][:, labels].toarray()
    common = present @ present.T
    pairs = np.triu(common > 1, 1)
    errors = np.stack([table[chosen][:, labels].toarray() for table in tables])
    total = np.square(errors).sum() / max(present.sum() - len(chosen), 1)
    if not pairs.any() or total == 0:
        return Variogram(1.0, np.zeros(len(_LENGTHS)))

    sums, squares = errors @ present.T, np.square(errors) @ present.T
    gaps = sums - sums.swapaxes(1, 2)
    products = errors @ errors.swapaxes(1, 2)
    scatter = (squares + squares.swapaxes(1, 2) - 2 * products).sum(axis=0)[pairs]
    scatter -= np.square(gaps).sum(axis=0)[pairs] / common[pairs]
    freedom = common[pairs] - 1
    halves = scatter / (2 * freedom * total)

    terms = _terms(points[chosen], points[chosen])[pairs]
    basis = np.column_stack([np.ones(len(terms)), terms])
    rows = np.column_stack([basis, halves]) * np.sqrt(freedom)[:, None]
    triangle = np.asarray(np.linalg.qr(rows, "r"))
    # Few pairs leave the shares open; then the ridge prefers the white term.
    ridge = 1e-3 * np.diag([0.0, *np.ones(len(_LENGTHS))])
    left = np.vstack([triangle[:, :-1], ridge])
    right = np.append(triangle[:, -1], np.zeros(len(ridge)))
    shares = nonnegative_least_squares(left, right)
    shares[0] = max(shares[0], MIN_WHITE)
    # Past a sill of 1, the roughest terms keep their shares: they are the best known.
    shares = np.diff(np.minimum(np.cumsum(shares), 1.0), prepend=0.0)
    return Variogram(float(shares[0]), shares[1:])


def _terms(points: FloatArray, others: FloatArray) -> FloatArray:
    """Return one less the correlation of each pair, at each length scale."""
    distances = cdist(points, others) / np.sqrt(points.shape[1])
    return 1.0 - matern(distances[:, :, None] / _LENGTHS)
