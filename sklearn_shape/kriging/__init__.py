"""Stochastic kriging: Gaussian processes for noisy simulations and their gradients.

Read in this order:

1. `_regressor`, with `_stochastic` and `_gesk`: the estimators. `_arguments` checks
   their parameters, `_settings` resolves ``kernel``, and `_runs` keeps the rows.
2. `_means`, `_functionals`, `_measurements`: the design points' means, read as noisy
   linear functionals of the surface.
3. `_process`, `_warp`, `_trend`: the prior on the surface. `_expansion` and `_kernel`
   give its covariances, and `_conditional` conditions it on the measurements.
4. `_priors`, `_likelihood`, `_starts`, `_descent`, `_sampling`: the hyperparameters'
   posterior (REML), its mode, and draws from it. `_steps` chooses GESK's steps,
   and `_log_scale` the columns' scales.
5. `_thinning`, `_posterior`: predictions that allow for the hyperparameters' errors.
6. `_leave_one_out`, `_imspe`, `_discrepancy`, `_cautions`: cross-validation,
   sequential design, the test of the gradients, and warnings.
"""

from sklearn_shape.kriging import _migration  # noqa: F401
from sklearn_shape.kriging._cautions import RareEventWarning
from sklearn_shape.kriging._gesk import GESKRegressor
from sklearn_shape.kriging._stochastic import StochasticKrigingRegressor

__all__ = ["GESKRegressor", "RareEventWarning", "StochasticKrigingRegressor"]
