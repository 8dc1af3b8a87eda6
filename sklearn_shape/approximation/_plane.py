"""The approximation that is used when none is given."""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Observations, Scaling


@stored("approximation.plane")
@dataclass(frozen=True)
class Plane:
    """A least-squares plane that does not depend on the units of X."""

    scaling: Scaling
    level: float
    slopes: FloatArray

    @classmethod
    def through(cls, data: Observations) -> "Plane":
        """Fit the plane to weighted rows."""
        scaling, roots = Scaling.standard(data.X, data.weights), np.sqrt(data.weights)
        level = float(np.average(data.y, weights=data.weights))
        matrix = scaling.apply(data.X) * roots[:, None]
        slopes = np.linalg.lstsq(matrix, (data.y - level) * roots, rcond=1e-10)[0]
        return cls(scaling, level, slopes.astype(np.float64))

    def __call__(self, X: FloatArray) -> FloatArray:
        return self.level + self.scaling.apply(X) @ self.slopes
