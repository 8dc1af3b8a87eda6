"""From a simulator to its best setting in one call."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import as_float_array, check_flag, check_integer
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.optimize._batches import Batches
from sklearn_shape.optimize._trust_region import TrustRegionPolicy
from sklearn_shape.simulation import (
    FailedRunWarning,
    Runner,
    UserSimulator,
)

_MIN_BUDGET = 4
_FINAL_SHARE = 0.04
_LONGEST_LAST_ROUND = 1.5  # times its planned length; a short one is not worth a fit


def minimize_simulation(
    simulator: UserSimulator,
    bounds: Any,
    *,
    budget: int,
    x0: Any = None,
    integer: Any = None,
    constraints: Any = None,
    common_random_numbers: bool = True,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> OptimizeResult:
    """Find the inputs at which a noisy simulator's mean output is least.

    A :class:`TrustRegionPolicy` chooses the runs. The last few are kept back and made
    at the chosen point, so that its value is not flattered by the choice. A run that
    raises or returns NaN costs its share of the budget and steers the search away,
    with a :class:`~sklearn_shape.simulation.FailedRunWarning` at the end. An exception
    that stops the search carries the finished runs as its ``experiment`` attribute.
    Read more in :doc:`/methods/optimize`.

    Parameters
    ----------
    simulator : callable
        ``simulator(x, rng)`` takes an array of shape (n_features,) and a NumPy
        generator for all its randomness. It returns a number, or a tuple of a number
        and its gradient, in which NaN means not observed.
    bounds : array-like of shape (n_features, 2), dict or scipy.optimize.Bounds
        The lowest and the highest value of each input. A dict gives them by name.
    budget : int
        The number of calls of the simulator, at least 4.
    x0 : array-like of shape (n_features,) or dict, default=None
        A setting for the first round to include, such as the one in use.
    integer : list of int or str, or array-like of bool, default=None
        The inputs that take whole numbers only: positions, names or a mask.
    constraints : scipy.optimize.LinearConstraint or a list of them, default=None
        Inequalities and equalities that every run satisfies.
    common_random_numbers : bool, default=True
        Whether the points of a round share their random streams.
    n_jobs : int, default=None
        The number of joblib workers; -1 uses all cores. It never changes the result.
    checkpoint : str or path-like, default=None
        A file that keeps each run as it finishes. The same call again makes only the
        runs that the file lacks. The file of another search or seed is refused.
    timeout : float, default=None
        The seconds that one run may take. The runs are then made in child processes,
        and one that takes longer, or crashes its process, is a failed run.
    callback : callable, default=None
        Called after each round with an ``OptimizeResult`` of ``x``, ``nfev``, ``nit``
        and ``policy``. If it raises ``StopIteration``, the search makes its final runs
        and returns.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for a repeatable search. With None, one that goes on from a
        checkpoint takes its seed from there.
    progress : bool, default=True
        Whether to show a progress bar, once the search has taken a second.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` is the best setting. ``fun`` is the mean of the final runs there, and
        ``fun ± 1.96 * fun_std`` a 95% interval for its true value. ``nfev`` and ``nit``
        count the runs and the rounds. ``success`` is false if the callback stopped the
        search or the final runs failed, and ``message`` says which. ``runs`` is an
        :class:`~sklearn_shape.simulation.Experiment` of all runs, and ``policy`` has
        learned all but the final ones. After round ``i`` the search had made
        ``path_nfev[i]`` runs, and recommended ``path[i]``.

    Examples
    --------
    >>> from sklearn_shape import minimize_simulation
    >>> def cost(x, rng):
    ...     return (x[0] - rng.normal(3, 0.2)) ** 2
    >>> result = minimize_simulation(cost, [(0, 10)], budget=30, random_state=0)
    >>> result.x.round(), result.nfev
    (array([3.]), 30)
    """
    space = SearchSpace.of(bounds, integer, constraints)
    budget = check_integer(budget, "budget", at_least=_MIN_BUDGET)
    start = _check_start(x0, space)
    common = check_flag(common_random_numbers, "common_random_numbers")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function or None; got {callback!r}.")
    job = {
        "kind": "search",
        "bounds": np.c_[space.low, space.high],
        "integer": space.integer.tolist(),
        "constraints": np.c_[space.matrix, space.lower, space.upper],
        "budget": budget,
        "x0": start,
        "common_random_numbers": common,
    }
    with Runner(
        simulator,
        job,
        n_runs=budget,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        timeout=timeout,
        random_state=random_state,
        progress=progress,
    ) as runner:
        # Every run's stream has a spawn key, so none repeats the policy's numbers.
        policy = TrustRegionPolicy(
            bounds=bounds,
            integer=integer,
            constraints=constraints,
            maximize=False,
            random_state=runner.entropy,
        )
        batches = Batches(runner, space, common)
        try:
            return _search(policy, batches, budget, start, callback)
        except BaseException as error:
            vars(error)["experiment"] = runs = batches.experiment()
            error.add_note(
                f"minimize_simulation finished {len(runs.y)} of {budget} runs. They "
                "are in this exception's `experiment`."
            )
            raise


def _search(
    policy: TrustRegionPolicy,
    batches: Batches,
    budget: int,
    start: FloatArray,
    callback: Callable[[OptimizeResult], Any] | None,
) -> OptimizeResult:
    n_final = max(math.isqrt(budget), int(_FINAL_SHARE * budget))
    path, path_nfev, is_stopped = [], [], False
    while (n_left := budget - n_final - len(batches.X)) and not is_stopped:
        X = policy.suggest()
        if n_left < _LONGEST_LAST_ROUND * len(X):
            X = policy.suggest(n_left)
        if len(start) and not len(batches.X) and not np.all(start == X, axis=1).any():
            X[np.all(X[0] == X, axis=1)] = start  # in the place of the first point
        batches.teach(policy, X)
        if not policy.__sklearn_is_fitted__():
            continue
        path.append(policy.recommend()[0])
        path_nfev.append(len(batches.X))
        if callback is not None:
            state = {"x": path[-1].copy(), "nfev": path_nfev[-1], "nit": len(path)}
            try:
                callback(OptimizeResult(**state, policy=policy))
            except StopIteration:
                is_stopped = True
    if not path:
        cause = batches.first_failure()
        raise RuntimeError(f"Every run of the simulator failed. {cause}")

    fun, fun_std = batches.evaluate(path[-1], n_final)
    runs = batches.experiment()
    if runs.failures:
        warn(
            f"{len(runs.failures)} run(s) failed, and the search kept away from them; "
            f"see the result's `runs.failures`. {batches.first_failure()}",
            FailedRunWarning,
        )
    message = (
        "The callback stopped the search." if is_stopped else "The budget is spent."
    )
    if np.isnan(fun):
        message = "Every final run at x failed, so its value is not known."
    return OptimizeResult(
        x=path[-1],
        fun=fun,
        fun_std=fun_std,
        nfev=len(batches.X),
        nit=len(path),
        success=not is_stopped and not np.isnan(fun),
        message=message,
        path=np.array(path),
        path_nfev=np.array(path_nfev),
        runs=runs,
        policy=policy,
    )


def _check_start(x0: Any, space: SearchSpace) -> FloatArray:
    """Return `x0` as one row, or no rows."""
    if x0 is None:
        return np.empty((0, len(space.low)))
    if hasattr(x0, "keys") and space.names:
        if set(x0.keys()) != set(space.names):
            raise ValueError(
                f"x0 names {list(x0.keys())}, but bounds has {space.names}."
            )
        x0 = [x0[name] for name in space.names]
    start = as_float_array(x0, "x0").reshape(1, -1)
    if start.size != len(space.low):
        raise ValueError(
            f"x0 has {start.size} value(s), but bounds has {len(space.low)} column(s)."
        )
    if not space.contains(start)[0]:
        raise ValueError(
            "x0 must satisfy the bounds, the constraints and `integer`; got "
            f"{start[0].tolist()}."
        )
    return start
