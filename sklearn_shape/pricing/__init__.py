"""Bayesian logistic regression, and the policy that sets prices with it."""

from sklearn_shape.pricing._classifier import BayesianLogisticClassifier
from sklearn_shape.pricing._policy import PricingPolicy

__all__ = ["BayesianLogisticClassifier", "PricingPolicy"]
