"""Covariance matrices: checking, estimating and slicing them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data._arrays import as_float_array, refuse_other_shape
from sklearn_shape.numerics import (
    MEMORY_ENTRIES,
    outer,
    pieces,
    standard_deviations,
    try_cholesky,
)

# In correlation units. Wide enough for a matrix that passed through float32.
_ROUNDING = 1e-6
_STRIP = 64  # rows of a large matrix that stay in the processor's cache
# One matrix takes 0.8 GB at this size, and a fit holds several.
MAX_CORRELATED_ROWS = 10_000


class SampleCovariance:
    """A covariance between rows that cross-validation can slice.

    scikit-learn cuts only the rows of an array that is passed to ``fit``. Indexing
    this wrapper cuts both axes, so each fold gets the covariance of its own rows.

    Parameters
    ----------
    matrix : array-like of shape (n_samples, n_samples)
        The covariance of the noise in y. Or that of each row's k outputs, y and its
        gradient, with every other row's: of shape (n_samples, k, n_samples, k).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import SampleCovariance
    >>> covariance = SampleCovariance([[4, 1, 0], [1, 5, 2], [0, 2, 6]])
    >>> np.asarray(covariance[[1, 2]])
    array([[5., 2.],
           [2., 6.]])
    """

    def __init__(self, matrix: ArrayLike) -> None:
        self._matrix = as_float_array(matrix, "matrix")
        half = self._matrix.ndim // 2
        if half not in (1, 2) or self.shape[:half] != self.shape[half:]:
            raise ValueError(
                f"matrix must be square; got shape {self.shape}. With gradients it may "
                "also have shape (n, k, n, k)."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the matrix."""
        return self._matrix.shape

    def __len__(self) -> int:
        return len(self._matrix)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> np.ndarray:
        return self._matrix.astype(dtype or np.float64, copy=bool(copy))

    def __getitem__(self, rows: Any) -> "SampleCovariance":
        if isinstance(rows, tuple):
            if len(rows) != 2 or rows[1] is not Ellipsis:
                raise IndexError(
                    "SampleCovariance takes one index, which cuts both axes. Use "
                    "numpy.asarray to reach single entries."
                )
            rows = rows[0]
        kept = np.atleast_1d(np.arange(len(self))[rows])
        return SampleCovariance(self._matrix[kept].take(kept, self._matrix.ndim // 2))

    def __repr__(self) -> str:
        return f"SampleCovariance(shape={self.shape})"


def check_covariance(values: Any, name: str, size: int) -> FloatArray:
    """Return `values` as a symmetric, positive semidefinite matrix of `size` rows."""
    matrix = as_float_array(values, name)
    refuse_other_shape(matrix, name, (size, size), "a square matrix")
    refuse_non_covariance(matrix[None], name)
    symmetric = matrix + matrix.T
    symmetric /= 2
    return symmetric


def refuse_non_covariance(stack: FloatArray, name: str) -> None:
    """Raise unless each matrix of `stack` is symmetric and positive semidefinite."""
    for piece in pieces(len(stack), stack[0].size, MEMORY_ENTRIES):
        block = stack[piece]
        if _covariance_fault(block) is not None:
            row, fault = next(
                (row, fault)
                for row, matrix in enumerate(block, piece.start)
                if (fault := _covariance_fault(matrix[None])) is not None
            )
            where = f"[{row}]" if len(stack) > 1 else ""
            raise ValueError(f"{name}{where} {fault}.")


def _covariance_fault(stack: FloatArray) -> str | None:
    variances = np.diagonal(stack, axis1=1, axis2=2)
    if (variances < 0).any():
        return "has a negative variance on its diagonal"
    correlation = outer(1 / standard_deviations(stack))
    correlation *= stack
    transposed = correlation.swapaxes(1, 2)  # also the order that LAPACK reads
    for start in range(0, stack.shape[1], _STRIP):
        strip = np.s_[:, start : start + _STRIP, start:]
        if np.abs(correlation[strip] - transposed[strip]).max() > _ROUNDING:
            return "is not symmetric"
    indefinite = "is not positive semidefinite, so it is no covariance"
    if stack[variances == 0].any():
        return indefinite
    diagonal = np.arange(stack.shape[1])
    correlation[:, diagonal, diagonal] = 1 + _ROUNDING
    return None if _is_definite(transposed) else indefinite


def _is_definite(stack: FloatArray) -> bool:
    """Try to factor each matrix, which may be overwritten."""
    if len(stack) == 1:  # It may be huge, and NumPy would copy it twice.
        return try_cholesky(stack[0], overwrite=True) is not None
    try:
        np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        return False
    return True


def shrunk_covariance(samples: FloatArray, *, min_intensity: float = 0.0) -> FloatArray:
    """Estimate the covariance of the columns, with correlations shrunk toward zero.

    The variances are the sample variances. The intensity is that of Schäfer and
    Strimmer (2005): the correlations' summed sampling variance over their summed
    squares. NaN marks a missing entry; a column of fewer than two gets variance 0.
    """
    observed = ~np.isnan(samples)
    counts = observed.sum(axis=0)
    # Subtracting an entry first leaves a constant column exactly zero.
    shifted = np.where(observed, samples - np.nanmin(samples, axis=0), 0.0)
    centred = np.where(observed, shifted - shifted.sum(axis=0) / counts, 0.0)
    centred /= np.sqrt(np.maximum(counts - 1, 1))
    covariance = centred.T @ centred

    n_samples = len(samples)
    deviations = standard_deviations(covariance)
    squares = (covariance / outer(deviations)) ** 2
    terms = (centred / deviations) ** 2
    variances = (n_samples * (terms.T @ terms) - squares) / max(n_samples - 1, 1)
    between = ~np.eye(len(covariance), dtype=bool)
    total = squares[between].sum()
    intensity = variances[between].sum() / total if total > 0 else 1.0
    covariance[between] *= 1 - np.clip(intensity, min_intensity, 1.0)
    return covariance
