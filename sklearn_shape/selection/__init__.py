"""Ranking and selection: policies that choose which alternative to simulate next.

Read in this order.

1. `_policy` is the estimator that all share. `_policy_state` is what it remembers:
   `_alternatives`, their `_labels` and `_run_totals`. `_driver` serves `run_policy`.
2. `_indifference_zone` stops with a guarantee. Its rule is in `_elimination`.
3. `_bayesian_policy` adds a `_prior` and a `_belief`, and spends a budget.
   `_knowledge_gradient` and `_ocba` stand on `_normal_gamma`, `_pluck` on
   `_normal_wishart`, and `_linear_loss` on `_joint_belief` and `_screening`. All value
   a run by `_improvement`, and several runs by `_batches`.
"""

from sklearn_shape.selection._driver import EliminationProcedure as EliminationProcedure
from sklearn_shape.selection._indifference_zone import IndifferenceZonePolicy
from sklearn_shape.selection._knowledge_gradient import KnowledgeGradientPolicy
from sklearn_shape.selection._linear_loss import LinearLossPolicy
from sklearn_shape.selection._ocba import OCBAPolicy
from sklearn_shape.selection._pluck import PLUCKPolicy
from sklearn_shape.selection._prior import SelectionPrior

__all__ = [
    "IndifferenceZonePolicy",
    "KnowledgeGradientPolicy",
    "LinearLossPolicy",
    "OCBAPolicy",
    "PLUCKPolicy",
    "SelectionPrior",
]
