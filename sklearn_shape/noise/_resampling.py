"""Confidence limits for a fit that has no formula for them: the parametric bootstrap.

`fit` keeps its `TrainingRows` and does nothing more. When limits are asked for,
`sampling_error` estimates the noise of the design points' means, the estimator adds
each of its `draws` to the means and fits again, and `Spread` turns the refits into
limits. For a projection onto a shape, the refits are draws from the projection
posterior of Lin and Dunson (2014).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg
from scipy.special import stdtrit

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Design, Observations, check_seed, pool_ties
from sklearn_shape.noise._estimate import NoiseEstimate, estimate_noise
from sklearn_shape.noise._noise import Noise
from sklearn_shape.numerics import covariance_roots, standard_deviations

# This many refits give a standard deviation to 7%, which costs .003 in coverage.
N_DRAWS = 100
# A stated covariance of more points is not kept: it would pass 32 MB in every model.
MAX_CORRELATED_POINTS = 2_000
# With fewer, Student's 95% quantile is over twice the normal one, and the neighbours'
# scatter is mostly the response's own curvature.
_MIN_GUESSED_FREEDOM = 2.0
_USE_THE_SPLINE = "Use ShapeSplineRegressor, whose intervals need no refits"


@stored("noise.training_rows")
@dataclass(frozen=True)
class TrainingRows:
    """The rows of a fit, from which its noise can be estimated later."""

    points: FloatArray  # (m, d)
    labels: IntArray  # (n,): the point of each row
    # These are the fields of `Observations`.
    y: FloatArray
    weights: FloatArray | None  # None for ones
    noise_variance: FloatArray | None
    gradients: FloatArray | None
    joint_covariance: FloatArray | None
    replication: IntArray | None
    # A stated covariance between the rows is kept pooled, as in `Design`.
    pooled_y: FloatArray | None
    pooled_covariance: FloatArray | None  # None as well if it was too large

    @classmethod
    def of(cls, data: Observations, design: Design) -> Self:
        """Keep `data`, which `design` pools. The user may go on to change theirs."""

        def own(array: Any) -> Any:
            return None if array is None else np.array(array)

        is_small = len(design.y) <= MAX_CORRELATED_POINTS
        return cls(
            design.points,
            design.labels,
            own(data.y),
            own(data.weights if (data.weights != 1).any() else None),
            own(data.noise_variance),
            own(data.gradients),
            own(data.joint_covariance),
            own(data.replication),
            None if design.covariance is None else design.y,
            design.covariance if is_small else None,
        )

    def restore(self) -> tuple[Observations, Design]:
        """Return the rows, and their design with its points in the same order."""
        # Pooling by label keeps the order of the points, whichever way they ran.
        data = Observations(
            self.labels[:, None].astype(np.float64),
            self.y,
            np.ones(len(self.y)) if self.weights is None else self.weights,
            noise_variance=self.noise_variance,
            gradients=self.gradients,
            joint_covariance=self.joint_covariance,
            replication=self.replication,
        )
        design = replace(pool_ties(data), points=self.points)
        if self.pooled_y is not None and self.pooled_covariance is not None:
            design = replace(
                design,
                y=self.pooled_y,
                variance=np.maximum(self.pooled_covariance.diagonal(), 0),
                covariance=self.pooled_covariance,
            )
        return replace(data, X=self.points[self.labels]), design


@dataclass(frozen=True)
class SamplingError:
    """The data of a fit, and the error in the means of its design points."""

    data: Observations
    design: Design
    means: FloatArray  # (m, k), NaN where not observed
    noise: Noise  # what intervals should assume
    working: Noise  # what a fit should weigh by
    freedom: float  # of the estimated variances; infinite if they are known

    def draws(self, random_state: Any) -> FloatArray:
        """Return (N_DRAWS, m, k) normal errors, 0 where exact or not observed.

        Each source of error has exactly its mean and variance over the draws, so a
        point that no constraint touches gets exactly its own interval.
        """
        rng, noise = np.random.default_rng(check_seed(random_state)), self.noise

        def standard(*shape: int) -> FloatArray:
            normals = rng.standard_normal((*shape, N_DRAWS))
            normals -= normals.mean(axis=-1, keepdims=True)
            return normals / normals.std(axis=-1, keepdims=True)

        if noise.between is None:
            errors = covariance_roots(noise.blocks) @ standard(*noise.observed.shape)
            errors += noise.factors @ standard(noise.factors.shape[2])
        else:
            errors = _symmetric_root(noise.dense()) @ standard(noise.observed.size)
        errors = errors.reshape(*noise.observed.shape, N_DRAWS)
        errors *= (noise.variances > 0)[:, :, None]
        return np.moveaxis(errors, 2, 0)


def sampling_error(
    rows: TrainingRows | None,
    *,
    max_points: int,
    method: str = "auto",
    flexible: bool = False,
    instead: str = _USE_THE_SPLINE,
) -> SamplingError:
    """Estimate the noise of a fit's `rows`, or say why there can be no intervals.

    `rows` is None in a model that was stored without them. `method` and `flexible` are
    those of `estimate_noise`, and `instead` says what to use above `max_points`.
    """
    if rows is None:
        raise ValueError(
            "This model was stored by a release without predict_interval, so it does "
            "not hold its training rows. Fit it again."
        )
    kind, limit = "", max_points
    if rows.pooled_y is not None:
        kind, limit = " with noise_covariance", min(limit, MAX_CORRELATED_POINTS)
    if len(rows.points) > limit:
        raise ValueError(
            f"This fit has {len(rows.points):,} design points, and the limit of "
            f"predict_interval for a fit of its kind{kind} is {limit:,}. {instead}, or "
            "round X so that fewer rows are distinct."
        )
    data, design = rows.restore()
    estimate = estimate_noise(data, design, method, flexible=flexible)
    freedom = _freedom(estimate, data, design, method)
    return SamplingError(
        data, design, estimate.means, estimate.robust, estimate.noise, freedom
    )


@dataclass(frozen=True)
class Spread:
    """How a fit's values vary over its refits."""

    fitted: FloatArray
    mean: FloatArray
    deviation: FloatArray
    freedom: float

    @classmethod
    def of(
        cls, fitted: FloatArray, refits: Iterable[FloatArray], freedom: float
    ) -> Self:
        """Summarise `refits` one by one. Each is finite, and shaped like `fitted`."""
        count, sums, squares = 0, np.zeros(fitted.shape), np.zeros(fitted.shape)
        for refit in refits:
            change = refit - fitted
            count, sums, squares = count + 1, sums + change, squares + change**2
        bias = sums / count
        variances = np.maximum(squares / count - bias**2, 0.0)
        return cls(fitted, fitted + bias, np.sqrt(variances), freedom)

    def limits(self, confidence: float) -> tuple[FloatArray, FloatArray]:
        """Return the lower and the upper limits, which need not have the fit's shape.

        They are Student's interval about the fit, widened by the bootstrap's estimate
        of its bias. That goes on both sides: where the constraints are slack, the
        refits' mean is the better centre, and where they all bind, as on a flat
        stretch, it doubles the fit's bias.
        """
        margin = stdtrit(self.freedom, (1 + confidence) / 2) * self.deviation
        margin += np.abs(self.mean - self.fitted)
        return self.fitted - margin, self.fitted + margin


