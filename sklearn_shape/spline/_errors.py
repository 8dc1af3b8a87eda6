"""How far the design points' outputs stray from the spline.

The covariance is what `noise` knows, plus a diagonal with one learned size for each
output. For an output whose noise is unknown, that diagonal is the noise. For y it then
varies with the fitted value and along the columns. For an output whose noise is known,
it is the lack of fit: the part of the truth that no spline of pairs can follow. Without
it, precise data would be chased with wild variances, and intervals would be too narrow.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.noise import Noise
from sklearn_shape.spline._family import Fitted, Normal
from sklearn_shape.spline._sample import Sample

_SURE = (
    2.0  # the standard errors by which a lack of fit must show, to change the weights
)
_SEARCH_ENTRIES = 20_000  # centres times columns, which bounds the neighbours' cost
_N_NEIGHBOURS = 3
# Of the median variance, in every row's. Without it the rows that happen to lie at a
# floor of y, as zeros do, look exact and take over the fit.
_EVEN_SHARE = 0.25


class Neighbours:
    """The nearest others of some points. Their residuals share lack of fit only."""

    def __init__(self, coordinates: FloatArray) -> None:
        n_points = len(coordinates)
        self._centres = np.arange(0, n_points, coordinates.size // _SEARCH_ENTRIES + 1)
        self._others = np.empty((len(self._centres), 0), dtype=np.int64)
        if n_points > 2 * _N_NEIGHBOURS:
            # Rounded, so that X's units cannot decide between equally near neighbours.
            coordinates = coordinates.round(8)
            centres = coordinates[self._centres]
            # Roughly nearest will do, and is far quicker in many columns.
            self._others = KDTree(coordinates).query(
                centres, _N_NEIGHBOURS + 1, eps=1.0
            )[1]

    def lack_of_fit(self, residuals: FloatArray, margin: float) -> float:
        """Return the neighbours' covariance, less `margin` standard errors."""
        if not self._others.size:
            return 0.0
        is_other = self._others != self._centres[:, None]
        around = np.mean(residuals[self._others], axis=1, where=is_other)
        products = residuals[self._centres] * around
        # Most products come twice, once from each end.
        error = products.std() * np.sqrt(2 / len(products))
        return max(float(products.mean() - margin * error), 0.0)


def evened(
    family: Normal,
    y: FloatArray,
    fitted: Fitted,
    neighbours: Neighbours,
    freedom: float,
) -> Normal:
    """Add an even part to a learned variance function, for what the fit cannot follow.

    Unlike noise, lack of fit does not average out over the points that one of the
    `freedom` coefficients reaches. Where it leads, weights must be even: else the fit
    gives up a region, finds it noisy, and gives it up further.
    """
    assert family.function is not None
    residuals = y - fitted.mean
    lack_of_fit = neighbours.lack_of_fit(residuals, _SURE)
    dispersion = np.mean(residuals**2 / family.variances(fitted))
    offset = len(y) / max(freedom, 1.0) * lack_of_fit / dispersion
    offset += _EVEN_SHARE * np.median(family.variances(fitted) * fitted.weights)
    return Normal(replace(family.function, offset=offset))


def learn_dispersions(
    sample: Sample,
    covariance: Noise,
    diagonal: FloatArray,
    profile: FloatArray,
    residuals: FloatArray,
    spread: FloatArray,
    *,
    is_present: BoolArray,
) -> FloatArray:
    """Return each output's multiple of `profile`, from leave-one-out errors.

    The fit used `covariance`, of which `diagonal` was learned. The (m, k, p) `spread`
    is a root of the fitted outputs' covariance. The sizes maximise the likelihood of
    each entry given the others, whose stationary point is that of the evidence. A
    size that is not yet known to be present must show by a margin.
    """
    precisions = covariance.inverse_diagonal()
    pulls = covariance.solve(residuals[:, :, None])[:, :, 0]
    explained = np.square(covariance.solve(spread)).sum(axis=2)
    precisions = np.maximum(precisions - explained, 1e-9 * precisions)
    sizes = np.zeros(len(sample.is_learned))
    for k in range(len(sizes)):
        if (used := profile[:, k] > 0).any():
            total = 1 / precisions[used, k]
            sizes[k] = _best_size(
                np.square(pulls[used, k] * total),
                np.maximum(total - diagonal[used, k], 1e-9 * total),
                profile[used, k],
                0.0 if is_present[k] else _SURE,
            )
    return sizes


def _best_size(
    squares: FloatArray, others: FloatArray, profile: FloatArray, margin: float
) -> float:
    """Fit variances ``others + size * profile``, less `margin` standard errors."""

    def score(log_size: float) -> float:
        variances = others + np.exp(log_size) * profile
        shares = profile / variances
        error = np.sqrt(2) * np.linalg.norm(shares)
        return shares @ (squares / variances - 1) / error - margin

    high = np.log(2 * (squares / profile).max() + 1e-300)
    low = high - 30
    return 0.0 if score(low) <= 0 else np.exp(optimize.brentq(score, low, high))
