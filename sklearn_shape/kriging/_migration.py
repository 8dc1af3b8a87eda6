"""Bring the stored state of a kriging estimator to the current format."""

from typing import Any

import numpy as np

from sklearn_shape._state import migration, plain_record
from sklearn_shape.kriging._means import dropped_columns
from sklearn_shape.numerics import component_units


@migration(1, "StochasticKrigingRegressor", "GESKRegressor")
def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Make the one process of format 1 an ensemble of one, with only its own terms."""
    state = {**state, "noise": "auto"}
    if "_posterior" not in state:
        return state
    posterior = state["_posterior"]
    conditional = _conditional(posterior["conditional"])
    n_features = state["n_features_in_"]
    spread = np.pad(posterior["spread"], ((0, n_features + 2), (0, 0)))
    member = {**posterior, "conditional": conditional, "spread": spread}

    means = dict(state["_means"])
    means["variances"] = means["noise"][:, 0, 0]
    means["noise"] = plain_record(
        "noise.noise",
        observed=~np.isnan(means["outputs"]),
        blocks=means["noise"],
        factors=np.empty((*means["outputs"].shape, 0)),
        between=means.pop("shared_noise"),
    )
    return state | {
        "_posterior": plain_record("kriging.ensemble", members=(member,)),
        "_means": {**means, "robust": None, "overlap": None},
        "_runs": None,
        "log_likelihood_": _log_likelihood(state, conditional),
    }


@migration(2, "StochasticKrigingRegressor", "GESKRegressor")
def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Give three fields their standard names, and list the dropped gradients."""
    state = {**state, "n_draws": "auto"}
    if "_posterior" not in state:
        return state

    def member(old: dict[str, Any]) -> dict[str, Any]:
        conditional = old["conditional"]
        process, measurements = conditional["process"], conditional["measurements"]
        renamed = {
            "process": _renamed(process, "bowl_variance", "quadratic_variance"),
            "measurements": _renamed(measurements, "probes", "functionals"),
        }
        return old | {"conditional": conditional | renamed}

    ensemble, runs = state["_posterior"], state["_runs"]
    gradients = None if runs is None else runs["gradients"]
    return state | {
        "dropped_gradients_": dropped_columns(gradients, state["_means"]["outputs"]),
        "_posterior": ensemble | {"members": tuple(map(member, ensemble["members"]))},
        "_means": _renamed(state["_means"], "outputs", "components"),
    }


def _renamed(record: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    return {new if name == old else name: value for name, value in record.items()}


def _conditional(old: dict[str, Any]) -> dict[str, Any]:
    conditional, process = dict(old), dict(old["process"])
    process["roughness"] = float(process.pop("kernel") == "matern")
    process |= {"warp": np.zeros_like(process["length_scale"]), "bowl_variance": 0.0}
    trend = plain_record(
        "kriging.trend",
        degree=1,
        formula=None,
        combinations=conditional.pop("trend_terms"),
    )
    measurements = old["measurements"] | {
        "shared_shapes": np.empty((0, 0, 0)),
        "excess": None,
        "shared_excess": None,
    }
    return conditional | {
        "process": process,
        "trend": trend,
        "measurements": measurements,
    }


def _log_likelihood(state: dict[str, Any], conditional: dict[str, Any]) -> float:
    """Do as `Conditional.log_density`, on the fields of format 1."""
    units = component_units(state["_x_scaling"]["scale"], state["_y_scaling"]["scale"])
    probes = conditional["measurements"]["probes"]
    mixing = np.column_stack([probes["is_value"], probes["directions"]])
    from_trend = np.log(np.abs(conditional["trend_r"].diagonal())).sum()
    from_units = 0.5 * np.log(2 * np.pi * (mixing**2 @ units**2)).sum()
    return float(from_trend - conditional["loss"] - from_units)
