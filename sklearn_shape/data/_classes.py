"""The two labels of a classifier, of which the data so far may show only one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.multiclass import type_of_target

from sklearn_shape._typing import BoolArray
from sklearn_shape.data._arrays import as_float_array
from sklearn_shape.data._observations import check_target


def check_labels(y: ArrayLike | None, n_rows: int) -> NDArray[Any]:
    """Return `y` as one label a row."""
    return check_target(y, n_rows, _as_labels)


def find_classes(labels: NDArray[Any], classes: ArrayLike | None) -> NDArray[Any]:
    """Return the two classes in order. Only zeros, or only ones, imply both."""
    name = "y" if classes is None else "classes"
    found = np.unique(labels if classes is None else _as_labels(classes, name))
    if len(found) > 2:
        raise ValueError(
            "Only binary classification is supported. The type of the target is "
            f"{type_of_target(found)}: {name} holds {len(found)} different labels."
        )
    if len(found) == 2:
        return found
    if classes is None and found.tolist()[0] in (0, 1):
        return np.array([0, 1], dtype=found.dtype)
    raise ValueError(
        f"{name} holds only one class, {found.tolist()}. Label the outcomes 0 and 1, "
        "or, in partial_fit, name both labels: classes=[...]."
    )


def find_positives(labels: NDArray[Any], classes: NDArray[Any]) -> BoolArray:
    """Mark the rows whose label is the second class."""
    is_positive = labels == classes[1]
    unknown = ~is_positive & (labels != classes[0])
    if unknown.any():
        raise ValueError(
            f"y holds the label {labels[unknown].tolist()[0]!r}, first in row "
            f"{unknown.argmax()}, but the classes are {classes.tolist()}."
        )
    return is_positive


def _as_labels(values: ArrayLike, name: str) -> NDArray[Any]:
    labels = np.asarray(values)
    if labels.dtype.kind in "OU":
        # The original items: NumPy would turn NaN among strings into "nan".
        items = np.asarray(values, dtype=object)
        is_text = [isinstance(item, str) for item in items.flat]
        if all(is_text):
            return labels
        if any(is_text):
            raise ValueError(f"{name} mixes text with numbers or missing values.")
        as_float_array(values, name)
        labels = np.array(items.tolist())
    if labels.dtype.kind not in "biuS" and (as_float_array(labels, name) % 1).any():
        raise ValueError(
            f"Unknown label type: {name} is continuous, but must hold two labels, "
            "such as 0 and 1."
        )
    return labels
