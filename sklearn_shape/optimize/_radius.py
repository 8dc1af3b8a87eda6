"""The size of the next trust region.

Along each column, the radius is the distance at which the surrogates are a standard
error worse than at the centre. So the region shrinks as fast as the runs rule points
out, and grows where they cannot.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import SearchSpace
from sklearn_shape.optimize._model import Model
from sklearn_shape.optimize._region import REACH, whole_step
from sklearn_shape.optimize._surrogate import Kriging

# By which a radius may change in one round: one noisy fit must not undo the others.
_FACTORS = np.array([0.5, 0.7, 1.0, 1.4])
# Shares of a column's range: well above rounding, and small enough to be local.
_SMALLEST, _LARGEST = 1e-8, 0.3
# In radii: a step that is none, and the most that the next radius may then be.
_NO_STEP, _AFTER_NO_STEP = 0.02, 0.6


def next_radius(model: Model) -> FloatArray:
    """Return how far from `model.step` each column is not yet ruled out."""
    space, old, centre = model.space, model.region.radius, model.step
    if not model.region.number:
        # Half the range, or less where constraints leave only a thin part of the box.
        spread = 3**0.5 * space.warp(model.region.points).std(axis=0)
        old = np.where(space.matrix.any(axis=0) & (spread > 0), spread, old)
    shape = (2, len(_FACTORS), len(centre))  # by side, distance and column
    axes = np.diag(old * ~space.categorical)
    steps = np.multiply.outer([_FACTORS, -_FACTORS], axes).reshape(-1, len(centre))
    probes = space.nearest(space.shift(centre, steps))
    probes = np.where(np.isnan(probes), centre, probes)
    merit = replace(model.merit, reference=centre)
    excess, error = merit.lagrangian(probes, _noise(model))
    is_out = (excess > error).reshape(shape)
    is_out[:, -1] = True
    # A side that a bound or a constraint cuts off says nothing.
    lengths = np.abs(space.warp(probes) - space.warp(centre)) / old
    is_open = lengths.max(axis=1).reshape(shape)[:, -1] > _FACTORS[0] / 2
    logarithms = np.log(_FACTORS)[is_out.argmax(axis=1)] * is_open
    factors = np.exp(logarithms.sum(axis=0) / np.maximum(is_open.sum(axis=0), 1))
    step = np.abs(space.warp(centre) - space.warp(model.centre)) / model.region.radius
    if model.region.number > 0 and step.max() < _NO_STEP:
        # The same points again would say nothing new of what lies between them.
        factors = np.minimum(factors, _AFTER_NO_STEP)
    # A step that went as far as it might is no reason to shrink.
    factors = np.where(step > 0.99 * REACH, _FACTORS[-1], factors)
    return _limit(space, old * factors, centre)


def restart_radius(space: SearchSpace, centre: FloatArray) -> FloatArray:
    """Return the radius of a region that starts anew."""
    return _limit(space, _FACTORS[0] * _LARGEST * space.width, centre)


def _noise(model: Model) -> dict[str, float]:
    """Return the most that the error of each output's differences may count.

    An error above the noise is lack of fit, which a wide region itself causes. If that
    counted, the region would stay wide. Without noise there is no other measure.
    """
    return {
        name: (isinstance(surrogate, Kriging) and surrogate.paired_noise) or np.inf
        for name, surrogate in model.merit.surrogates.items()
    }


def _limit(space: SearchSpace, radius: FloatArray, centre: FloatArray) -> FloatArray:
    radius = np.clip(radius, _SMALLEST * space.width, _LARGEST * space.width)
    return np.maximum(radius, whole_step(space, centre))
