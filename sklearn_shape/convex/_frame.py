"""The change of units between the user's data and the standardised convex problem."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.convex._problem import bulk
from sklearn_shape.data import Design, Observations, Scaling
from sklearn_shape.numerics import component_units

# The unit of y is its standard deviation, but at most this many widths of its bulk. The
# solvers resolve 1e-8 units, so a few huge values cannot hide the others from them.
_MAX_UNIT = 1e5
# A bulk narrower than this share of most values' range is one value and its rounding,
# like the zeros of a hinge.
_ROUNDING = 1e-14


def used_columns(data: Observations, *, coordinatewise: bool) -> IntArray:
    """Return the columns that vary or have slopes observed; the first, if none does."""
    used = np.ptp(data.X, axis=0) > 0
    if data.gradients is not None and not coordinatewise:
        used |= ~np.isnan(data.gradients).all(axis=0)
    return np.flatnonzero(used) if used.any() else np.zeros(1, dtype=np.int64)


@stored("convex.frame")
@dataclass(frozen=True)
class Frame:
    """Standardises X and y over the distinct points, and drops the idle columns."""

    x_units: Scaling  # of all columns
    y_units: Scaling  # with a negative scale for a concave fit
    columns: IntArray  # those that the solver sees; the fit is flat along the others

    @classmethod
    def of(cls, design: Design, columns: IntArray, *, concave: bool) -> Self:
        """Return the frame of `design`, in which the solver sees `columns`."""
        x_units, y_units = Scaling.standard(design.points), Scaling.standard(design.y)
        used = np.ptp(design.points, axis=0) > 0
        spread = y_units.scale if np.ptp(design.y) > 0 else 0.0
        if design.gradients is not None:
            seen = ~np.isnan(design.gradients)
            # The values may be equal by symmetry while the slopes are far from zero.
            rises = np.abs(design.gradients * x_units.scale)[seen & used]
            spread = max(spread, np.median(rises)) if rises.size else spread
        offset, (low, high) = y_units.offset, bulk(design.y)
        if _MAX_UNIT * (high - low) < spread and not _is_rounding(high - low, design.y):
            offset, spread = np.asarray(low), _MAX_UNIT * (high - low)
        scale = np.asarray((-1.0 if concave else 1.0) * (spread or 1.0))
        return cls(x_units, Scaling(offset, scale), columns)

    @property
    def outputs(self) -> IntArray:
        """The places in the user's (y, gradient) of what the solver sees."""
        return np.append(0, self.columns + 1)

    @property
    def units(self) -> FloatArray:
        """The user's measure of a standardised unit of y, and of each slope."""
        return component_units(self.x_units.scale[self.columns], self.y_units.scale)

    def points(self, X: FloatArray) -> FloatArray:
        """Return the rows of `X` as the solver sees them."""
        return np.ascontiguousarray(self.x_units.apply(X)[:, self.columns])

    def bounds(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Return the standardised lower and upper bounds on the slopes."""
        return np.sort(
            np.array([lower, upper])[:, self.columns] / self.units[1:], axis=0
        )

    def gradients(self, slopes: FloatArray) -> FloatArray:
        """Return standardised `slopes` in the user's units, along all columns."""
        gradients = np.zeros((len(slopes), len(self.x_units.scale)))
        gradients[:, self.columns] = slopes * self.units[1:]
        return gradients


def _is_rounding(width: float, y: FloatArray) -> bool:
    return bool(
        width <= _ROUNDING * np.ptp(np.quantile(y, [0.1, 0.9], method="nearest"))
    )
