"""Let a policy choose the runs of a simulator, one after another."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape.data import (
    as_float_array,
    as_matrix,
    check_flag,
    check_integer,
    check_seed,
)
from sklearn_shape.simulation._goals import is_same_goal
from sklearn_shape.simulation._policy_history import PolicyHistory, Suggestion
from sklearn_shape.simulation._protocol import Driver, Run, find_driver
from sklearn_shape.simulation._user_simulator import (
    UserSimulator,
    check_simulator,
    run_once,
)

_BAR_DELAY = 1.0  # seconds; a quick loop prints nothing


def run_policy(
    policy: Any,
    simulator: UserSimulator,
    *,
    budget: int,
    contexts: ArrayLike | None = None,
    history: PolicyHistory | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> PolicyHistory:
    """Ask a policy what to run, run it, tell the policy the result, and repeat.

    The policy learns in place, from whatever it knew before. If a run fails or is
    interrupted, the exception carries the finished runs as its ``history`` attribute,
    and the policy has learned them all. Pass that history back to go on.

    Parameters
    ----------
    policy : Policy or PricingPolicy
        One of the library's that is able to ``suggest``, or any object with the methods
        of :class:`Policy`. If it suggests several rows, all are run in turn: on the
        same random numbers if it ``suggests_joint_runs``, as
        :class:`~sklearn_shape.LinearLossPolicy` does, and else independently.
    simulator : callable
        ``simulator(x, rng)`` takes one row of X, of shape (n_features,), and a NumPy
        generator. It returns a number; for pricing, true or 1 for a sale. A gradient
        returned beside it goes to a policy whose ``partial_fit`` takes ``gradients``.
    budget : int
        The number of runs, counting those already in `history`.
    contexts : array-like of shape (budget, n_features - 1), default=None
        For pricing, the customer of each run: X without its price column. Further
        rows are left unused.
    history : PolicyHistory, default=None
        The runs so far of this same policy. It is extended in place.
    random_state : int, Generator or RandomState, default=None
        Seeds the simulator. A loop that stops and goes on gives the same runs as one
        that never stopped: it keeps the seed of its `history`, unless this is another
        integer.
    progress : bool, default=True
        Whether to show a progress bar, once the loop has taken a second.

    Returns
    -------
    PolicyHistory

    Examples
    --------
    >>> from sklearn_shape import KnowledgeGradientPolicy
    >>> from sklearn_shape.simulation import run_policy
    >>> def profit(x, rng):
    ...     return rng.normal(x[0] * (6 - x[0]))
    >>> policy = KnowledgeGradientPolicy(alternatives=[[1], [2], [3], [4], [5]])
    >>> run_policy(policy, profit, budget=40, random_state=0, progress=False)
    PolicyHistory(40 runs)
    >>> policy.recommend()
    array([[3.]])
    """
    budget = check_integer(budget, "budget", at_least=0)
    check_simulator(simulator)
    driver = find_driver(policy, contexts, budget)
    history = _check_history(history, driver)
    entropy = check_seed(random_state).entropy
    if history._entropy is None or isinstance(random_state, numbers.Integral):
        history._entropy = entropy
    bar = tqdm(
        total=max(budget, len(history)),
        initial=len(history),
        unit="run",
        delay=_BAR_DELAY,
        disable=not check_flag(progress, "progress"),
    )
    try:
        for index in range(len(history), budget):
            x = _next_input(driver, history)
            assert history._suggestion is not None
            label = (
                history._suggestion.joint_run(index) if driver.runs_jointly else None
            )
            stream = index if label is None else label
            seed = np.random.SeedSequence(history._entropy, spawn_key=[stream])
            y, gradient = run_once(simulator, x, np.random.default_rng(seed))
            _record(driver, history, Run(x, y, replication=label), gradient)
            bar.update()
    except BaseException as error:
        vars(error)["history"] = history
        error.add_note(
            f"run_policy stopped after {len(history)} of {budget} runs. They are in "
            "this exception's `history`; pass it as history= to go on."
        )
        raise
    finally:
        bar.close()
    return history


def _check_history(history: PolicyHistory | None, driver: Driver) -> PolicyHistory:
    if history is None:
        return PolicyHistory()
    if not isinstance(history, PolicyHistory):
        raise ValueError(
            f"history must be a PolicyHistory; got {type(history).__name__}."
        )
    if not history:
        return history
    n_learned, last_goal = driver.n_learned(), history._runs[-1].goal
    assert last_goal is not None
    is_behind = n_learned is not None and n_learned < len(history)
    if is_behind or last_goal.is_cumulative != driver.goal().is_cumulative:
        raise ValueError(
            f"history holds {len(history)} runs that this policy has not learned. Pass "
            "the policy that made them, or fit this one to history.X and history.y."
        )
    return history


def _next_input(driver: Driver, history: PolicyHistory) -> FloatArray:
    """Return the next row of the last suggestion, or the first of a new one.

    The history keeps the suggestion, since a policy need not make the same one twice.
    It lapses if the policy is taught anything else, or given other alternatives.
    """
    index, n_learned = len(history), driver.n_learned()
    last, goal = history._suggestion, driver.goal()
    if last is not None and not driver.repeats_itself:
        n_run = index - last.start
        is_in_step = last.n_learned is None or n_learned == last.n_learned + n_run
        if n_run < len(last.rows) and is_in_step and is_same_goal(goal, last.goal):
            return last.rows[n_run]
    rows = as_matrix(driver.suggest(index), "policy.suggest()").copy()
    history._suggestion = Suggestion(rows, index, n_learned, goal)
    return rows[0]


def _record(
    driver: Driver, history: PolicyHistory, run: Run, gradient: FloatArray | None
) -> None:
    """Give a finished run to the policy and the history, or if refused to neither."""
    n_learned, index = driver.n_learned(), len(history)
    is_taught = False

    def finish() -> None:
        nonlocal is_taught
        if not is_taught and driver.n_learned() == n_learned:
            driver.learn(index, run, gradient)
        is_taught = True
        if (best := driver.recommend()) is not None:
            run.recommended = _check_recommendation(best, len(run.x))
        run.goal = driver.goal()
        before = history._runs[index - 1].goal if index else None
        if before is not None and is_same_goal(before, run.goal):
            run.goal = before  # One copy serves them all.
        history._runs[index:] = [run]

    try:
        finish()
    except KeyboardInterrupt:
        finish()  # The run may have cost hours, and this takes a moment.
        raise
    except Exception as error:
        error.add_note(f"The run left out had x = {run.x.tolist()} and y = {run.y!r}.")
        raise


def _check_recommendation(best: ArrayLike, n_features: int) -> FloatArray:
    row = as_float_array(best, "policy.recommend()")
    if row.size != n_features:
        raise ValueError(
            f"policy.recommend() must return one row, of shape (1, {n_features}); got "
            f"shape {row.shape}."
        )
    return row.flatten()
