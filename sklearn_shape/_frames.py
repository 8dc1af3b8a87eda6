"""Hand validated rows to a wrapped estimator in the form that it was fitted on."""

import importlib
from typing import Any

from sklearn.base import BaseEstimator

from sklearn_shape._typing import FloatArray


def frame_library(X: Any) -> str:
    """Name the library that `with_column_names` should use for tables like X."""
    return "polars" if type(X).__module__.startswith("polars") else "pandas"


def with_column_names(X: FloatArray, estimator: BaseEstimator, library: str) -> Any:
    """Return a copy of X: a data frame if `estimator` has seen column names."""
    names = getattr(estimator, "feature_names_in_", None)
    if names is None:
        return X.copy()
    columns = dict(zip(names, X.T.copy(), strict=True))
    return importlib.import_module(library).DataFrame(columns)
