"""Splines stored in format 2, which go on predicting as they did."""

from typing import Any

import numpy as np

from sklearn_shape._state import migration, plain_record


@migration(2, "ShapeSplineRegressor")
def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    state |= {"family": "normal", "periodic": None}
    if "_surface" not in state:
        return state
    categories, kinds = state.pop("_encoding")["categories"], []
    for j in range(state["n_features_in_"]):
        is_ordered = j in categories and categories[j]["is_ordered"]
        kinds.append(
            "ordered" if is_ordered else "category" if j in categories else "number"
        )
    levels = {j: tuple(found["levels"]) for j, found in categories.items()}
    surface = state.pop("_surface")
    surface = {**surface, "members": tuple(map(_member, surface["members"]))}
    return state | {
        "_schema": state["_schema"] | {"kinds": tuple(kinds), "levels": levels},
        "categories_": [levels.get(j) for j in range(len(kinds))],
        "periods_": np.full(len(kinds), np.nan),
        "_surfaces": (surface,),
        "_table": None,
        "_predictive": None,
    }


def _member(old: dict[str, Any]) -> dict[str, Any]:
    link = plain_record("spline.identity_link")
    if growth := old["bend"]:
        link = plain_record("spline.log_link", growth=growth, origin=-1 / growth)
    return plain_record(
        "spline.member",
        weight=old["weight"],
        link=link,
        coefficients=old["coefficients"],
        covariance=old["covariance"],
        gains=np.empty((0, len(old["covariance"]))),
        level_variances=np.empty(0),
        end_slopes=old["end_slopes"],
        extrapolation_variances=old["novelty"],
        lack_of_fit=old["misfit"],
    )
