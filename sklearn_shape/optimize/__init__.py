"""Simulation optimisation: decisions that run a simulator.

`_select_best` picks one of a list of alternatives. The rest is a trust-region search of
ranges, on a kriging surrogate of each output. Read it in this order:

1. `_criteria`, `_run_log` and `_region`: what is wanted, known and being simulated.
2. `_search` plans each round. Its `_model` holds what the runs show, by 3 and 4.
3. `_outliers` and `_hidden_constraints` screen the runs, `_surrogate` models them, and
   `_variance` gives their noise.
4. `_merit` judges a point by those models, and `_argmin` finds the best.
5. `_radius` sizes the next region, and `_exploration` looks elsewhere.
6. `_trust_region` is the estimator, with `_outputs`, `_driver` and `_migration`.
7. `_minimize` runs a simulator for it: `_procedure` spends the budget, `_confirmation`
   makes the final runs, and `_result` reports.
"""

from sklearn_shape.optimize import _migration  # noqa: F401
from sklearn_shape.optimize._minimize import minimize_simulation
from sklearn_shape.optimize._select_best import select_best
from sklearn_shape.optimize._trust_region import TrustRegionPolicy

__all__ = ["TrustRegionPolicy", "minimize_simulation", "select_best"]
