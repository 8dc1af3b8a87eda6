"""Global sensitivity analysis of a fitted surface.

Read ``_sobol`` first. ``_fitted_function`` asks an estimator for values and posterior
draws, by its public methods alone; ``_pick_freeze`` integrates the values, and
``_fit_uncertainty`` the draws.
"""

from sklearn_shape.inspection._sobol import SobolIndices, sobol_indices

__all__ = ["SobolIndices", "sobol_indices"]
