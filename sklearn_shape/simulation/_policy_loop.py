"""Let a policy choose the runs of a simulator, one after another."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from sklearn_shape._typing import Seed
from sklearn_shape.data import check_flag, check_integer, check_seed
from sklearn_shape.simulation._policy_drivers import Driver, choose_driver
from sklearn_shape.simulation._policy_history import PolicyHistory, Run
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
    policy : selection policy or PricingPolicy
        It must be able to ``suggest``: it has alternatives, prices, a prior or data.
    simulator : callable
        ``simulator(x, rng)`` takes one row of X, of shape (n_features,), and a NumPy
        generator. It returns a number; for pricing, true or 1 for a sale. A gradient
        returned beside it is ignored.
    budget : int
        The number of runs, counting those already in `history`.
    contexts : array-like of shape (budget, n_features - 1), default=None
        For pricing, the customer of each run: X without its price column. Further
        rows are left unused.
    history : PolicyHistory, default=None
        The runs so far of this same policy. It is extended in place.
    random_state : int, Generator or RandomState, default=None
        Seeds the simulator. With an integer, a loop that stops and goes on gives the
        same runs as one that never stopped.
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
    driver = choose_driver(policy, contexts, budget)
    history = _check_history(history, driver)
    entropy = check_seed(random_state).entropy
    bar = tqdm(
        total=max(budget, len(history)),
        initial=len(history),
        unit="run",
        delay=_BAR_DELAY,
        disable=not check_flag(progress, "progress"),
    )
    try:
        for index in range(len(history), budget):
            x = driver.suggest(index)
            seed = np.random.SeedSequence(entropy, spawn_key=[index])
            y, _ = run_once(simulator, x, np.random.default_rng(seed))
            _record(driver, history, Run(x, y))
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
    if history and (
        not isinstance(history._goal, driver.goal_type)
        or driver.n_learned() < len(history)
    ):
        raise ValueError(
            f"history holds {len(history)} runs that this policy has not learned. Pass "
            "the policy that made them, or fit this one to history.X and history.y."
        )
    return history


def _record(driver: Driver, history: PolicyHistory, run: Run) -> None:
    """Give a finished run to the policy and the history, or if refused to neither."""
    n_learned, n_runs = driver.n_learned(), len(history)

    def finish() -> None:
        if driver.n_learned() == n_learned:
            driver.learn(run)
        history._goal = driver.review(run)
        history._runs[n_runs:] = [run]

    try:
        finish()
    except KeyboardInterrupt:
        finish()  # The run may have cost hours, and this takes a moment.
        raise
    except Exception as error:
        error.add_note(f"The run left out had x = {run.x.tolist()} and y = {run.y!r}.")
        raise
