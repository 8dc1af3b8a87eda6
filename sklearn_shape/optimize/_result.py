"""What `minimize_simulation` returns, and the warnings that go with it."""

from enum import IntEnum

import numpy as np
from scipy.optimize import OptimizeResult

from sklearn_shape._warnings import warn
from sklearn_shape.optimize._confirmation import Answer
from sklearn_shape.optimize._procedure import SearchProcedure
from sklearn_shape.optimize._search import Search
from sklearn_shape.simulation import Experiment

# The ratio of a range's ends above which a logarithm would serve; a range such as
# (0.001, 10) only keeps off zero. An answer is small below that share of the range.
_WIDE_RANGE, _SMALL = 1e4, 0.03


class Status(IntEnum):
    """Why a search ended as it did."""

    SUCCESS = 0
    STOPPED = 1
    INFEASIBLE = 2
    FINAL_RUNS_FAILED = 3
    OUTAGE = 4


def make_result(
    procedure: SearchProcedure, runs: Experiment, outage: str | None
) -> OptimizeResult:
    """Gather the answer of a search that has had a successful run."""
    search, space, answer = procedure.search, procedure.space, procedure.answer()
    procedure.policy._warn_once(search.contradictions)
    _warn_of_unresolved_scales(search, answer)
    status, message = _explain(procedure, answer, outage)
    if names := procedure.gradient_outputs:
        message += f" Gradients of {', '.join(map(repr, names))} were used."
    path, path_nfev = np.array(procedure.path), np.array(procedure.path_nfev)
    if not np.array_equal(path[-1], answer.x):  # The final runs have moved it.
        path, path_nfev = (
            np.vstack([path, answer.x]),
            np.r_[path_nfev, procedure.n_done],
        )
    objective = search.criteria.objective
    return OptimizeResult(
        x=procedure.setting(answer.x),
        params=space.dicts(answer.x[None])[0],
        fun=answer.means[objective],
        fun_std=answer.errors[objective],
        outputs=answer.means,
        outputs_std=answer.errors,
        feasible=answer.is_feasible,
        success=status == Status.SUCCESS,
        status=int(status),
        message=message,
        nfev=len(runs.y) + len(runs.failures),
        nit=len(procedure.path),
        path=space.settings(path) if space.by_name else path,
        path_nfev=path_nfev,
        runs=runs,
        policy=procedure.policy,
    )


def _explain(
    procedure: SearchProcedure, answer: Answer, outage: str | None
) -> tuple[Status, str]:
    criteria = procedure.search.criteria
    if outage is not None:
        return Status.OUTAGE, outage
    if np.isnan(answer.means[criteria.objective]):
        message = "Every final run at x failed, so its value is not known."
        return Status.FINAL_RUNS_FAILED, message
    message = "The budget is spent."
    if procedure.is_stopped:
        message = "The callback stopped the search."
    if not answer.is_feasible:
        outputs = "; ".join(
            f"{name} is {answer.means[name]:.4g} ± {1.96 * answer.errors[name]:.2g} "
            f"against limits of ({low:g}, {high:g})"
            for name, (low, high) in criteria.limits.items()
        )
        message += (
            " No setting was shown to meet outcome_constraints with confidence "
            f"{criteria.confidence:g}. The nearest is "
            f"{procedure.space.dicts(answer.x[None])[0]}, where {outputs}."
        )
    if procedure.is_stopped:
        return Status.STOPPED, message
    return Status.SUCCESS if answer.is_feasible else Status.INFEASIBLE, message


def _warn_of_unresolved_scales(search: Search, answer: Answer) -> None:
    """Warn if the region is still wider than the answer is large, in a wide range."""
    space = search.space
    is_wide = ~space.log & (space.low > 0) & (space.high > _WIDE_RANGE * space.low)
    is_small = answer.x < np.minimum(search.region.radius, _SMALL * space.high)
    for column in np.flatnonzero(is_wide & is_small):
        name = space.names[column] if space.names else int(column)
        warn(
            f"Input {name!r} spans orders of magnitude, and the search did not resolve "
            f"its best value, near {answer.x[column]:.3g}. Search its logarithm: give "
            f"its bounds as Real({space.low[column]:g}, {space.high[column]:g}, "
            "log=True)."
        )
