"""Bring a stored `TrustRegionPolicy` of format 2 to the present format.

That format had one output, which it stored negated in a search for a maximum. It
derived the length of a round from the number of runs before it.
"""

from typing import Any

import numpy as np

from sklearn_shape._state import migration, plain_record

_OUTPUT = "y"


@migration(2, "TrustRegionPolicy")
def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    state = {
        **state,
        "objective": None,
        "outcome_constraints": None,
        "confidence": 0.95,
    }
    if "_search" not in state:
        return state
    old, sign = state["_search"], state.pop("_sign")
    criteria = {"objective": _OUTPUT, "sign": sign, "limits": {}, "confidence": 0.95}
    columns = [*range(len(old["space"]["low"]))]
    state["_search"] = plain_record(
        "optimize.search",
        space=_space(old["space"]),
        criteria=plain_record("optimize.criteria", **criteria),
        log=_log(old["log"], sign),
        region=_region(old["region"]),
        seed=old["seed"],
        distrusted={_OUTPUT: columns} if old["region"]["contradiction"] else {},
    )
    state["_warned"] = [_OUTPUT] if state["_warned"] else []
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


def _log(old: dict[str, Any], sign: float) -> dict[str, Any]:
    slopes = sign * old["gradients"]
    return plain_record(
        "optimize.run_log",
        outputs={_OUTPUT: sign * old["costs"]},
        gradients={_OUTPUT: slopes} if np.isfinite(slopes).any() else {},
        **{field: old[field] for field in ("X", "streams", "labels", "failed")},
    )


def _region(old: dict[str, Any]) -> dict[str, Any]:
    """Give the round under way the length that it had, so that it ends as planned."""
    n_points, n_distant = len(old["points"]), len(old["scouts"])
    growth = 0.5 if len(old["centre"]) <= 4 else 0.33
    n_runs = max(growth * old["start"], 15) * (old["number"] > 0)
    n_exploring = 0.25 * n_runs * (n_distant > 0)
    at_point = max(round((n_runs - n_exploring) / n_points), 2)
    at_distant = min(max(round(n_exploring / max(n_distant, 1)), 2), at_point)
    kept = ("number", "start", "centre", "radius", "points")
    return plain_record(
        "optimize.region",
        distant=old["scouts"],
        n_replications=at_point,
        n_distant_replications=at_distant,
        **{field: old[field] for field in kept},
    )
