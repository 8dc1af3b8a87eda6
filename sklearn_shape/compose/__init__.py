"""Transform the inputs of an estimator that takes gradients."""

from sklearn_shape.compose._regressor import ChainRuleRegressor

__all__ = ["ChainRuleRegressor"]
