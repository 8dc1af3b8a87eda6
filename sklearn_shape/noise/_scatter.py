"""The scatter of replications around their means."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import Design, Observations
from sklearn_shape.numerics import outer

# Unless this share of the points with several rows vary, equal rows are mere copies.
_MIN_VARYING_SHARE = 0.1


@dataclass(frozen=True)
class Scatter:
    """The scatter of k components (y, then any gradient) at each of m design points.

    A point whose rows are all identical may be one weighted row, so it has no degrees
    of freedom. Where enough other points vary, its rows are true replications that
    happened to agree, and `quiet_freedom` counts them.
    """

    sums: FloatArray  # (m, k, k): weighted products of the deviations
    counts: FloatArray  # (m, k): summed weights of the observed entries
    degrees_of_freedom: FloatArray  # (m, k)
    quiet_freedom: FloatArray  # (m, k)
    kurtosis: FloatArray  # (m, k): NaN where the component does not vary
    skewness: FloatArray  # (m,): of y, NaN likewise

    @property
    def freedom(self) -> FloatArray:
        """The (m, k) degrees of freedom, those of runs that agree included."""
        return self.degrees_of_freedom + self.quiet_freedom

    @property
    def squares(self) -> FloatArray:
        """The (m, k) sums of the squared deviations."""
        return np.diagonal(self.sums, axis1=1, axis2=2)

    @property
    def varies(self) -> BoolArray:
        """Whether each component differs between the runs of any point."""
        return self.squares.max(axis=0) > 0

    def pooled_covariance(self) -> FloatArray:
        """Return the (k, k) covariance of one run, if it is the same at all points.

        A component without degrees of freedom gets a variance of NaN.
        """
        freedom = self.degrees_of_freedom.sum(axis=0)
        pooled = self.sums.sum(axis=0) / outer(np.sqrt(np.maximum(freedom, 1e-300)))
        unknown = np.flatnonzero(freedom == 0)
        pooled[unknown, unknown] = np.nan
        return pooled


def component_counts(design: Design) -> FloatArray:
    """Return the (m, k) summed weights behind each point's value and slopes."""
    if design.gradient_counts is None:
        return design.counts[:, None]
    return np.column_stack([design.counts, design.gradient_counts])


def component_means(design: Design) -> FloatArray:
    """Return each point's value and slopes, (m, k), with NaN where not observed."""
    if design.gradients is None:
        return design.y[:, None]
    return np.column_stack([design.y, design.gradients])


def replication_scatter(data: Observations, design: Design) -> Scatter | None:
    """Return the scatter within the design points, or None if there is none.

    `design` pools `data`.
    """
    labels, n_points = design.labels, len(design.y)
    if n_points == len(labels):
        return None
    columns = [data.y] if data.gradients is None else [data.y, *data.gradients.T]
    pairs = zip(columns, component_means(design).T, strict=True)
    deviations = [column - means[labels] for column, means in pairs]
    rows = np.column_stack([np.bincount(labels, ~np.isnan(d)) for d in deviations])
    deviations = [np.nan_to_num(d, copy=False) for d in deviations]

    width = len(deviations)
    sums = np.empty((n_points, width, width))
    for i, j in combinations_with_replacement(range(width), 2):
        products = data.weights * deviations[i] * deviations[j]
        sums[:, i, j] = sums[:, j, i] = np.bincount(labels, products)
    varies = np.count_nonzero(sums, axis=(1, 2)) > 0
    if not varies.any():
        return None

    counts = component_counts(design)

    def moment(k: int, order: int) -> FloatArray:
        variances = np.where(sums[:, k, k] > 0, sums[:, k, k], np.nan) / counts[:, k]
        scores = deviations[k] / np.sqrt(variances)[labels]
        squares = np.square(scores)
        powers = squares * (squares if order == 4 else scores)
        return np.bincount(labels, data.weights * powers) / counts[:, k]

    # Weights above 1 count as repeated rows; smaller ones only give a precision.
    freedom = np.maximum(np.maximum(counts, rows) - 1, 0)
    is_repeated = freedom[:, 0] > 0
    are_runs = varies.sum() >= _MIN_VARYING_SHARE * is_repeated.sum()
    is_quiet = is_repeated & ~varies & are_runs
    return Scatter(
        sums,
        counts,
        freedom * varies[:, None],
        freedom * is_quiet[:, None],
        kurtosis=np.column_stack([moment(k, 4) for k in range(width)]),
        skewness=moment(0, 3),
    )
