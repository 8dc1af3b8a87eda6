"""What `run_policy` knows of a policy.

`Policy` is all that the loop needs. It reaches the policy through a `Driver`, and a
policy whose turns go otherwise, as pricing's do, hands it a driver of its own from
``_driver(contexts, budget)``.
"""

from dataclasses import dataclass
from inspect import signature
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.simulation._goals import Goal, SelectionGoal
from sklearn_shape.simulation._outcome import Outcome


@runtime_checkable
class Policy(Protocol):
    """The methods with which :func:`run_policy` can run any object.

    These attributes are used if it has them: ``maximize`` (else true) and
    ``alternatives_``, for the regret; and ``n_samples_seen_``, the number of runs
    learned, to check that a history is this policy's.

    If ``suggests_joint_runs`` is true, the rows of a suggestion are run on the same
    random numbers, and ``partial_fit`` gets each with the ``replication`` label that
    they share. A row that is suggested twice is in two joint runs.

    These methods are called if it has them: ``is_finished()`` before each suggestion,
    to end the loop within its budget, and ``learn_failures(X)`` for the runs that
    ``skip_failed`` lets pass. With ``batch_size``, ``suggest`` gets the number of runs.
    Of a simulator's several outputs, the policy learns the one that its ``objective``
    attribute names.
    """

    def suggest(self) -> ArrayLike:
        """Return the rows to simulate next, of shape (n_runs, n_features)."""

    def partial_fit(self, X: Any, y: Any) -> Any:
        """Learn from runs, or raise and change nothing.

        The loop teaches one run at a time. If this method takes ``gradients``, it gets
        those that the simulator returns.
        """

    def recommend(self) -> ArrayLike:
        """Return the best row so far, of shape (1, n_features), and change nothing."""


@dataclass
class Run:
    """One finished run, with the policy's recommendation and goal after it."""

    x: FloatArray
    y: float
    recommended: FloatArray | None = None
    goal: Goal | None = None
    #: If it is part of a joint run, the number of the first run in that.
    replication: int | None = None
    #: All the outputs, if the simulator named them.
    outputs: dict[str, float] | None = None


class Driver:
    """The steps of the loop, for a `Policy`."""

    #: Whether a suggestion that was never run would be made again if asked for.
    repeats_itself = False
    #: If rows are codes: what turns them into the user's labels, by its ``decode``. It
    #: must pickle, and tell by ``continues(earlier)`` whether older codes still hold.
    labels: Any = None

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.takes_gradients = _takes(policy.partial_fit, "gradients")

    @property
    def runs_jointly(self) -> bool:
        """Whether the rows of a suggestion share their random numbers."""
        return bool(getattr(self.policy, "suggests_joint_runs", False))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs that every run must give, the objective first."""
        objective = getattr(self.policy, "objective", None)
        return (objective,) if isinstance(objective, str) else ()

    def lists_alternatives_later(self) -> bool:
        """Tell whether its goal will have alternatives only once it has learned."""
        is_new = self.n_learned() == 0 and hasattr(type(self.policy), "alternatives_")
        return is_new and getattr(self.goal(), "alternatives", ()) is None

    def is_finished(self) -> bool:
        """Tell whether the policy wants no more runs."""
        is_finished = getattr(self.policy, "is_finished", None)
        return callable(is_finished) and bool(is_finished())

    def suggest(self, index: int) -> ArrayLike:
        """Return the rows to run next; the first will be run number `index`."""
        return self.policy.suggest()

    def suggest_batch(self, index: int, n_runs: int) -> ArrayLike:
        """Return `n_runs` rows that are chosen together, as `suggest` does."""
        if not signature(self.policy.suggest).parameters:
            raise ValueError(
                "With batch_size, policy.suggest must take the number of runs."
            )
        return self.policy.suggest(n_runs)

    def setting(self, x: FloatArray) -> Any:
        """Return what the simulator gets for a row."""
        return x

    def status(self) -> str:
        """Return a few words for the progress bar."""
        return ""

    def learn_failure(self, index: int, x: FloatArray) -> None:
        """Tell the policy that run number `index` failed, if it wants to know."""
        if hasattr(self.policy, "learn_failures"):
            self.policy.learn_failures(x[None].copy())

    def learn(self, index: int, run: Run, outcome: Outcome) -> None:
        """Teach the policy run number `index`, wholly or not at all."""
        extras, gradient = {}, outcome.gradients.get(next(iter(outcome.outputs)))
        if gradient is not None and self.takes_gradients:
            extras["gradients"] = gradient[None]
        if run.replication is not None:
            extras["replication"] = np.array([run.replication])
        self.policy.partial_fit(run.x[None].copy(), np.array([run.y]), **extras)

    def n_learned(self) -> int | None:
        """Return how many runs the policy has learned, if it counts them."""
        # As a property, the count raises until the policy is fitted.
        is_property = hasattr(type(self.policy), "n_samples_seen_")
        return getattr(self.policy, "n_samples_seen_", 0 if is_property else None)

    def recommend(self) -> ArrayLike | None:
        """Return the best row so far, if the policy is in search of one."""
        return self.policy.recommend()

    def goal(self) -> Goal:
        """Return what the policy is now trying to achieve."""
        rows = getattr(self.policy, "alternatives_", None)
        return SelectionGoal(
            None if rows is None else np.array(rows, dtype=np.float64),
            bool(getattr(self.policy, "maximize", True)),
        )


def find_driver(policy: Any, contexts: ArrayLike | None, budget: int) -> Driver:
    """Return the policy's own driver, or else the plain one."""
    if isinstance(policy, type):
        raise ValueError(f"policy must be an instance, such as {policy.__name__}().")
    if hasattr(policy, "_driver"):
        return policy._driver(contexts, budget)
    if not isinstance(policy, Policy):
        raise ValueError(
            "policy must choose its runs, with the methods suggest, partial_fit and "
            f"recommend; got {type(policy).__name__}."
        )
    if contexts is not None:
        raise ValueError("contexts are for a pricing policy; a selection has none.")
    driver = Driver(policy)
    if driver.runs_jointly and not _takes(policy.partial_fit, "replication"):
        raise ValueError(
            "policy suggests joint runs, so its partial_fit must take replication=."
        )
    return driver


def _takes(method: Any, name: str) -> bool:
    return name in signature(method).parameters
