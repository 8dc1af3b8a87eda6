"""Least-squares regression under convexity or concavity."""

from sklearn_shape.convex._regressor import ConvexRegressor

__all__ = ["ConvexRegressor"]
