"""Let a policy choose the runs of a simulator."""

import numbers
import os
from typing import Any

from numpy.typing import ArrayLike

from sklearn_shape._typing import Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import check_integer, check_seed
from sklearn_shape.simulation._experiment import FailedRunWarning
from sklearn_shape.simulation._loop import Loop
from sklearn_shape.simulation._policy_history import PolicyHistory
from sklearn_shape.simulation._policy_procedure import PolicyProcedure
from sklearn_shape.simulation._runner import Runner
from sklearn_shape.simulation._user_simulator import UserSimulator


def run_policy(
    policy: Any,
    simulator: UserSimulator,
    *,
    budget: int,
    contexts: ArrayLike | None = None,
    history: PolicyHistory | None = None,
    random_state: Seed = None,
    progress: bool = True,
    batch_size: int | None = None,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    skip_failed: bool = False,
) -> PolicyHistory:
    """Ask a policy what to run, run it, tell the policy the result, and repeat.

    The policy learns in place, from whatever it knew before. If a run fails or is
    interrupted, the exception carries the finished runs as its ``history`` attribute,
    and the policy has learned them all. Pass that history back to go on, or use a
    `checkpoint`. Read more in :doc:`/experiments`.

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
        The number of runs, counting those already in `history`. The loop ends sooner if
        the policy ``is_finished()``.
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
    batch_size : int, default=None
        How many runs the policy chooses at a time, before it learns from any of them.
        By default, as many as its ``suggest()`` gives, which is often one.
    n_jobs : int, default=None
        The number of joblib workers that share the runs of a suggestion; -1 uses all
        cores. It never changes the result.
    checkpoint : str or path-like, default=None
        A file that keeps each run as it finishes. The same call again, with this or a
        larger budget, puts the policy and the history where they were and goes on.
    timeout : float, default=None
        The seconds that one run may take. The runs are then made in child processes,
        and one that takes longer, or crashes its process, has failed.
    skip_failed : bool, default=False
        Whether to go past a run that fails. It then costs its share of the budget, and
        is listed in the history's ``failures``, with a :class:`FailedRunWarning`.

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
    if batch_size is not None:
        batch_size = check_integer(batch_size, "batch_size", at_least=1)
    procedure = PolicyProcedure(policy, history, budget, contexts, batch_size)
    history, driver = procedure.history, procedure.driver
    seed = random_state if random_state is None else check_seed(random_state).entropy
    if history._entropy is not None and not isinstance(random_state, numbers.Integral):
        seed = history._entropy
    n_failed_before = len(history.failures)
    with Runner(
        simulator,
        {} if checkpoint is None else procedure.job(),
        n_runs=budget,
        outputs=driver.outputs,
        skip_failed=skip_failed,
        uses_gradients=driver.takes_gradients,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        timeout=timeout,
        random_state=seed,  # type: ignore[arg-type]
        progress=progress,
    ) as runner:
        history._entropy = runner.entropy
        if checkpoint is None:
            runner.bar.update(min(history._n_tried, budget))
        try:
            Loop(procedure, runner).run()
        except BaseException as error:
            vars(error)["history"] = history
            error.add_note(
                f"run_policy stopped after {history._n_tried} of {budget} runs. They "
                "are in this exception's `history`; pass it as history= to go on."
            )
            raise
    if failures := history.failures[n_failed_before:]:
        cause = f"The first was run {failures[0].point}:\n{failures[0].error}"
        if not history:
            raise RuntimeError(f"Every run of the simulator failed. {cause}")
        warn(
            f"{len(failures)} run(s) failed and were skipped; see the history's "
            f"`failures`. {cause}",
            FailedRunWarning,
        )
    return history
