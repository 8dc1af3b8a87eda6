"""Polynomial regression on responses and their gradients.

Read ``_regressor``, then ``_fit``. That takes the standardised ``_problem``, lets
``_weighting`` choose a working covariance, and calls the least-squares ``_solver``.
``_equations`` and ``_by_output`` compress the rows for those two. Errors that rows
share are in ``_correlated_rows``, ``_common_random_numbers`` and ``_cluster_robust``.
"""

from sklearn_shape.digar._regressor import DiGARRegressor

__all__ = ["DiGARRegressor"]
