"""Array routines that several methods share. None of them is public."""

from sklearn_shape.numerics._cholesky import (
    cholesky_inverse,
    covariance_roots,
    jittered_cholesky,
    lower_inverse,
    pivoted_cholesky,
    try_cholesky,
)
from sklearn_shape.numerics._compile import compiled
from sklearn_shape.numerics._matrices import matern, outer, standard_deviations
from sklearn_shape.numerics._multilinear import (
    MIN_GRID_FILL,
    interpolate,
    interpolate_gradient,
)
from sklearn_shape.numerics._nonnegative import nonnegative_least_squares
from sklearn_shape.numerics._pieces import CACHE_ENTRIES, MEMORY_ENTRIES, pieces
from sklearn_shape.numerics._polynomial import Monomials, count_terms, monomials
from sklearn_shape.numerics._threads import Threads
from sklearn_shape.numerics._tiered import tiered
from sklearn_shape.numerics._units import component_units

__all__ = [
    "CACHE_ENTRIES",
    "MEMORY_ENTRIES",
    "MIN_GRID_FILL",
    "Monomials",
    "Threads",
    "cholesky_inverse",
    "compiled",
    "component_units",
    "count_terms",
    "covariance_roots",
    "interpolate",
    "interpolate_gradient",
    "jittered_cholesky",
    "lower_inverse",
    "matern",
    "monomials",
    "nonnegative_least_squares",
    "outer",
    "pieces",
    "pivoted_cholesky",
    "standard_deviations",
    "tiered",
    "try_cholesky",
]
