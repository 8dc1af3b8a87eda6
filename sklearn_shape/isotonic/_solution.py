"""What every solver returns, and how closely its values can be told apart."""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray


@dataclass(frozen=True)
class Solution:
    """Fitted values, and how far from optimal they may be, in y's units."""

    values: FloatArray
    residual: float


def rounding_margin(y: FloatArray) -> float:
    """Return the least difference between fitted values that is not just rounding."""
    return float(1e-14 * np.ptp(y) + 2 * np.spacing(np.abs(y).max()))
