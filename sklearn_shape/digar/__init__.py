"""Polynomial regression on responses and their gradients."""

from sklearn_shape.digar._regressor import DiGARRegressor

__all__ = ["DiGARRegressor"]
