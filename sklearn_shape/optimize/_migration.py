"""Bring a stored `TrustRegionPolicy` of format 2 to the present format."""

from typing import Any

import numpy as np

from sklearn_shape._state import migration, plain_record


@migration(2, "TrustRegionPolicy")
def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    if "_search" in state:
        search = state["_search"]
        state["_search"] = {**search, "space": _space(search["space"])}
    return state


def _space(old: dict[str, Any]) -> dict[str, Any]:
    kept = ("low", "high", "integer", "names", "matrix", "lower", "upper")
    n_features = len(old["low"])
    return plain_record(
        "data.search_space",
        log=np.zeros(n_features, dtype=bool),
        levels=[None] * n_features,
        by_name=False,
        **{field: old[field] for field in kept},
    )
