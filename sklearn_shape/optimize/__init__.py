"""Search a box for the best setting of a noisy simulator.

`_minimize` runs a simulator for the policy in `_trust_region`. That keeps a `_run_log`
and a `_region` of its `_space`. After each round of runs, `_search` fits a `_surrogate`,
centres the region on its `_argmin`, and adds `_exploration`.
"""

from sklearn_shape.optimize import _migration  # noqa: F401
from sklearn_shape.optimize._minimize import minimize_simulation
from sklearn_shape.optimize._trust_region import TrustRegionPolicy

__all__ = ["TrustRegionPolicy", "minimize_simulation"]
