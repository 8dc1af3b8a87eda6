"""Read the `y` and `gradients` of a policy's runs, as one output or several by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    as_float_array,
    as_table,
    check_observations,
    column_names,
    frame_library,
)
from sklearn_shape.optimize._criteria import Criteria

Named = dict[str, FloatArray]


def read_runs(
    X: Any,
    points: FloatArray,
    y: Any,
    gradients: Any,
    replication: Any,
    criteria: Criteria,
    objective: str | None,
) -> tuple[FloatArray, Named, Named]:
    """Return the inputs, the outputs and the gradients.

    `points` are the rows of the user's `X`. `objective` is the policy's argument.
    """
    is_named = isinstance(y, Mapping) or column_names(y) is not None
    if objective is not None and not is_named:
        raise ValueError(
            f"objective is {objective!r}, so y must be a dict or a data frame that has "
            "an output of that name."
        )
    outputs: Mapping[str, Any] = _columns(y) if is_named else {"y": y}
    outputs = under_kept_name(outputs, criteria, objective)
    needed = criteria.among(outputs).names
    if not isinstance(gradients, Mapping):
        gradients = {needed[0]: gradients}
    if unknown := [name for name in gradients if name not in outputs]:
        raise ValueError(f"gradients names {unknown}, but y has {list(outputs)}.")
    # With its names, so that a frame of gradients is matched to them.
    table = as_table(points, column_names(X), frame_library(X))
    values, slopes = {}, {}
    for name, column in outputs.items():
        if is_named:
            column = as_float_array(
                column, f"y[{name!r}]", allow_nan=name not in needed
            )
        is_missing = is_named and np.isnan(column)
        data = check_observations(
            None,
            table,
            np.where(is_missing, 0.0, column) if is_named else column,
            gradients=gradients.get(name),
            replication=replication,
        )
        values[name] = np.where(is_missing, np.nan, data.y)
        if data.gradients is not None:
            slopes[name] = data.gradients
    return data.X, values, slopes


def under_kept_name(
    values: Mapping[str, Any], criteria: Criteria, objective: str | None
) -> Mapping[str, Any]:
    """Without an `objective`, keep the only output under the name that it had first."""
    if objective is None and criteria.objective and len(values) == 1:
        return {criteria.objective: next(iter(values.values()))}
    return values


def _columns(y: Any) -> dict[str, Any]:
    names = list(y) if isinstance(y, Mapping) else list(y.columns)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"The names of y's outputs must be strings; got {names}.")
    return {name: y[name] for name in names}
