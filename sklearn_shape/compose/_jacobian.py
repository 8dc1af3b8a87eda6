"""Differentiate a row-wise transform by extrapolated finite differences.

Every step goes toward the middle of the training data, so it stays where the
transform is defined and never meets a clip at the edge. Steps shrink row by row until
Richardson's extrapolation settles: at once for a linear map, and only after many
rounds for a logarithm close to zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces

Transform = Callable[[FloatArray], FloatArray]

_SHRINK = 4.0
_MAX_ROUNDS = 60
_MAX_ORDER = 5
_TOLERANCE = 1e-10
_ROUNDING = 4 * np.finfo(np.float64).eps
# Slopes this small beside the average one are judged by their absolute error.
_FLAT = 1e-9


@stored("compose.extent")
@dataclass(frozen=True)
class Extent:
    """Where the training data lie, which sets the scale of steps and of errors."""

    middle: FloatArray  # (d,)
    width: FloatArray  # (d,), positive
    output_width: FloatArray  # (k,), positive

    @classmethod
    def of(cls, X: FloatArray, outputs: FloatArray) -> "Extent":
        """Measure the inputs and their transforms."""
        return cls(X.min(axis=0) + np.ptp(X, axis=0) / 2, _width(X), _width(outputs))


@dataclass(frozen=True)
class Jacobians:
    """The derivative of output k in input j, at some consecutive rows."""

    rows: slice
    values: FloatArray  # (n, k, d)
    errors: FloatArray  # (n, k, d): estimated bounds on the values' errors


def jacobians(
    transform: Transform, X: FloatArray, extent: Extent
) -> Iterator[Jacobians]:
    """Differentiate `transform` at every row of X, a block of rows at a time."""
    n_features = X.shape[1]
    for rows in pieces(len(X), n_features * len(extent.output_width), MEMORY_ENTRIES):
        base = transform(X[rows])
        # A trial step that meets a pole gives no estimate, and a shorter one follows.
        with np.errstate(all="ignore"):
            columns = [
                _differentiate(transform, X[rows], base, feature, extent)
                for feature in range(n_features)
            ]
        values, errors = (np.stack(part, axis=2) for part in zip(*columns, strict=True))
        yield Jacobians(rows, values, errors)


def _differentiate(
    transform: Transform, X: FloatArray, base: FloatArray, feature: int, extent: Extent
) -> tuple[FloatArray, FloatArray]:
    """Return one column of each row's Jacobian, and its error."""

    def norm(slopes: FloatArray) -> FloatArray:
        return np.abs(slopes) @ (extent.width[feature] / extent.output_width)

    x = X[:, feature]
    inward = extent.middle[feature] - x
    reach = np.copysign(np.maximum(np.abs(inward), extent.width[feature]), inward)
    values, errors = np.zeros(base.shape), np.full(base.shape, np.inf)
    doubts = np.full(len(X), np.inf)
    active = np.arange(len(X))
    steps: list[FloatArray] = []  # of the earlier rounds, the latest first
    previous: list[FloatArray] = []  # the last round's estimates, by rising order
    for round_ in range(1, _MAX_ROUNDS + 1):
        moved = X[active]
        moved[:, feature] += reach[active] / _SHRINK**round_
        step = (moved[:, feature] - x[active])[:, None]  # as it was after rounding
        estimates = [(transform(moved) - base[active]) / step]
        rounding = np.abs(base[active]) + np.abs(estimates[0] * x[active, None])
        rounding *= _ROUNDING / np.abs(step)

        for earlier, longer in zip(previous, steps, strict=True):
            change = estimates[-1] - earlier
            estimates.append(estimates[-1] + change * step / (longer - step))
            error = np.abs(estimates[-1] - earlier) + rounding
            doubt = norm(error) / (norm(estimates[-1]) + _FLAT)
            better = doubt < doubts[active]
            values[active[better]] = estimates[-1][better]
            errors[active[better]], doubts[active[better]] = (
                error[better],
                doubt[better],
            )

        drowned = norm(rounding) > doubts[active] * (norm(estimates[0]) + _FLAT)
        go_on = (doubts[active] > _TOLERANCE) & ~drowned & (step[:, 0] != 0)
        if not go_on.any():
            break
        active = active[go_on]
        previous = [estimate[go_on] for estimate in estimates[:_MAX_ORDER]]
        steps = [length[go_on] for length in [step, *steps][:_MAX_ORDER]]
    return values, errors


def _width(values: FloatArray) -> FloatArray:
    """Return each column's range; a constant one gets a small share of its size."""
    size = np.abs(values[0])
    fallback = 1e-3 * np.where(size > 0, size, 1.0)
    return np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), fallback)
