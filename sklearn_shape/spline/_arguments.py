"""Read the constructor's arguments, and refuse shapes that cannot be guaranteed."""

import numbers
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import (
    Observations,
    Schema,
    as_days,
    as_time,
    check_number,
    check_option,
    find_column,
    one_per_column,
    resolve_directions,
)
from sklearn_shape.spline._family import FAMILIES
from sklearn_shape.spline._interactions import Pair
from sklearn_shape.spline._shape import Shape

Curvature: TypeAlias = str | Sequence[str | None] | Mapping[str, str | None] | None
Interactions: TypeAlias = str | int | Sequence[Sequence[str | int]]
Categorical: TypeAlias = str | Sequence[str | int] | None
Periodic: TypeAlias = Mapping[Any, float | timedelta] | None
Names: TypeAlias = Sequence[str] | None

_CURVATURES = {"convex": 1, "concave": -1, None: 0}
_NORMAL_ARGUMENTS = (
    "noise_variance",
    "noise_covariance",
    "gradients",
    "joint_covariance",
    "replication",
)


def read_periods(value: Any, schema: Schema, names: Names) -> FloatArray:
    """Return each column's period, in days for a date, and infinity if it has none."""
    periods = np.full(len(schema.kinds), np.inf)
    if value is None:
        return periods
    if not isinstance(value, Mapping):
        raise ValueError(
            "periodic must be None, or a dict from columns to their periods, such as "
            f"{{'month': 12}}; got {value!r}."
        )
    for entry, period in value.items():
        j = find_column(entry, "periodic", len(periods), names)
        if j in schema.levels:
            raise ValueError(
                f"periodic names the column {entry!r}, whose levels have no distances "
                "between them. Pass it as numbers."
            )
        is_duration = isinstance(period, timedelta | np.timedelta64)
        is_time = is_duration and schema.kinds[j] != "number"
        number = float(as_days(np.array([as_time(period)]))[0]) if is_time else period
        periods[j] = check_number(number, f"periodic[{entry!r}]", above=0)
    return periods


def read_shape(
    increasing: Any,
    curvature: Any,
    data: Observations,
    names: Names,
    schema: Schema,
    is_periodic: BoolArray,
) -> Shape:
    """Read the shapes. One value for all passes over columns that cannot have it."""
    n_columns = data.X.shape[1]
    directions = resolve_directions(increasing, data, names, allow_free=True)
    entries = one_per_column(
        curvature, "curvature", n_columns, names, allow_absent=True
    )
    for entry in entries:
        if not isinstance(entry, str | None) or entry not in _CURVATURES:
            raise ValueError(
                "curvature must be None, 'convex' or 'concave', or a list or dict of "
                f"these with one for each column; got {entry!r}."
            )
    curvatures = np.array([_CURVATURES[entry] for entry in entries])

    def only_where(
        allowed: BoolArray, signs: IntArray, value: Any, name: str, reason: str
    ) -> IntArray:
        is_by_column = isinstance(value, Mapping) or np.ndim(value) == 1
        if is_by_column and (refused := listed((signs != 0) & ~allowed, names)):
            raise ValueError(f"{name} is set for the columns {refused}, {reason}")
        return signs * allowed

    cyclic = "which are periodic, and so can have no direction or curvature."
    unordered = "whose levels have no order. Make them ordered categoricals, or enums."
    unspaced = "whose levels have no distances between them. Pass them as numbers."
    for barred, reason in [
        (schema.marks("category"), unordered),
        (is_periodic, cyclic),
    ]:
        directions = only_where(~barred, directions, increasing, "increasing", reason)
    is_level = schema.marks("category", "ordered")
    for barred, reason in [(is_level, unspaced), (is_periodic, cyclic)]:
        curvatures = only_where(~barred, curvatures, curvature, "curvature", reason)
    return Shape(directions, curvatures)


def read_pairs(value: Any, n_columns: int, names: Names) -> list[Pair] | None:
    """Return the pairs that may interact, or None if the data are to choose."""
    if isinstance(value, str) and value == "auto":
        return None
    if isinstance(value, numbers.Integral) and value == 0:
        return []
    if not isinstance(value, list | tuple | np.ndarray) or any(
        np.shape(pair) != (2,) for pair in value
    ):
        raise ValueError(
            "interactions must be 'auto', 0, or a list of pairs of columns; got "
            f"{value!r}."
        )
    pairs = set()
    for pair in value:
        j, k = sorted(find_column(c, "interactions", n_columns, names) for c in pair)
        if j == k:
            raise ValueError(f"interactions pairs a column with itself: {pair!r}.")
        pairs.add((j, k))
    return sorted(pairs)


def refuse_impossible(
    shape: Shape, bounds: FloatArray, link: str, names: Names
) -> None:
    """Raise for a combination that could hold only in part."""
    concave = listed(shape.curvatures < 0, names)
    convex = listed(shape.curvatures > 0, names)
    if concave and link == "log":
        raise ValueError(
            f"link='log' cannot keep the columns {concave} concave, as the exponential "
            "of a concave function need not be. Use link='identity' with "
            "family='normal', or fit log(y)."
        )
    for columns, curvature, name, bound in [
        (concave, "concave", "y_min", bounds[0]),
        (convex, "convex", "y_max", bounds[1]),
    ]:
        if columns and np.isfinite(bound):
            raise ValueError(
                f"{name} cannot be guaranteed while the columns {columns} are "
                f"{curvature}: far enough out, every {curvature} function but a "
                f"constant passes it. Leave out {name} or the curvature."
            )
    if link == "log" and bounds[1] <= 0:
        raise ValueError("y_max must be positive with link='log'.")


def read_link(value: Any, family: str) -> str:
    """Return the link, which is "auto" only where the data are to choose it."""
    link = check_option(value, "link", ("auto", "identity", "log", "logit"))
    allowed = FAMILIES[family].links
    if link not in ("auto", *allowed):
        raise ValueError(
            f"link={link!r} does not go with family={family!r}, which takes "
            f"{' or '.join(map(repr, allowed))}."
        )
    return allowed[0] if link == "auto" else link


def refuse_outside_family(data: Observations, name: str) -> None:
    """Raise if the family cannot describe y, or cannot use what came with it."""
    if name == "normal":
        return
    for argument in _NORMAL_ARGUMENTS:
        if getattr(data, argument) is not None:
            raise ValueError(
                f"family={name!r} cannot use {argument}: its variance follows from its "
                f"mean. Leave out {argument}, or use family='normal' with a link."
            )
    family = FAMILIES[name]()
    if len(outside := data.y[~family.allows(data.y)]):
        raise ValueError(
            f"family={name!r} needs every y to be {family.support}, but "
            f"{len(outside):,} are not, first {outside[0]:g}. {family.advice}"
        )


def refuse_unusable_slopes(data: Observations, schema: Schema, names: Names) -> None:
    """Raise if a gradient is given along a categorical column, or at a missing cell."""
    if data.gradients is None:
        return
    is_given = ~np.isnan(data.gradients)
    is_level = schema.marks("category", "ordered")
    if columns := listed(is_level & is_given.any(axis=0), names):
        raise ValueError(f"gradients must be NaN in the categorical columns {columns}.")
    if columns := listed((is_given & np.isnan(data.X)).any(axis=0), names):
        raise ValueError(
            f"gradients must be NaN where X is, as in the columns {columns}."
        )


def listed(is_marked: ArrayLike, names: Names) -> list[str | int]:
    return [names[j] if names else j for j in np.flatnonzero(is_marked).tolist()]
