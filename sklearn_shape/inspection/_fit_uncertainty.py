"""How far a fit's error may move its indices, from posterior draws.

Write a draw as m + e, with m the fitted surface. Each variance in an index is a
quadratic form, so ``V(m + e) = V(m) + 2 C(m, e) + V(e)``. The cross term needs e on A
and B alone, and V(e) is small, so a few base points give it. A draw thus takes
about 2,000 rows, which a Gaussian process can afford, in place of the whole design.

A draw's own roughness gives every column some effect, so the central interval of the
draws' indices (Oakley and O'Hagan, 2004) would never hold an index of zero. Ours is
centred on the estimate, and is just wide enough to hold the stated share of the draws.
Width is measured in the angle ``arcsin √S``. An index is the squared sine of the angle
between the surface and a space of functions, and how far e turns the surface depends
little on that angle. An interval reaches zero, too, if e alone could give the estimate.
"""

from collections.abc import Sequence

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.inspection._fitted_function import FittedFunction
from sklearn_shape.inspection._pick_freeze import design_rows, estimate_indices

# 200 draws in all place a 95% limit within about 7% of its width.
_N_DESIGNS, _N_DRAWS = 4, 50
# For the cross term, and for V(e). Factorising both together takes about a second.
_MAX_ROWS = 1024
#: With fewer base points, a design says too little of a variance.
MIN_BASE_POINTS = 16


def credible_intervals(
    function: FittedFunction,
    designs: Sequence[FloatArray],
    values: Sequence[FloatArray],
    estimates: FloatArray,
    confidence: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the ends for each of `estimates`, along a new last axis."""
    drawn = [
        _drawn_indices(function, designs[i], values[i], estimates, rng)
        for i in range(_N_DESIGNS)
    ]
    of_draws, of_errors = np.concatenate(drawn, axis=1)
    turns = np.abs(_angles(of_draws) - _angles(estimates))
    # A draw is NaN where the data leave the surface undetermined.
    radius = np.quantile(np.nan_to_num(turns, nan=np.pi / 2), confidence, axis=0)
    ends = _angles(estimates)[..., None] + radius[..., None] * [-1, 1]
    ends[estimates <= np.quantile(of_errors, confidence, axis=0), 0] = 0.0
    return np.square(np.sin(np.clip(ends, 0.0, np.pi / 2)))


def _drawn_indices(
    function: FittedFunction,
    samples: FloatArray,
    values: FloatArray,
    estimates: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the indices of some draws, and the part of each that is V(e).

    The shape is (2, n_draws, *estimates.shape).
    """
    n_outputs, n_free = estimates.shape[1:]
    n_many = n_few = min(len(samples), _MAX_ROWS // 2)
    while n_few * n_free > _MAX_ROWS and n_few > MIN_BASE_POINTS:
        n_few //= 2
    samples, values = samples[:n_many], values[..., :n_many]
    mixed_rows = design_rows(function.space, samples[:n_few])[2 * n_few :]
    points = np.concatenate([*samples.swapaxes(0, 1), mixed_rows])
    draws = function.draws(points, _N_DRAWS, int(rng.integers(2**31)))
    if not np.isfinite(draws).all():
        return np.full((2, _N_DRAWS, *estimates.shape), np.nan)

    unit = np.abs(draws).max(axis=(0, 2))[:, None, None] + np.finfo(float).tiny
    on_base, on_mixed = np.split(draws, [2 * n_many], axis=-1)
    shape = (_N_DRAWS, n_outputs)
    errors = (on_base.reshape(*shape, 2, n_many) - values[:, :2]) / unit
    mixed = (on_mixed.reshape(*shape, n_free, n_few) - values[:, 2:, :n_few]) / unit
    surface = values / unit

    few = np.concatenate([errors[..., :n_few], mixed], axis=2)
    own = estimate_indices(few.reshape(-1, n_free + 2, n_few))
    own = own.reshape(2, *shape, n_free).swapaxes(0, 1) * _variance(errors)
    centred = errors - errors.mean(axis=(2, 3), keepdims=True)
    changes = surface[:, 2:] - surface[:, :1]
    # A column's change has the mean of its main effect given B, and of less its total
    # effect given A.
    cross = np.einsum("dosn,ojn->dsoj", centred[:, :, ::-1], changes) / n_many
    cross[:, 1] *= -1
    parts = estimates * _variance(surface[None, :, :2]) + 2 * cross + own
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.stack([parts, own]) / _variance(surface[:, :2] + errors)


def _variance(on_base: FloatArray) -> FloatArray:
    """Return the variance over A and B, in a shape that broadcasts with the indices."""
    return on_base.var(axis=(2, 3))[:, None, :, None]


def _angles(indices: FloatArray) -> FloatArray:
    return np.arcsin(np.sqrt(np.clip(indices, 0.0, 1.0)))
