"""Sobol' indices of a fitted surface, with intervals.

An interval has two parts, which add in quadrature: the error of integration, from the
scatter between independently scrambled designs, and the uncertainty of the fit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import SearchSpace, check_integer, check_number, check_seed
from sklearn_shape.inspection._fit_uncertainty import (
    MIN_BASE_POINTS,
    credible_intervals,
)
from sklearn_shape.inspection._fitted_function import FittedFunction
from sklearn_shape.inspection._pick_freeze import (
    base_samples,
    estimate_indices,
    evaluate,
    is_constant,
)

# More scramblings would tell the error of integration better, but make it larger.
_N_DESIGNS = 8
# By default: a few seconds of kriging's predictions, and errors of about 0.01.
_DEFAULT_ROWS, _MIN_DEFAULT_POINTS = 1 << 16, 2048


@dataclass(frozen=True, repr=False, eq=False)
class SobolIndices:
    """The share of a surface's variance that is due to each input.

    Printing it gives a table. With several outputs, each array gains a first axis.

    Attributes
    ----------
    names : list of str
        The inputs, in the order of ``bounds``.
    first_order : ndarray of shape (n_features,)
        The share that an input explains by itself.
    total_order : ndarray of shape (n_features,)
        The share in which it has any part, interactions included. An input whose total
        index is near zero can be fixed.
    first_order_interval, total_order_interval : ndarray of shape (n_features, 2)
        The lower and the upper end for each index.
    confidence : float
        The level of each interval.
    includes_fit_uncertainty : bool
        If False the estimator has no ``sample_y``, and the intervals hold only the
        error of integration: they describe the fit, not the truth behind it.
    """

    names: list[str]
    first_order: FloatArray
    total_order: FloatArray
    first_order_interval: FloatArray
    total_order_interval: FloatArray
    confidence: float
    includes_fit_uncertainty: bool

    def __repr__(self) -> str:
        width = max(map(len, [*self.names, "output 00"]))
        first, total = (
            np.concatenate([index[..., None], ends], -1).reshape(-1, len(self.names), 3)
            for index, ends in [
                (self.first_order, self.first_order_interval),
                (self.total_order, self.total_order_interval),
            ]
        )
        cell, lines = "{:.2f} [{:.2f}, {:.2f}]".format, []
        for output in range(len(total)):
            head = f"output {output}" if len(total) > 1 else "input"
            lines.append(f"{head:<{width}}  {'first order':<17}  total")
            for j in np.argsort(-total[output, :, 0], kind="stable"):
                cells = cell(*first[output, j]), cell(*total[output, j])
                lines.append("  ".join([self.names[j].ljust(width), *cells]))
        scope = "include" if self.includes_fit_uncertainty else "leave out"
        note = (
            f"{100 * self.confidence:g}% intervals, which {scope} the fit's uncertainty"
        )
        return "\n".join([*lines, note])


def sobol_indices(
    estimator: Any,
    bounds: Any,
    *,
    confidence: float = 0.95,
    n_points: int | None = None,
    random_state: Seed = None,
) -> SobolIndices:
    """Tell which inputs matter, by their shares of a fitted surface's variance.

    The inputs are taken to be independent, and spread evenly over `bounds`. Read more
    in the :ref:`manual <sensitivity>`.

    Parameters
    ----------
    estimator : fitted regressor or classifier
        Any, or a pipeline or a search that ends in one. The surface of a classifier of
        two classes is the probability of the second. If it has ``sample_y``, the
        intervals include its uncertainty.
    bounds : array-like of shape (n_features, 2), dict or scipy.optimize.Bounds
        The range of each column, as for ``simulation.space_filling_design``. A dict
        gives pairs by name, or ``Real``, ``Integer`` and ``Categorical``. Equal ends
        hold a column fixed.
    confidence : float, default=0.95
        The level of each interval.
    n_points : int, default=None
        The number of base points, rounded up to a power of two. The estimator predicts
        n_features + 2 rows for each. More make the error of integration smaller. None
        means 16,384 for up to 5 inputs, 4,096 for 20, and at least 2,048.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for a repeatable result.

    Returns
    -------
    SobolIndices
        ``first_order`` and ``total_order``, and their intervals.

    See Also
    --------
    sklearn_shape.plotting.SensitivityDisplay : Draws the result.

    References
    ----------
    Oakley, J. E. and O'Hagan, A. (2004). Probabilistic sensitivity analysis of complex
    models: a Bayesian approach. Journal of the Royal Statistical Society B 66, 751–769.

    Saltelli, A., Annoni, P., Azzini, I., Campolongo, F., Ratto, M. and Tarantola, S.
    (2010). Variance based sensitivity analysis of model output. Computer Physics
    Communications 181, 259–270.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import DiGARRegressor
    >>> from sklearn_shape.inspection import sobol_indices
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(200, 3))
    >>> y = 2 * X[:, 0] + X[:, 1] + 0.01 * rng.normal(size=200)
    >>> model = DiGARRegressor().fit(X, y)
    >>> sobol_indices(model, [(0, 1)] * 3, random_state=0).total_order.round(2)
    array([0.8, 0.2, 0. ])
    """
    from scipy import stats

    confidence = check_number(confidence, "confidence", above=0, below=1)
    rng = np.random.default_rng(check_seed(random_state))
    space = SearchSpace.of(bounds)
    function = FittedFunction(estimator, space)
    if not space.is_free.any():
        raise ValueError("bounds holds every column fixed, so nothing varies.")

    size = _count_points(n_points, space.n_free) // _N_DESIGNS
    designs = [base_samples(space, size, rng) for _ in range(_N_DESIGNS)]
    values = [evaluate(function, samples) for samples in designs]
    pooled = np.concatenate(values, axis=-1)
    if is_constant(pooled).any():
        warn(
            "The surface is constant within bounds, so it has no variance to share "
            "out. Its indices are given as 0."
        )
    # A total index can come out above 1, and a first-order one below 0 or above it.
    estimates = np.clip(estimate_indices(pooled), 0.0, 1.0)
    estimates[0] = np.minimum(*estimates)

    scatter = np.std([estimate_indices(part) for part in values], axis=0, ddof=1)
    error = stats.t.isf((1 - confidence) / 2, _N_DESIGNS - 1) * scatter
    margins = np.stack([error, error], axis=-1) / np.sqrt(_N_DESIGNS)
    if function.can_draw:
        ends = credible_intervals(function, designs, values, estimates, confidence, rng)
        margins = np.hypot(margins, ends - estimates[..., None])
    intervals = np.clip(estimates[..., None] + margins * [-1, 1], 0.0, 1.0)

    def for_all_columns(of_free: FloatArray) -> FloatArray:
        shape = (*of_free.shape[:2], len(space.low), *of_free.shape[3:])
        full = np.zeros(shape)
        full[:, :, space.is_free] = of_free
        return full[:, 0] if shape[1] == 1 else full

    first, total = for_all_columns(estimates)
    first_ends, total_ends = for_all_columns(intervals)
    return SobolIndices(
        names=list(function.names),
        first_order=first,
        total_order=total,
        first_order_interval=first_ends,
        total_order_interval=total_ends,
        confidence=confidence,
        includes_fit_uncertainty=function.can_draw,
    )


def _count_points(n_points: int | None, n_free: int) -> int:
    """Return the number of base points, a power of two."""
    if n_points is None:
        n_points = max(_DEFAULT_ROWS // max(n_free + 2, 4), _MIN_DEFAULT_POINTS)
    least = _N_DESIGNS * MIN_BASE_POINTS
    return 1 << (check_integer(n_points, "n_points", at_least=least) - 1).bit_length()
