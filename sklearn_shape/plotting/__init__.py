"""Displays in scikit-learn's style. Drawing needs matplotlib, the ``plot`` extra.

Each display has a module of its own, and all use `_axes`. Read `_surface_display`
first, with its `_sweeps` and `_bands`. `_effects` draws its `_effect_panels` over the
`_partial_residuals`.
"""

from sklearn_shape.plotting._beliefs import BeliefDisplay
from sklearn_shape.plotting._calibration import CalibrationDisplay
from sklearn_shape.plotting._effects import EffectDisplay
from sklearn_shape.plotting._regret import RegretDisplay
from sklearn_shape.plotting._search_display import SearchDisplay
from sklearn_shape.plotting._selection import SelectionDisplay
from sklearn_shape.plotting._sensitivity import SensitivityDisplay
from sklearn_shape.plotting._surface_display import SurfaceDisplay

__all__ = [
    "BeliefDisplay",
    "CalibrationDisplay",
    "EffectDisplay",
    "RegretDisplay",
    "SearchDisplay",
    "SelectionDisplay",
    "SensitivityDisplay",
    "SurfaceDisplay",
]
