"""Isotonic generalised least squares, after Lim and Glynn (2006)."""

from sklearn_shape.isotonic._estimator import IsotonicGLS
from sklearn_shape.isotonic._function import isotonic_gls

__all__ = ["IsotonicGLS", "isotonic_gls"]
