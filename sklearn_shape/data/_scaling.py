"""Changes of units that keep the solvers' numbers near 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray


@stored("data.scaling")
@dataclass(frozen=True)
class Scaling:
    """The map (values - offset) / scale, for a vector or for each column.

    A constant column gets scale 1 and maps to exactly 0.
    """

    offset: FloatArray
    scale: FloatArray

    @classmethod
    def unit_range(cls, values: FloatArray) -> Self:
        """Map the smallest value to 0 and the largest to 1, passing over NaN."""
        low = np.fmin.reduce(values, axis=0)
        width = np.fmax.reduce(values, axis=0) - low
        return cls(np.where(np.isnan(low), 0.0, low), np.where(width > 0, width, 1.0))

    @classmethod
    def standard(cls, values: FloatArray, weights: FloatArray | None = None) -> Self:
        """Map the weighted mean to 0 and the weighted standard deviation to 1."""
        # On the unit range, squares can neither overflow nor underflow.
        box = cls.unit_range(values)
        unit = box.apply(values)
        weights = np.ones(len(values)) if weights is None else weights
        shares = weights / weights.sum()
        mean = shares @ unit
        unit -= mean
        deviation = np.sqrt(shares @ np.square(unit, out=unit))
        scale = np.where(deviation > 0, deviation * box.scale, 1.0)
        return cls(np.asarray(box.invert(mean)), scale)

    def apply(self, values: FloatArray) -> FloatArray:
        """Go from the user's units to the solver's."""
        scaled = values - self.offset
        scaled /= self.scale
        return scaled

    def invert(self, values: FloatArray) -> FloatArray:
        """Go from the solver's units to the user's."""
        return values * self.scale + self.offset
