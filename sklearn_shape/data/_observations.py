"""The one path by which the arguments of `fit` and `predict` are validated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape._warnings import warn
from sklearn_shape.data._arrays import (
    as_float_array,
    as_vector,
    refuse_negative,
    refuse_other_shape,
)
from sklearn_shape.data._far_inputs import warn_of_far_inputs
from sklearn_shape.data._gradients import check_gradients, warn_of_repeated_columns
from sklearn_shape.data._reader import read_like, read_table, warn_of_other_ticks
from sklearn_shape.data._rounding import (
    column_precisions,
    merge_roundings,
    round_to_anchors,
)
from sklearn_shape.data._schema import Schema
from sklearn_shape.data._stated_noise import (
    check_joint_covariance,
    check_noise_covariance,
    warn_if_noise_dwarfs_y,
)
from sklearn_shape.data._table_columns import holds_only_numbers
from sklearn_shape.data._tables import column_names


@dataclass(frozen=True)
class Observations:
    """Validated rows, without those of weight zero.

    The arrays may share memory with the user's and may be read-only or strided. At
    most one of the three noise fields is set. They are as the user gave them: a row
    of weight w stands for w such rows, so its variance is still to be divided by w.
    """

    X: FloatArray  # (n, d)
    y: FloatArray  # (n,)
    weights: FloatArray  # (n,), positive
    noise_variance: FloatArray | None = None  # (n,)
    noise_covariance: FloatArray | None = None  # (n, n)
    gradients: FloatArray | None = None  # (n, d), NaN where not observed
    joint_covariance: FloatArray | None = None  # (n, d+1, d+1), 0 where not observed
    replication: IntArray | None = None  # (n,): equal where random numbers were shared
    # (n, d+1, n, d+1), 0 where not observed. `joint_covariance` is its diagonal blocks.
    full_covariance: FloatArray | None = None

    @property
    def outputs(self) -> FloatArray:
        """Each row's y, followed by its gradient if there are any."""
        if self.gradients is None:
            return self.y[:, None]
        return np.column_stack([self.y, self.gradients])

    @property
    def stated_variances(self) -> FloatArray | None:
        """The variance of each y, in whichever form the user stated it."""
        if self.noise_covariance is not None:
            return np.diag(self.noise_covariance)
        if self.joint_covariance is not None:
            return self.joint_covariance[:, 0, 0]
        return self.noise_variance

    def without_noise(self) -> "Observations":
        """Forget what was stated of the noise."""
        return replace(
            self,
            noise_variance=None,
            noise_covariance=None,
            joint_covariance=None,
            full_covariance=None,
        )

    def subset(self, rows: BoolArray) -> "Observations":
        """Keep the marked rows."""
        fields = {k: v[rows] for k, v in vars(self).items() if v is not None}
        if self.noise_covariance is not None:
            fields["noise_covariance"] = fields["noise_covariance"][:, rows]
        if self.full_covariance is not None:
            fields["full_covariance"] = fields["full_covariance"][:, :, rows]
        return Observations(**fields)


def check_observations(
    estimator: BaseEstimator | None,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    noise_variance: Any = None,
    noise_covariance: Any = None,
    gradients: Any = None,
    joint_covariance: Any = None,
    replication: Any = None,
    *,
    reset: bool = True,
    between_rows: bool = False,
    categorical: Any = None,
    allow_missing: bool = False,
    keep_anchors: bool = True,
    warn_far: bool = False,
) -> Observations:
    """Validate the arguments of `fit`.

    Values of X that differ only by rounding come back equal. X's width, column names,
    schema and anchors are recorded on `estimator`, or with `reset=False` compared with
    the recorded ones. Functions pass None for the estimator.

    An estimator says what it takes. `categorical` and `allow_missing` are those of
    `read_table`. With `between_rows`, `joint_covariance` may also relate different
    rows. A policy, which finds rows among its own, needs no `keep_anchors`. A fit that
    one far input can spoil asks for `warn_far`.
    """
    points, schema = _read_features(estimator, X, reset, categorical, allow_missing)
    known = None if reset else getattr(estimator, "_anchors", None)
    filled, is_missing = _fill_gaps(points, schema)
    filled, anchors = merge_roundings(filled, column_precisions(X, points), known)
    points = _reopen_gaps(filled, is_missing)
    if estimator is not None and keep_anchors:
        estimator._anchors = anchors
    n_rows = len(points)
    responses = check_target(y, n_rows)
    weights = check_sample_weight(sample_weight, n_rows)
    _refuse_several(
        noise_variance=noise_variance,
        noise_covariance=noise_covariance,
        joint_covariance=joint_covariance,
    )
    if noise_variance is not None:
        noise_variance = as_vector(noise_variance, "noise_variance", n_rows)
        refuse_negative(noise_variance, "noise_variance")
    if noise_covariance is not None:
        noise_covariance = check_noise_covariance(noise_covariance, n_rows)
    if gradients is not None:
        gradients = check_gradients(gradients, points.shape, column_names(X))
    full_covariance = None
    if joint_covariance is not None:
        joint_covariance, full_covariance = check_joint_covariance(
            joint_covariance, gradients, between_rows
        )
    if replication is not None:
        _refuse_several(noise_covariance=noise_covariance, replication=replication)
        if full_covariance is not None:
            _refuse_several(joint_covariance=full_covariance, replication=replication)
        replication = check_replication(replication, n_rows)

    observations = Observations(
        points,
        responses,
        weights,
        noise_variance,
        noise_covariance,
        gradients,
        joint_covariance,
        replication,
        full_covariance,
    )
    if not weights.all():
        observations = observations.subset(weights > 0)
    if warn_far:
        warn_of_far_inputs(points, weights, column_names(X))
    if estimator is not None and reset:
        if schema.levels:
            estimator._schema, used = schema.without_unused(observations.X)
            observations = replace(observations, X=used)
        _warn_of_wrappers(observations)
    return observations


