"""The change of units for a response together with its gradient."""

import numpy as np

from sklearn_shape._typing import FloatArray


def component_units(x_scale: FloatArray, y_scale: FloatArray | float) -> FloatArray:
    """Return what one standard unit of y, and of each slope, measures for the user.

    The scales are the user's measures of a standard unit of X and of y. Divide
    (y, gradient) by the result to standardise it, and its covariance by `outer` of it.
    """
    return y_scale / np.append(1.0, x_scale)