def _freedom(
    estimate: NoiseEstimate, data: Observations, design: Design, method: str
) -> float:
    """Return the degrees of freedom of the values' variances, if they can be told."""
    is_exact = design.variance is not None and not design.variance.any()
    labels = data.replication
    if labels is not None and np.ptp(labels) == 0 and len(labels) > 1 and not is_exact:
        raise ValueError(
            "predict_interval cannot tell the error that the runs share, because they "
            "all have one replication label. Add replications with other labels, pass "
            "noise_covariance, or leave out replication if the runs are independent."
        )
    if design.variance is not None:
        return np.inf
    if not estimate.is_unknown[0]:
        assert estimate.scatter is not None
        each = estimate.scatter.freedom[:, 0]
        if estimate.robust.is_shared:  # it already allows for the labels' being few
            return np.inf
        return float(np.median(each[each > 0]) if method == "pointwise" else each.sum())

    n_points = len(design.y)
    # The neighbourhoods overlap, so their residuals are worth about half as many.
    freedom = (n_points - np.count_nonzero(np.ptp(design.points, axis=0)) - 1) / 2
    if np.ptp(data.y) == 0:
        cause = "every y is the same"
    elif 2 * np.count_nonzero(np.bincount(design.labels) > 1) > n_points:
        cause = "the replications of each point agree exactly"
    elif freedom < _MIN_GUESSED_FREEDOM:
        cause = "the rows are too few, and hardly any is replicated"
    else:
        return freedom
    raise ValueError(
        f"predict_interval cannot tell the noise from the data: {cause}. Pass "
        "noise_variance to fit (0 if y is exact), or add replications that show it."
    )


def _symmetric_root(covariance: FloatArray) -> FloatArray:
    """Return R with R R' = `covariance`, which may be singular or badly scaled."""
    deviations = standard_deviations(covariance)
    values, vectors = linalg.eigh(covariance / deviations / deviations[:, None])
    return deviations[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
