"""Each output's own equations, which tell the rank and the residual variances.

With a diagonal covariance the outputs separate, and each reduces to a small triangle.
Trying another set of variances then costs nothing in the number of rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape._warnings import warn
from sklearn_shape.digar._equations import Rows, triangular_factor
from sklearn_shape.numerics import Monomials

# Standardised columns that are collinear but for rounding fall below this.
_RANK_TOLERANCE = 1e-11
_TOLERANCE = 1e-9
_MAX_STEPS = 10_000


@dataclass(frozen=True)
class OutputEquations:
    """Equations in the coordinates of `span`, each about one output."""

    matrix: FloatArray  # (n_equations, rank)
    targets: FloatArray  # (n_equations,)
    output: IntArray  # (n_equations,)
    span: FloatArray  # (n_terms, rank): the coefficients that the data determine

    def leverages(self, variances: FloatArray) -> FloatArray:
        """Return how many of the fitted parameters each output pays for."""
        weighted = self.matrix / np.sqrt(variances)[self.output, None]
        squares = np.square(np.linalg.qr(weighted)[0]).sum(axis=1)
        return np.bincount(self.output, squares, len(variances)).astype(np.float64)

    def maximum_likelihood_variances(
        self, start: FloatArray, free: BoolArray, totals: FloatArray, floor: FloatArray
    ) -> FloatArray:
        """Alternate a fit with setting `free` variances to mean squared residuals.

        `totals` holds each output's summed weights. No step lowers the likelihood.
        """
        equations = np.column_stack([self.matrix, self.targets])
        rank = self.matrix.shape[1]
        variances = start
        for _ in range(_MAX_STEPS):
            factor = triangular_factor(
                equations / np.sqrt(variances)[self.output, None]
            )
            solved = linalg.lapack.dtrtrs(factor[:rank, :rank], factor[:rank, -1])[0]
            squares = np.square(self.targets - self.matrix @ solved)
            sums = np.bincount(self.output, squares, len(start))
            previous, variances = variances, start.copy()
            variances[free] = np.maximum(sums[free] / totals[free], floor[free])
            if (np.abs(variances - previous) <= _TOLERANCE * variances).all():
                return variances
        warn(
            f"The maximum-likelihood weights did not settle in {_MAX_STEPS} steps. "
            "Pass the noise or replications, or use weighting='fixed'.",
            ConvergenceWarning,
        )
        return variances


def equations_by_output(terms: Monomials, rows: Rows) -> OutputEquations:
    """Separate `rows` by output, and find which coefficients they determine."""
    matrices, targets = [], []
    for output, observed in enumerate(rows.observed.T):
        width = terms.n_lower if output else terms.n_terms
        factor = triangular_factor(
            np.column_stack(
                [rows.basis[observed, :width], rows.outputs[observed, output]]
            )
        )
        basis = factor[:, :-1]
        matrices.append(terms.partial(basis, output - 1) if output else basis)
        targets.append(factor[:, -1])
    matrix = np.concatenate(matrices)
    owners = np.repeat(np.arange(len(targets)), [len(part) for part in targets])

    factor = triangular_factor(matrix.copy(order="F"))
    values = np.linalg.svd(factor, compute_uv=False)
    rank = (values > _RANK_TOLERANCE * values[0]).sum()
    span = np.eye(terms.n_terms)
    if rank < terms.n_terms:
        span = np.linalg.svd(factor, full_matrices=False)[2][:rank].T
        matrix = matrix @ span
    return OutputEquations(matrix, np.concatenate(targets), owners, span)
