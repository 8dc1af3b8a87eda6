"""Put a column on a logarithmic scale, if the design suggests it and the data agree.

On a design that spans decades, most points crowd at one end, where no stationary kernel
can tell them apart. The differences between them then pass for noise, and the intervals
are far too narrow. The prior on the warps allows nothing as strong as a logarithm, so a
second model, whose warps are centred on those that even out the design, competes with
the first by its likelihood.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._priors import Model
from sklearn_shape.kriging._starts import MAX_ROWS_FOR_STARTS, part_of, search
from sklearn_shape.kriging._warp import warp

# Up to eleven decades, at either end. Beyond that, centred points lose their digits.
_STRENGTHS = np.arange(-25.0, 26.0)
# The mean log stretch of a design of 1.6 decades. The plain model copes with two.
_MIN_STRETCH = 0.5
_MIN_LEAD = 3.0  # in log-likelihood: odds of 20 to 1


def with_log_scales(means: Means, model: Model) -> Model:
    """Return `model`, or else the one with log scales if that is clearly likelier."""
    if not model.settings.is_adaptive:
        return model
    strengths = np.array([_evening_warp(column) for column in means.points.T])
    if not strengths.any():
        return model
    share = MAX_ROWS_FOR_STARTS / len(means.points)
    values = part_of(means.without_gradients(), share, clustered=False)
    logarithmic = replace(model, warp_centre=strengths)
    plain_loss, log_loss = (
        search(Likelihood(values, each), 1, np.random.default_rng(0)).trial.loss
        for each in (model, logarithmic)
    )
    return logarithmic if log_loss < plain_loss - _MIN_LEAD else model


def _evening_warp(column: FloatArray) -> float:
    """Return the warp that makes a crowded column's levels likeliest to be uniform."""
    inner = np.unique(column)[1:-1]
    # A median in the middle half of the range rules out that much crowding.
    if not inner.size or abs(np.median(inner)) < 0.25:
        return 0.0
    stretches = np.log(warp(inner[:, None], _STRENGTHS)[1]).mean(axis=0)
    return float(_STRENGTHS[stretches.argmax()] * (stretches.max() > _MIN_STRETCH))
