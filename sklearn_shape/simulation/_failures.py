"""Tell failures that a job can live with from those that should stop it.

Ten failures in a row may be an outage, such as a licence server that is down, or only
a bad region of the inputs. A run that worked before tells them apart: at the same
setting and on the same random numbers, it works again unless the simulator has changed.
"""

from collections.abc import Callable
from typing import Any

from sklearn_shape.simulation._outcome import Outcome
from sklearn_shape.simulation._results import Plan
from sklearn_shape.simulation._user_simulator import MalformedOutputError, show_setting

#: A false alarm costs one run, so a tenth more at worst; each doubles the patience.
OUTAGE_LENGTH = 10
# Until a run has worked there is none to repeat, and the inputs that work may be few.
# A job looks for them with a share of its budget, within these limits.
_FIRST_LOOK_SHARE, _FIRST_LOOK_LIMITS = 0.2, (20, 200)


class OutageError(RuntimeError):
    """The simulator has stopped working, or never has."""


class FailureWatch:
    """Reads outcomes in the order of the runs, which no number of workers changes.

    Parameters
    ----------
    skip_failed : bool
        If not, any failure stops the job.
    stops_at_outage : bool
    budget : int or None

    Attributes
    ----------
    streak : int
        The number of failures since the last success.
    is_alarmed : bool
        Whether runs must wait until `settle` has been called.
    """

    def __init__(
        self, *, skip_failed: bool, stops_at_outage: bool, budget: int | None
    ) -> None:
        self._skip_failed, self._stops_at_outage = skip_failed, stops_at_outage
        fewest, most = _FIRST_LOOK_LIMITS
        share = int(_FIRST_LOOK_SHARE * (budget or 0))
        self._first_look = min(max(share, fewest), most)
        self._patience = OUTAGE_LENGTH
        self._success: tuple[Plan, int] | None = None
        self.streak, self.is_alarmed = 0, False

    def begin(self, plan: Plan) -> None:
        """Turn to a batch. Its stored runs raise no alarm, as that is long past."""
        self._plan, self._n_read = plan, 0
        self._is_new = [outcome is None for outcome in plan.outcomes]
        if self._success is None:
            for place, outcome in enumerate(plan.outcomes):
                if outcome is not None and outcome.error is None:
                    self._success = plan, place
        self.read()

    @property
    def n_sound(self) -> int:
        """How many runs at the start of the batch have finished, up to a success."""
        return max(self._n_read - self.streak, 0)

    def read(self) -> None:
        """Take in the outcomes that have arrived, up to a gap or an alarm."""
        outcomes = self._plan.outcomes
        while not self.is_alarmed and self._n_read < len(outcomes):
            if (outcome := outcomes[self._n_read]) is None:
                return
            if outcome.error is None:
                self._success, self.streak = (self._plan, self._n_read), 0
            else:
                self.streak += 1
                self.is_alarmed = self._is_new[self._n_read] and self._alarms(outcome)
            self._n_read += 1

    def settle(
        self, setting: Callable[[Any], Any], repeat: Callable[[Plan, int], Outcome]
    ) -> None:
        """Raise the error that the alarm stands for, or find it false and go on."""
        place = self._n_read - 1
        last = self._plan.outcomes[place]
        assert last is not None
        where = f"at x = {show_setting(setting(self._plan.X[place]))}"
        if not self._skip_failed:
            raise _exception_of(last, where)
        if self._success is None and last.is_malformed:
            raise MalformedOutputError(
                f"Every run of the simulator failed, so the job stopped. {last.error}"
            )
        if self._success is None:
            raise OutageError(
                f"Every run of the simulator failed, so the job stopped after "
                f"{self.streak}. If few settings work, start from one that does, or "
                f"narrow the inputs. The last was {where}:\n{last.error}"
            )
        if (again := repeat(*self._success)).error is not None:
            raise OutageError(
                f"The simulator has stopped working: {self.streak} runs in a row "
                "failed, and so did a repeat of one that had worked. With a "
                "checkpoint, the same call goes on from before them once it works "
                f"again. The error was:\n{again.error}"
            )
        self._patience, self.is_alarmed = 2 * self.streak, False
        self.read()

    def _alarms(self, failure: Outcome) -> bool:
        if not self._skip_failed or (failure.is_malformed and self._success is None):
            return True
        patience = self._first_look if self._success is None else self._patience
        return self._stops_at_outage and self.streak >= patience


def _exception_of(failure: Outcome, where: str) -> Exception:
    if failure.exception is None:
        return RuntimeError(f"The run {where} failed:\n{failure.error}")
    if failure.exception.__traceback__ is None:  # It was raised in another process.
        failure.exception.add_note(f"The run {where} failed:\n{failure.error}")
    return failure.exception
