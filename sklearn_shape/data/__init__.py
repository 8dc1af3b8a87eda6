"""What the user passed: tables, search spaces, validation, pooling and scaling.

Only the names that `sklearn_shape` and `simulation` export are public. The others serve
the estimators and may change. Read in this order:

1. A table: the `_reader` takes it apart into `_table_columns`, tells their
   `_cell_kinds`, and returns a matrix with its `_schema`. `_times` has the dates.
2. A fit's `_observations`: that table after `_rounding`, with its `_gradients`, its
   `_stated_noise` and any `_far_inputs`. `_pooling` makes design points of them.
3. A simulator's `_space`, of `_space_inputs` under `_space_constraints`, and its
   `_space_design`.
4. `_json` writes any of these, and the state of an estimator, as plain text.
"""

from importlib import import_module
from typing import Any

from sklearn_shape.data._arrays import (
    as_counts,
    as_float_array,
    as_vector,
    to_float,
)
from sklearn_shape.data._classes import check_labels, find_classes, find_positives
from sklearn_shape.data._covariance import (
    MAX_CORRELATED_ROWS,
    SampleCovariance,
    check_covariance,
    shrunk_covariance,
)
from sklearn_shape.data._directions import Increasing, resolve_directions
from sklearn_shape.data._distinct import repeated_rows, unique_rows
from sklearn_shape.data._far_inputs import FarInputWarning, warn_of_far_inputs
from sklearn_shape.data._inner import fit_weighted, takes_any_argument, weight_arguments
from sklearn_shape.data._json import from_json, to_json
from sklearn_shape.data._lattice import Grid, find_grid
from sklearn_shape.data._missed_rows import warn_of_missed_exact_rows
from sklearn_shape.data._observations import (
    Observations,
    check_features,
    check_observations,
    check_queries,
    check_replication,
    check_target,
    refuse_other_width,
)
from sklearn_shape.data._parameters import (
    check_bounds,
    check_flag,
    check_integer,
    check_number,
    check_option,
    check_seed,
    find_column,
    numbers_per_column,
    one_per_column,
)
from sklearn_shape.data._pipelines import final_input, final_model
from sklearn_shape.data._pooling import Design, pool_ties
from sklearn_shape.data._reader import as_matrix, read_like, read_table
from sklearn_shape.data._scaling import Scaling
from sklearn_shape.data._schema import Schema
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.data._space_design import fill_space, sample_space
from sklearn_shape.data._space_inputs import Categorical, Integer, Real
from sklearn_shape.data._split import DesignPointKFold
from sklearn_shape.data._table_columns import (
    Column,
    holds_only_numbers,
    is_missing,
    join_columns,
    split_columns,
)
from sklearn_shape.data._tables import (
    as_table,
    column_names,
    fitted_names,
    frame_library,
    like_table,
    take_rows,
)
from sklearn_shape.data._times import as_days, as_time, clock_of

__all__ = [
    "MAX_CORRELATED_ROWS",
    "Categorical",
    "Column",
    "Design",
    "DesignPointKFold",
    "FarInputWarning",
    "Grid",
    "Increasing",
    "Integer",
    "Observations",
    "Real",
    "SampleCovariance",
    "Scaling",
    "Schema",
    "SearchSpace",
    "as_counts",
    "as_days",
    "as_float_array",
    "as_matrix",
    "as_table",
    "as_time",
    "as_vector",
    "check_bounds",
    "check_covariance",
    "check_features",
    "check_flag",
    "check_integer",
    "check_labels",
    "check_number",
    "check_observations",
    "check_option",
    "check_queries",
    "check_replication",
    "check_seed",
    "check_target",
    "clock_of",
    "column_names",
    "fill_space",
    "final_input",
    "final_model",
    "find_classes",
    "find_column",
    "find_grid",
    "find_positives",
    "fit_weighted",
    "fitted_names",
    "frame_library",
    "from_json",
    "holds_only_numbers",
    "is_missing",
    "join_columns",
    "like_table",
    "numbers_per_column",
    "one_per_column",
    "pool_ties",
    "read_like",
    "read_table",
    "refuse_other_width",
    "repeated_rows",
    "resolve_directions",
    "sample_space",
    "shrunk_covariance",
    "split_columns",
    "take_rows",
    "takes_any_argument",
    "to_float",
    "to_json",
    "unique_rows",
    "warn_of_far_inputs",
    "warn_of_missed_exact_rows",
    "weight_arguments",
]


def __getattr__(name: str) -> Any:
    """Serve the public names that programs may import from here, but `noise` owns."""
    if name in ("GradientContradictionWarning", "summarize_replications"):
        return getattr(import_module("sklearn_shape.noise"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
