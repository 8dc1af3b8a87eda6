"""How uncertain each design point's value and slopes are, and how the errors relate.

A point's *components* are its value and then any slopes. Read in this order:

1. `_noise`: the covariance of the means' errors, with its algebra.
2. `_estimate`: `estimate_noise`, which decides where each component's noise comes from.
3. `_scatter`, `_smoother`, `_moderated`: heteroscedastic variances from replications.
   Without replications, `_neighbours`.
4. `_cells`, `_variogram`, `_unbalanced`, `_common_random_numbers`: the replication
   effects that runs with equal labels share. `_smooth_error` treats a stated covariance
   likewise.
5. `_summary` and `_contradiction`: means for other tools, and the check of gradients.
6. `_resampling`: intervals for fits that have no formula for their errors.

Only the names that `sklearn_shape` itself exports are public.
"""

from sklearn_shape.noise._cells import label_overlap
from sklearn_shape.noise._contradiction import (
    GradientContradictionWarning,
    drop_contradicted_gradients,
    drop_gradients,
)
from sklearn_shape.noise._estimate import NoiseEstimate, estimate_noise
from sklearn_shape.noise._moderated import NOISE_METHODS
from sklearn_shape.noise._noise import Noise
from sklearn_shape.noise._resampling import (
    SamplingError,
    Spread,
    TrainingRows,
    sampling_error,
)
from sklearn_shape.noise._scatter import replication_scatter
from sklearn_shape.noise._summary import summarize_replications

__all__ = [
    "NOISE_METHODS",
    "GradientContradictionWarning",
    "Noise",
    "NoiseEstimate",
    "SamplingError",
    "Spread",
    "TrainingRows",
    "drop_contradicted_gradients",
    "drop_gradients",
    "estimate_noise",
    "label_overlap",
    "replication_scatter",
    "sampling_error",
    "summarize_replications",
]
