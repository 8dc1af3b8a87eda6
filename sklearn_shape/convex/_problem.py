"""The quadratic program of convex regression, as every solver sees it.

The unknowns are the *tangents*: row i holds the fitted value g_i at point x_i, then a
subgradient ξ_i there. The program minimises a weighted sum of squares subject to

    g_i + ξ_i · (x_j − x_i) <= g_j   for all pairs (i, j),
    lower <= ξ_i <= upper,           floor <= g_i <= ceiling.

All numbers are standardised, and a concave fit has had its sign flipped.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.convex._workers import Workers


@dataclass(frozen=True)
class Loss:
    """Half the weighted squares of ``tangents - targets``, plus the slope penalty."""

    targets: FloatArray  # (n, d+1), 0 where not observed
    precision: FloatArray  # (n, d+1, d+1), 0 where not observed or exact
    weights: FloatArray  # (n,): 1 / variance of each value alone; typically 1
    penalty: FloatArray  # (n,): the factor of each squared subgradient
    exact: BoolArray  # (n, d+1): the targets that must be met
    value_precision: FloatArray | None = None  # (n, n), instead of precision[:, 0, 0]
    # (n, d+1, r): shared errors take V V' off the precision, with this as V.
    low_rank: FloatArray | None = None

    @property
    def diagonal(self) -> FloatArray:
        """The (n, d+1) precisions of the targets, each given all other errors."""
        diagonal = np.einsum("nii->ni", self.precision).copy()
        if self.value_precision is not None:
            diagonal[:, 0] += np.diag(self.value_precision)
        return diagonal

    def evaluate(self, tangents: FloatArray) -> tuple[float, FloatArray]:
        """Return the loss and its (n, d+1) gradient."""
        residuals = tangents - self.targets
        gradient = np.einsum("nij,nj->ni", self.precision, residuals)
        if self.value_precision is not None:
            gradient[:, 0] += self.value_precision @ residuals[:, 0]
        if self.low_rank is not None:
            gradient -= self.low_rank @ np.tensordot(residuals, self.low_rank)
        shrinkage = self.penalty[:, None] * tangents[:, 1:]
        total = np.vdot(gradient, residuals) + np.vdot(shrinkage, tangents[:, 1:])
        gradient[:, 1:] += shrinkage
        return float(total) / 2, gradient


def independent_loss(
    targets: FloatArray, precisions: FloatArray, exact: BoolArray | None = None
) -> Loss:
    """Return the loss of uncorrelated targets with (n, d+1) `precisions`."""
    return Loss(
        targets=targets,
        precision=precisions[:, :, None] * np.eye(targets.shape[1]),
        weights=precisions[:, 0],
        penalty=np.zeros(len(targets)),
        exact=np.zeros(targets.shape, dtype=bool) if exact is None else exact,
    )


@dataclass(frozen=True)
class Problem:
    """Distinct points in lexicographic order, a loss, and bounds."""

    points: FloatArray  # (n, d)
    loss: Loss
    lower: FloatArray  # (d,), at most 0
    upper: FloatArray  # (d,), at least 0 and above `lower`
    floor: float = -np.inf  # on the values
    ceiling: float = np.inf

    @property
    def is_plain(self) -> bool:
        """Whether only the values count, each by itself, noisy and without bounds."""
        loss = self.loss
        is_shared = loss.value_precision is not None or loss.low_rank is not None
        has_slopes = loss.diagonal[:, 1:].any() or loss.penalty.any()
        is_bounded = np.isfinite([self.floor, self.ceiling]).any()
        return not (is_shared or has_slopes or is_bounded or loss.exact.any())

    def with_penalty(self, penalty: float) -> Self:
        """Return the problem with this factor of each squared subgradient."""
        penalties = np.full(len(self.points), penalty)
        return replace(self, loss=replace(self.loss, penalty=penalties))


@dataclass(frozen=True)
class Control:
    """When a solver stops, and whom it tells the residual of each iteration."""

    tol: float
    max_iter: int
    report: Callable[[float], None] = lambda residual: None
    workers: Workers = field(default_factory=Workers)


@dataclass(frozen=True)
class Solution:
    """A solver's answer. It has converged if `residual` is within the tolerance."""

    tangents: FloatArray  # (n, d+1)
    residual: float
    n_iter: int


Solver = Callable[[Problem, Control], Solution]
