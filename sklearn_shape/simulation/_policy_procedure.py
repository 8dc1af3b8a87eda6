"""A policy and its history, as the procedure of the ask-and-tell loop."""

from typing import Any

from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import as_float_array, as_matrix
from sklearn_shape.simulation._experiment import FailedRun
from sklearn_shape.simulation._goals import is_same_goal
from sklearn_shape.simulation._loop import encode_state
from sklearn_shape.simulation._outcome import UNNAMED, Outcome
from sklearn_shape.simulation._policy_history import PolicyHistory, Suggestion
from sklearn_shape.simulation._procedure import Batch, Procedure
from sklearn_shape.simulation._protocol import Driver, Run, find_driver
from sklearn_shape.simulation._results import Results


class PolicyProcedure(Procedure):
    """Hands over a suggestion as a batch, and teaches its runs one by one.

    Runs are numbered from the start of the history, failed ones too. A run's number is
    the label of its random numbers, unless it is part of a joint run.
    """

    def __init__(
        self,
        policy: Any,
        history: PolicyHistory | None,
        budget: int,
        contexts: ArrayLike | None,
        batch_size: int | None,
    ) -> None:
        self.driver = find_driver(policy, contexts, budget)
        self.history = _check_history(history, self.driver)
        self._budget, self._contexts, self._batch_size = budget, contexts, batch_size

    def job(self) -> dict[str, Any]:
        """Return what a checkpoint must agree on."""
        policy, contexts = self.driver.policy, self._contexts
        job = {
            "kind": "policy",
            "policy": policy if hasattr(policy, "get_params") else type(policy),
            "batch_size": self._batch_size,
            # A larger budget comes with more customers.
            "first context": None if contexts is None else as_matrix(contexts)[0],
        }
        if encode_state({"policy": policy}) is None:
            # It cannot be put back, so it must start where it did, and learn again.
            n_learned = max(self.driver.n_learned() or 0, len(self.history))
            job["policy's count of runs at the start"] = n_learned
        return job

    def ask(self, n_left: int | None) -> Batch | None:
        index = self.history._n_tried
        if index >= self._budget or (suggestion := self._suggestion()) is None:
            return None
        rows = suggestion.rows[index - suggestion.start :][: self._budget - index]
        if self._batch_size is None and self.driver.lists_alternatives_later():
            rows = rows[:1]  # which changes its goal, so that the rest will lapse
        numbers = range(index, index + len(rows))
        if self.driver.runs_jointly:
            return Batch(rows, [suggestion.joint_run(number) for number in numbers])
        return Batch(rows, numbers)

    def tell(self, results: Results) -> None:
        first = self.history._n_tried
        try:
            self._record_from(first, results)
        except KeyboardInterrupt:
            # The runs may have cost hours, and this takes a moment.
            self._record_from(first, results)
            raise

    tell_start = tell

    def save(self) -> dict[str, Any]:
        return {"policy": self.driver.policy, "history": self.history._to_plain()}

    def restore(self, state: dict[str, Any], results: Results) -> None:
        policy = self.driver.policy
        vars(policy).clear()
        vars(policy).update(vars(state["policy"]))
        self.driver = find_driver(policy, self._contexts, self._budget)
        self.history._restore(state["history"])

    def setting(self, x: FloatArray) -> Any:
        return self.driver.setting(x)

    def status(self) -> str:
        return self.driver.status()

    def _suggestion(self) -> Suggestion | None:
        """Return the last suggestion if it has rows left, and else a new one.

        The history keeps it, since a policy need not make the same one twice. It lapses
        if the policy is taught anything else, or given other alternatives.
        """
        driver, history, size = self.driver, self.history, self._batch_size
        index, n_learned = history._n_tried, driver.n_learned()
        last, goal = history._suggestion, driver.goal()
        if (
            last is not None
            and index < last.start + len(last.rows)
            and not (driver.repeats_itself and size is None)
        ):
            n_failed = sum(run.point >= last.start for run in history._failures)
            n_taught = index - last.start - n_failed
            is_in_step = last.n_learned in (None, (n_learned or 0) - n_taught)
            is_first_batch = size is not None and last.n_learned == 0
            if is_in_step and (is_first_batch or is_same_goal(goal, last.goal)):
                return last
        if driver.is_finished():
            return None
        rows = (
            driver.suggest(index) if size is None else driver.suggest_batch(index, size)
        )
        rows = as_matrix(rows, "policy.suggest()").copy()
        history._suggestion = Suggestion(rows, index, n_learned, goal)
        return history._suggestion

    def _record_from(self, first: int, results: Results) -> None:
        """Record those of the runs from number `first` on that the history lacks."""
        for row in range(self.history._n_tried - first, len(results)):
            x, label = results.X[row], int(results.replication[row])
            outcome = results.outcome(row)
            if outcome.error is None:
                self._record(x, label if self.driver.runs_jointly else None, outcome)
            else:
                self.driver.learn_failure(first + row, x)
                self.history._failures.append(
                    FailedRun(point=first + row, replication=label, error=outcome.error)
                )

    def _record(self, x: FloatArray, label: int | None, outcome: Outcome) -> None:
        """Give a run to the policy and the history, or if it is refused to neither."""
        driver, history = self.driver, self.history
        outputs = outcome.outputs
        run = Run(x, next(iter(outputs.values())), replication=label)
        run.outputs = None if list(outputs) == [UNNAMED] else outputs
        n_learned, index, place = driver.n_learned(), history._n_tried, len(history)
        is_taught = False

        def finish() -> None:
            nonlocal is_taught
            if not is_taught and driver.n_learned() == n_learned:
                driver.learn(index, run, outcome)
            is_taught = True
            if (best := driver.recommend()) is not None:
                run.recommended = _check_recommendation(best, len(x))
            run.goal = driver.goal()
            before = history._runs[place - 1].goal if place else None
            if before is not None and is_same_goal(before, run.goal):
                run.goal = before  # One copy serves them all.
            history._labels = driver.labels
            history._runs[place:] = [run]

        try:
            finish()
        except KeyboardInterrupt:
            finish()  # The policy may have learned it, so the history must.
            raise
        except Exception as error:
            error.add_note(f"The run left out had x = {x.tolist()} and y = {run.y!r}.")
            raise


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
    labels = history._labels
    if labels is not None and not (
        driver.labels is not None and driver.labels.continues(labels)
    ):
        raise ValueError(
            "history lists its alternatives in another order than this policy does. "
            "Pass the policy that made it, or give this one the same `alternatives`."
        )
    return history


def _check_recommendation(best: ArrayLike, n_features: int) -> FloatArray:
    row = as_float_array(best, "policy.recommend()")
    if row.size != n_features:
        raise ValueError(
            f"policy.recommend() must return one row, of shape (1, {n_features}); got "
            f"shape {row.shape}."
        )
    return row.flatten()
