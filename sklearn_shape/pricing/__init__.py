"""Bayesian logistic regression, and the policy that sets prices with it.

Read ``_learner``, which both estimators share, then ``_site_updates`` for how an
outcome changes the ``_coefficient_belief``. ``_policy`` adds the prices, which
``_strategies`` ranks, and ``_driver`` connects it to ``run_policy``.
"""

from sklearn_shape.pricing._classifier import BayesianLogisticClassifier
from sklearn_shape.pricing._policy import PricingPolicy

__all__ = ["BayesianLogisticClassifier", "PricingPolicy"]