def _warn_of_wrappers(data: Observations) -> None:
    """Warn where a meta-estimator seems to have changed X or y, but not the rest."""
    if data.gradients is not None:
        warn_of_repeated_columns(data.X, data.gradients)
    full = data.full_covariance
    between = data.noise_covariance if full is None else full[:, 0, :, 0]
    warn_if_noise_dwarfs_y(data.y, data.weights, data.stated_variances, between)


def check_queries(estimator: BaseEstimator, X: Any) -> FloatArray:
    """Validate the X of `predict` and its like against the fitted `estimator`."""
    check_is_fitted(estimator)
    return check_features(estimator, X, reset=False)


def check_features(
    estimator: BaseEstimator | None,
    X: Any,
    *,
    reset: bool,
    categorical: Any = None,
    allow_missing: bool = False,
) -> FloatArray:
    """Validate X alone, and record or compare its width, column names and schema.

    Values that differ only by rounding come back equal: to each other with `reset`,
    and otherwise to those that `check_observations` saw.
    """
    points, schema = _read_features(estimator, X, reset, categorical, allow_missing)
    anchors = getattr(estimator, "_anchors", None)
    if not reset and anchors is None:
        return points
    filled, is_missing = _fill_gaps(points, schema)
    precisions = column_precisions(X, points)
    if reset or anchors is None:
        return _reopen_gaps(merge_roundings(filled, precisions)[0], is_missing)
    if schema.counts_ticks:
        warn_of_other_ticks(X, points, anchors)
    return _reopen_gaps(round_to_anchors(filled, precisions, anchors), is_missing)


def _read_features(
    estimator: BaseEstimator | None,
    X: Any,
    reset: bool,
    categorical: Any,
    allow_missing: bool,
) -> tuple[FloatArray, Schema]:
    # Before the values: wrong column names explain a bad cell better than the reverse.
    is_checked = estimator is None or hasattr(X, "columns")
    if estimator is not None and is_checked:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    schema = None if reset else getattr(estimator, "_schema", None)
    if schema is None:
        points, schema = read_table(
            X, categorical=categorical, allow_missing=allow_missing
        )
    else:
        points = read_like(schema, X)
    if not is_checked:
        validate_data(estimator, points, reset=reset, skip_check_array=True)
    if estimator is not None and reset:
        estimator._schema = schema
    return points, schema


def _fill_gaps(X: FloatArray, schema: Schema) -> tuple[FloatArray, BoolArray | None]:
    """Put a value of the same column in each missing cell, and mark those cells."""
    if not schema.allow_missing or not (is_missing := np.isnan(X)).any():
        return X, None
    return np.where(is_missing, np.nan_to_num(np.fmin.reduce(X)), X), is_missing


def _reopen_gaps(X: FloatArray, is_missing: BoolArray | None) -> FloatArray:
    return X if is_missing is None else np.where(is_missing, np.nan, X)


def refuse_other_width(estimator: BaseEstimator, X: FloatArray, width: int) -> None:
    """Check the width alone, in scikit-learn's words.

    The policies hand out bare arrays, and so must take them back after a fit on named
    columns, where `check_features` would warn.
    """
    if X.shape[1] != width:
        raise ValueError(
            f"X has {X.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{width} features as input."
        )


def check_sample_weight(sample_weight: Any, n_rows: int) -> FloatArray:
    """Return one non-negative weight a row, not all of them zero."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = as_vector(sample_weight, "sample_weight", n_rows)
    refuse_negative(weights, "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row, which leaves no data.")
    return weights


def check_target(
    y: Any, n_rows: int, convert: Callable[[Any, str], NDArray[Any]] = as_float_array
) -> NDArray[Any]:
    """Return `y` as one value a row: a number, or whatever `convert` makes of it."""
    if y is None:
        raise ValueError("Fitting requires y to be passed, but the target y is None.")
    responses = convert(y, "y")
    if convert is as_float_array and not holds_only_numbers(y):
        _warn_of_times(np.asarray(y).dtype)
    if responses.shape == (n_rows, 1):
        responses = column_or_1d(responses, warn=True)
    refuse_other_shape(responses, "y", (n_rows,), "one value for each row")
    return responses


def _warn_of_times(dtype: np.dtype[Any]) -> None:
    if dtype.kind in "Mm":
        warn(
            f"y holds times, and is read in their stored unit, {dtype}. Choose the "
            "unit yourself, as y / numpy.timedelta64(1, 'h') does for durations."
        )


def check_replication(replication: ArrayLike, n_runs: int) -> IntArray:
    """Number the distinct labels of `replication` from 0, and return each run's."""
    labels = np.asarray(replication)
    if labels.shape != (n_runs,):
        raise ValueError(
            f"replication must have shape ({n_runs},), one label for each row; got "
            f"shape {labels.shape}."
        )
    try:
        distinct, runs = np.unique(labels, return_inverse=True)
        if (distinct == distinct).all():
            return runs
    except TypeError:
        pass
    raise ValueError("replication has missing labels, or labels of mixed types.")


def _refuse_several(**noise: Any) -> None:
    given = [name for name, value in noise.items() if value is not None]
    if len(given) > 1:
        raise ValueError(
            f"Give at most one description of the noise; got {' and '.join(given)}."
        )
