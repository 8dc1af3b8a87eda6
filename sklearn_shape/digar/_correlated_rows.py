"""Generalised least squares when errors are correlated across the design points.

This is section 2.2.6 of Qu (2014). With H the basis stacked over its Jacobian at all
points, z the outputs and V their covariance, the coefficients are (HᵀV⁻¹H)⁻¹HᵀV⁻¹z. V
enters only through what it does to columns, so a structured one is never formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.digar._solver import JITTER, Solution, solve_whitened, symmetric_root
from sklearn_shape.noise import Noise
from sklearn_shape.numerics import Monomials, jittered_cholesky


@dataclass(frozen=True)
class DenseNoise:
    """A stated covariance between all outputs, with the methods of `Noise`."""

    observed: BoolArray  # (m, k)
    covariance: FloatArray  # (m, k, m, k)

    def multiply(self, columns: FloatArray) -> FloatArray:
        """Return the covariance times each of the (m, k, p) `columns`."""
        return np.tensordot(self.covariance, columns)

    def whiten(self, columns: FloatArray) -> FloatArray:
        """Return W times the (m, k, p) `columns`, where WᵀW inverts the covariance."""
        return self._divide(columns, transposed=False)

    def solve(self, columns: FloatArray) -> FloatArray:
        """Return the inverse covariance times the (m, k, p) `columns`."""
        return self._divide(self.whiten(columns), transposed=True)

    @cached_property
    def _cholesky(self) -> FloatArray:
        seen = self.observed.ravel()
        matrix = self.covariance.reshape(len(seen), -1)[np.ix_(seen, seen)]
        return jittered_cholesky(matrix, min_jitter=JITTER)

    def _divide(self, columns: FloatArray, transposed: bool) -> FloatArray:
        solved = np.zeros_like(columns)
        solved[self.observed] = linalg.solve_triangular(
            self._cholesky, columns[self.observed], lower=True, trans=int(transposed)
        )
        return solved


@dataclass(frozen=True)
class CorrelatedFit:
    """A solution, with the weight that it gives to each output at each point."""

    solution: Solution
    influence: FloatArray  # (m, k, rank), in the coordinates of `solution.root`
    residuals: FloatArray  # (m, k), 0 where not observed

    def sampling_root(self, noise: Noise | DenseNoise) -> FloatArray:
        """Return a root of the coefficients' covariance if the truth is `noise`."""
        meat = np.tensordot(
            self.influence, noise.multiply(self.influence), axes=([0, 1], [0, 1])
        )
        return self.solution.root @ symmetric_root(meat)


def solve_correlated(
    terms: Monomials,
    X: FloatArray,
    outputs: FloatArray,
    noise: Noise | DenseNoise,
    span: FloatArray,
) -> CorrelatedFit:
    """Fit the (m, k) `outputs` by a combination of the columns of `span`."""
    basis = terms.evaluate(X)
    stacked = basis[:, None]
    if outputs.shape[1] > 1:
        stacked = np.concatenate([stacked, terms.jacobian(basis)], axis=1)
    equations = np.concatenate([stacked, outputs[:, :, None]], axis=2)
    equations[~noise.observed] = 0.0
    white = noise.whiten(equations).reshape(-1, terms.n_terms + 1)
    solution = solve_whitened([white], span)
    return CorrelatedFit(
        solution,
        influence=noise.solve(equations[:, :, :-1] @ solution.root),
        residuals=equations @ np.append(-solution.coefficients, 1.0),
    )
