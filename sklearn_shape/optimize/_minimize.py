"""From a simulator to its best setting in one call."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import SearchSpace, check_flag, check_integer
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._procedure import SearchProcedure
from sklearn_shape.optimize._result import make_result
from sklearn_shape.optimize._trust_region import TrustRegionPolicy
from sklearn_shape.simulation import (
    FailedRunWarning,
    OutageError,
    Runner,
    UserSimulator,
    ask_and_tell,
)

_MIN_BUDGET = 4  # two runs to search and two to judge


def minimize_simulation(
    simulator: UserSimulator,
    bounds: Any,
    *,
    budget: int,
    objective: str | None = None,
    outcome_constraints: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    maximize: bool = False,
    x0: Any = None,
    integer: Any = None,
    constraints: Any = None,
    common_random_numbers: bool = True,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    timeout: float | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> OptimizeResult:
    """Find the inputs at which a noisy simulator's mean output is least, within limits.

    A :class:`TrustRegionPolicy` chooses the runs. The last are kept back to judge the
    answer, so that its outputs are not flattered by its choice. A run that raises or
    returns NaN costs its share of the budget and steers the search away, with a
    :class:`~sklearn_shape.simulation.FailedRunWarning` at the end. An exception that
    stops the search carries the finished runs as its ``experiment`` attribute. Read
    more in :doc:`/methods/optimize`.

    Parameters
    ----------
    simulator : callable
        ``simulator(x, rng)`` takes a setting, and a NumPy generator for all its
        randomness. It returns a number, or several outputs as a dict by name. In place
        of a number it may give a tuple of the number and its gradient, in which NaN
        means not observed.
    bounds : array-like of shape (n_features, 2), dict or scipy.optimize.Bounds
        The lowest and the highest value of each input. A dict gives them by name. With
        pairs, a setting is an array. If each input is a
        :class:`~sklearn_shape.simulation.Real`, ``Integer`` or ``Categorical``, a
        setting is a dict.
    budget : int
        The number of calls of the simulator, at least 4.
    objective : str, default=None
        The name of the output to optimise, if there are several.
    outcome_constraints : dict, default=None
        Limits on the means of outputs, as ``{name: (low, high)}``. None is no limit.
    confidence : float, default=0.95
        How sure the search must be that all those limits hold at its answer.
    maximize : bool, default=False
        Whether to seek the greatest mean instead.
    x0 : array-like of shape (n_features,) or dict, default=None
        A setting for the first round to include, such as the one in use.
    integer : list of int or str, or array-like of bool, default=None
        With pairs, the inputs that take whole numbers only: positions, names or a mask.
    constraints : scipy.optimize.LinearConstraint or a list of them, default=None
        Inequalities and equalities on the inputs, which every run satisfies.
    common_random_numbers : bool, default=True
        Whether the points of a round share their random streams.
    n_jobs : int, default=None
        The number of joblib workers; -1 uses all cores. It never changes the result.
    checkpoint : str or path-like, default=None
        A file that keeps each run as it finishes. The same call again, with this or a
        larger budget, goes on from them. The file of another search or seed is refused.
    retry_failed : bool, default=False
        Whether to make the checkpoint's failed runs again.
    timeout : float, default=None
        The seconds that one run may take. The runs are then made in child processes,
        and one that takes longer, or crashes its process, is a failed run.
    callback : callable, default=None
        Called after each round with an ``OptimizeResult`` of ``x``, ``params``,
        ``nfev``, ``nit``, ``policy``, and the surrogates' ``fun`` and ``outputs``. If
        it raises ``StopIteration``, the search makes its final runs and returns.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for a repeatable search. With None, one that goes on from a
        checkpoint takes its seed from there.
    progress : bool, default=True
        Whether to show a progress bar, once the search has taken a second.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` is the best setting, and ``params`` the same by name. ``fun`` estimates
        the objective's mean there, and ``fun ± 1.96 * fun_std`` is a 95% interval for
        it. ``outputs`` and ``outputs_std`` give both for every output. ``feasible``
        says whether the limits hold with that `confidence`; if not, ``x`` is the
        nearest.

        ``status`` is 0 for ``success``, 1 if the callback stopped the search, 2 if
        ``x`` is not feasible, 3 if the final runs failed, and 4 if the simulator
        stopped working; ``message`` explains. ``nfev`` and ``nit`` count the runs and
        the rounds. ``runs`` is an :class:`~sklearn_shape.simulation.Experiment` of all
        runs, and ``policy`` has learned all but the final ones. After ``path_nfev[i]``
        runs the search stood at ``path[i]``, of which the last is ``x``.

    Examples
    --------
    >>> from sklearn_shape import minimize_simulation
    >>> def cost(x, rng):
    ...     return (x[0] - rng.normal(3, 0.2)) ** 2
    >>> result = minimize_simulation(cost, [(0, 10)], budget=30, random_state=0)
    >>> result.x.round(), result.nfev
    (array([3.]), 30)
    """
    if isinstance(bounds, Bounds):  # whose single ends stand for every column of x0
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = np.repeat(bounds, np.size(x0) if len(bounds) == 1 else 1, axis=0)
    space = SearchSpace.of(bounds, integer, constraints)
    criteria = Criteria.of(objective, outcome_constraints, confidence, maximize)
    budget = check_integer(budget, "budget", at_least=_MIN_BUDGET)
    start = _check_start(x0, space)
    common = check_flag(common_random_numbers, "common_random_numbers")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function or None; got {callback!r}.")
    with Runner(
        simulator,
        _describe_job(space, criteria, start, common),
        n_runs=budget,
        outputs=criteria.names if objective else (),
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        retry_failed=retry_failed,
        timeout=timeout,
        random_state=random_state,
        progress=progress,
    ) as runner:
        # Every run's stream has a spawn key, so none repeats the policy's numbers.
        policy = TrustRegionPolicy(
            bounds=bounds,
            integer=integer,
            constraints=constraints,
            maximize=maximize,
            objective=objective,
            outcome_constraints=outcome_constraints,
            confidence=confidence,
            random_state=runner.entropy,
        )
        procedure = SearchProcedure(policy, space, start, common, callback)
        try:
            runs, outage = ask_and_tell(procedure, runner), None
        except OutageError as error:
            if not procedure.path:
                raise
            runs, outage = vars(error)["experiment"], str(error)
        if runs.failures:
            first = runs.failures[0]
            x = procedure.setting(runner.results().X[first.point])
            cause = f"The first was at x = {np.asarray(x).tolist()}:\n{first.error}"
            if not procedure.path:
                every = RuntimeError(f"Every run of the simulator failed. {cause}")
                vars(every)["experiment"] = runs
                raise every
            warn(
                f"{len(runs.failures)} run(s) failed; see the result's "
                f"`runs.failures`. {cause}",
                FailedRunWarning,
            )
    return make_result(procedure, runs, outage)


def _describe_job(
    space: SearchSpace, criteria: Criteria, start: FloatArray, common: bool
) -> dict[str, Any]:
    """Return what a checkpoint must agree on. One of format 1 has the first six."""
    goal = " for a maximum" * (criteria.sign < 0) + " under limits" * bool(
        criteria.limits
    )
    return {
        "kind": f"search{goal}",
        "bounds": np.c_[space.low, space.high],
        "integer": space.integer.tolist(),
        "constraints": np.c_[space.matrix, space.lower, space.upper],
        "x0": start,
        "common_random_numbers": common,
        "inputs": [space.names, space.log.tolist(), space.levels] * space.by_name,
        "objective": criteria.objective,
        "outcome_constraints": criteria.limits,
        "confidence": criteria.confidence,
    }


def _check_start(x0: Any, space: SearchSpace) -> FloatArray:
    """Return `x0` as one row, or no rows."""
    if x0 is None:
        return np.empty((0, len(space.low)))
    if hasattr(x0, "keys") and space.names:
        x0 = dict(x0.iloc[0] if np.ndim(x0) == 2 else x0)
    elif len(x0 := np.array(x0, dtype=object).ravel().tolist()) != len(space.low):
        raise ValueError(
            f"x0 has {len(x0)} value(s), but bounds has {len(space.low)} column(s)."
        )
    start = space.encode([x0], "x0")
    if not space.contains(start)[0]:
        raise ValueError(
            f"x0 must satisfy the bounds, the constraints and `integer`; got {x0}."
        )
    return start
