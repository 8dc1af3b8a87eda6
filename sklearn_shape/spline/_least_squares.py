"""The normal equations of one weighted least-squares problem.

Each row has one level of the basis's `grouping`, so those levels' block of the Gram
matrix is diagonal, and is kept as a vector.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sklearn_shape._typing import FloatArray


@dataclass(frozen=True)
class NormalEquations:
    """The products of the whitened terms and responses: p dense terms, L levels."""

    gram: FloatArray  # (p, p)
    cross: FloatArray  # (L, p)
    diagonal: FloatArray  # (L,)
    moments: FloatArray  # (p + L,)
    squares: float
    n_observations: int
    log_determinant: float  # of the errors' covariance

    def __add__(self, other: NormalEquations) -> NormalEquations:
        return NormalEquations(*(v + vars(other)[k] for k, v in vars(self).items()))

    def times(self, coefficients: FloatArray) -> FloatArray:
        """Multiply by the whole Gram matrix."""
        dense, levels = np.split(coefficients, [len(self.gram)])
        return np.append(
            self.gram @ dense + levels @ self.cross,
            self.cross @ dense + self.diagonal * levels,
        )

    def score(self, coefficients: FloatArray) -> FloatArray:
        """Return the gradient of the log likelihood."""
        return self.moments - self.times(coefficients)

    def residual_squares(self, coefficients: FloatArray) -> float:
        """Return the weighted sum of the squared residuals."""
        explained = coefficients @ (self.moments + self.score(coefficients))
        return max(float(self.squares - explained), 0.0)

    def about(self, centre: FloatArray) -> NormalEquations:
        """Return the equations for the coefficients less `centre`."""
        return replace(
            self, moments=self.score(centre), squares=self.residual_squares(centre)
        )
