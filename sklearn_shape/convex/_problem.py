"""The quadratic program of convex regression, as every solver sees it.

The unknowns are the *tangents*: row i holds the fitted value g_i at point x_i, then a
subgradient ξ_i there. The program minimises a weighted sum of squares subject to

    g_i + ξ_i · (x_j − x_i) <= g_j   for all pairs (i, j),
    lower <= ξ_i <= upper,           floor <= g_i <= ceiling.

All numbers are standardised, and a concave fit has had its sign flipped.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.numerics import Threads

Pairs = tuple[IntArray, IntArray]  # the i and the j of some constraints

# Fewer distinct values than this may be one value, computed in different orders.
_MIN_BULK = 8
# An ordinary column's standard deviation is within this many widths of its bulk.
_MAX_SKEW = 100.0


def bulk(values: FloatArray) -> FloatArray:
    """Return the shortest range that holds half of the distinct `values`."""
    values = np.unique(values)
    count = min(max(len(values) // 2, _MIN_BULK), len(values) - 1)
    first = (values[count:] - values[: len(values) - count]).argmin()
    return values[[first, first + count]]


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

    @property
    def extent(self) -> float:
        """The values' standard deviation, or 1 if that is more; see `_frame`."""
        return max(float(self.targets[:, 0].std()), 1.0)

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

    @cached_property
    def reaches(self) -> FloatArray:
        """How far a unit of height, and of each slope, moves a plane at most points.

        It is 1 unless a few far points have squeezed the others together in a column.
        """
        widths = np.array([np.diff(bulk(column))[0] for column in self.points.T])
        return np.append(
            1.0, np.where(widths > 0, np.minimum(_MAX_SKEW * widths, 1), 1)
        )

    @property
    def has_far_values(self) -> bool:
        """Whether a few values of X or y dwarf the others."""
        return bool(self.loss.extent > 2 or self.reaches.min() < 1)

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
    threads: Threads = field(default_factory=Threads)
    # Whether `tol` need bound only the gap. A few planes lag far behind the loss, and
    # a score of predictions does not have to wait for them.
    gap_only: bool = False


@dataclass(frozen=True)
class Solution:
    """A solver's answer. It has converged if `residual` is within the tolerance."""

    tangents: FloatArray  # (n, d+1)
    residual: float
    n_iter: int
    gap: float = 0.0  # the relative duality gap; an active set has none


Solver = Callable[[Problem, Control], Solution]
