"""The covariance of the errors in the design points' means, kept in its structure.

With ``B`` block diagonal and ``F`` of few columns, the covariance is ``B + F F'``. If
``B = L L'`` and ``inv(L) F = U S V'``, then ``(I + U (1/sqrt(1 + S²) - 1) U') inv(L)``
whitens it, and its inverse is ``inv(B) - D D'`` with ``D = inv(L') U S / sqrt(1 + S²)``
(Woodbury's identity). So the cost is linear in the number of points.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.numerics import (
    covariance_roots,
    jittered_cholesky,
    lower_inverse,
    outer,
)

# To whiten, an exact entry gets this share of its component's mean variance.
_EXACT_SHARE = 1e-10


@stored("noise.noise")
@dataclass(frozen=True)
class Noise:
    """The joint covariance of k components (y, then any slopes) at each of m points.

    Flat vectors and matrices list the components of one point together.

    Attributes
    ----------
    observed : ndarray of bool of shape (m, k)
        The covariance is zero for the other entries.
    blocks : ndarray of shape (m, k, k)
        The part that is independent between the points.
    factors : ndarray of shape (m, k, n_factors)
        The effects of independent errors that the points share. There may be none.
    between : ndarray of shape (m, m) or None
        A stated covariance between the values of different points; its diagonal is 0.
    """

    observed: BoolArray
    blocks: FloatArray
    factors: FloatArray
    between: FloatArray | None = None

    @classmethod
    def independent(
        cls, observed: BoolArray, blocks: FloatArray, between: FloatArray | None = None
    ) -> Noise:
        """Return the noise of points that share no factors."""
        return cls(observed, blocks, np.empty((*observed.shape, 0)), between)

    @property
    def is_shared(self) -> bool:
        """Whether the errors at different points are correlated."""
        return self.between is not None or self.factors.size > 0

    @property
    def within_points(self) -> FloatArray:
        """The (m, k, k) covariance of each point's own components."""
        if not self.factors.size:
            return self.blocks
        return self.blocks + self.factors @ self.factors.swapaxes(1, 2)

    @property
    def variances(self) -> FloatArray:
        """The (m, k) variance of each entry."""
        shared = np.einsum("pkf,pkf->pk", self.factors, self.factors)
        return np.diagonal(self.blocks, axis1=1, axis2=2) + shared

    def in_units(self, units: FloatArray) -> Noise:
        """Return the noise of the components divided by the (k,) `units`."""
        return Noise(
            self.observed,
            self.blocks / units / units[:, None],
            self.factors / units[:, None],
            None if self.between is None else self.between / units[0] / units[0],
        )

    def take(self, points: IntArray | BoolArray) -> Noise:
        """Return the noise of some of the points."""
        between = self.between
        return Noise(
            self.observed[points],
            self.blocks[points],
            self.factors[points],
            None if between is None else between[np.ix_(points, points)],
        )

    def of_values(self) -> Noise:
        """Return the noise of y alone."""
        return Noise(
            self.observed[:, :1],
            self.blocks[:, :1, :1],
            self.factors[:, :1],
            self.between,
        )

    def plus_diagonal(self, variances: FloatArray) -> Noise:
        """Return the noise with further independent errors of these (m, k) sizes."""
        added = (variances * self.observed)[:, :, None] * np.eye(variances.shape[1])
        return replace(self, blocks=self.blocks + added)

    def shrunk(self, amount: float, max_factors: int | None = None) -> Noise:
        """Shrink the covariances between the points toward zero, by `amount` in [0, 1].

        Each point's own covariance stays, so this is linear shrinkage toward the block
        diagonal. A fit that believed an estimated correlation in full would magnify
        its errors. Beyond the largest `max_factors`, factors are shrunk to nothing.
        """
        factors = self.factors
        if max_factors is not None and factors.shape[2] > max_factors:
            deviations = np.sqrt(self.variances)[:, :, None]
            axes, sizes = _principal_axes(factors / np.where(deviations, deviations, 1))
            factors = deviations * axes * sizes
        n_kept = 0 if amount == 1 else max_factors
        moved = np.ones(factors.shape[2])
        moved[:n_kept] = amount
        blocks = self.blocks + moved * factors @ factors.swapaxes(1, 2)
        kept = np.sqrt(1 - amount) * factors[:, :, :n_kept]
        is_apart = self.between is None or amount == 1
        between = None if is_apart else (1 - amount) * np.asarray(self.between)
        return Noise(self.observed, blocks, kept, between)

    def add_to(self, matrix: FloatArray) -> None:
        """Add the covariance to an (m k, m k) matrix, in place."""
        n_points, width = self.observed.shape
        rows = np.arange(n_points * width).reshape(n_points, width)
        matrix[rows[:, :, None], rows[:, None, :]] += self.blocks
        if self.factors.size:
            factors = self.factors.reshape(rows.size, -1)
            matrix += factors @ factors.T
        if self.between is not None:
            matrix[::width, ::width] += self.between

    def dense(self) -> FloatArray:
        """Return the (m k, m k) covariance."""
        matrix = np.zeros((self.observed.size,) * 2)
        self.add_to(matrix)
        return matrix

    def multiply(self, columns: FloatArray) -> FloatArray:
        """Return the covariance times each of the (m, k, p) `columns`."""
        loads = np.tensordot(self.factors, columns, axes=([0, 1], [0, 1]))
        product = self.blocks @ columns + self.factors @ loads
        if self.between is not None:
            product[:, 0] += self.between @ columns[:, 0]
        return product

    def whiten(self, columns: FloatArray) -> FloatArray:
        """Return W times the (m, k, p) `columns`, where W'W inverts the covariance.

        Entries that were not observed are not read, and come back as zeros.
        """
        columns = np.where(self.observed[:, :, None], columns, 0.0)
        if self.between is not None:
            return self._solve_dense(columns, transposed=False)
        return self._decorrelate(self._whiteners @ columns)

    def solve(self, columns: FloatArray) -> FloatArray:
        """Return the inverse covariance times the (m, k, p) `columns`."""
        white = self.whiten(columns)
        if self.between is not None:
            return self._solve_dense(white, transposed=True)
        return self._whiteners.swapaxes(1, 2) @ self._decorrelate(white)

    def precision(self) -> tuple[FloatArray, FloatArray]:
        """Return (m, k, k) blocks and (m, k, r) D: the inverse is those less ``D D'``.

        Both are zero for entries that were not observed. With a stated covariance
        between the values there is no such form: `solve` for the identity instead.
        """
        assert self.between is None
        transposed = self._whiteners.swapaxes(1, 2)
        if self._has_diagonal_blocks:  # Many tiny products would be slow.
            blocks = np.square(transposed)
        else:
            blocks = transposed @ self._whiteners
        if not self.factors.size:
            return blocks, self.factors
        axes, sizes = self._shared_axes
        return blocks, transposed @ axes * (sizes / np.hypot(1, sizes))

    def inverse_diagonal(self) -> FloatArray:
        """Return the (m, k) diagonal of the inverse; 0 where not observed."""
        if self.between is not None:
            diagonal = lower_inverse(self._cholesky).diagonal()
            return diagonal.reshape(self.observed.shape) * self.observed
        blocks, loads = self.precision()
        return np.diagonal(blocks, axis1=1, axis2=2) - np.square(loads).sum(axis=2)

    def log_determinant(self) -> float:
        """Return the log determinant of the observed entries' covariance."""
        if self.between is not None:
            return float(2 * np.log(self._cholesky.diagonal()).sum())
        pivots = np.diagonal(self._whiteners, axis1=1, axis2=2)[self.observed]
        sizes = self._shared_axes[1] if self.factors.size else np.empty(0)
        return float(np.log1p(sizes**2).sum() - 2 * np.log(pivots).sum())

    @cached_property
    def _has_diagonal_blocks(self) -> bool:
        diagonals = np.diagonal(self.blocks, axis1=1, axis2=2)
        return bool(np.count_nonzero(self.blocks) == np.count_nonzero(diagonals))

    @cached_property
    def _ridge(self) -> FloatArray:
        """What makes the blocks invertible: 1 if unobserved, and a trace if exact."""
        variances = self.variances
        typical = variances.sum(axis=0) / np.maximum((variances > 0).sum(axis=0), 1)
        floor = _EXACT_SHARE * np.where(typical > 0, typical, 1.0)
        is_exact = np.diagonal(self.blocks, axis1=1, axis2=2) == 0
        return np.where(self.observed, floor * is_exact, 1.0)

    @cached_property
    def _whiteners(self) -> FloatArray:
        identity = np.eye(self.observed.shape[1])
        if self._has_diagonal_blocks:
            variances = np.diagonal(self.blocks, axis1=1, axis2=2) + self._ridge
            return (self.observed / np.sqrt(variances))[:, :, None] * identity
        is_seen = outer(self.observed)
        blocks = self.blocks * is_seen + self._ridge[:, :, None] * identity
        return np.linalg.inv(covariance_roots(blocks)) * is_seen

    @cached_property
    def _shared_axes(self) -> tuple[FloatArray, FloatArray]:
        return _principal_axes(self._whiteners @ self.factors)

    def _decorrelate(self, white: FloatArray) -> FloatArray:
        if not self.factors.size:
            return white
        axes, sizes = self._shared_axes
        axes, changes = axes.reshape(-1, len(sizes)), 1 / np.hypot(1, sizes) - 1
        flat = white.reshape(len(axes), -1)
        return (flat + axes @ (changes[:, None] * (axes.T @ flat))).reshape(white.shape)

    @cached_property
    def _cholesky(self) -> FloatArray:
        matrix = self.dense()
        matrix.flat[:: len(matrix) + 1] += self._ridge.ravel()
        return jittered_cholesky(matrix)

    def _solve_dense(self, columns: FloatArray, transposed: bool) -> FloatArray:
        flat = columns.reshape(self.observed.size, -1)
        solved = linalg.solve_triangular(
            self._cholesky, flat, lower=True, trans=int(transposed)
        )
        return solved.reshape(columns.shape)


def _principal_axes(factors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the left singular vectors of (m, k, r) `factors`, and the values."""
    flat = factors.reshape(-1, factors.shape[2])
    axes, sizes, _ = linalg.svd(flat, full_matrices=False, lapack_driver="gesvd")
    return axes.reshape(*factors.shape[:2], -1), sizes
