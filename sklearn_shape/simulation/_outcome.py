"""One run: what is asked, what comes of it, and that outcome as JSON."""

import json
import math
import pickle
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np

from sklearn_shape._typing import FloatArray

#: The name of the output of a simulator that returns a plain number.
UNNAMED = "y"


@dataclass(frozen=True)
class Task:
    """A run to make: its place in its batch, its input, and its random stream."""

    place: int
    setting: Any
    entropy: int
    stream: list[int]
    #: Whether to look for draws that do not come from the run's generator.
    is_watched: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run's outputs and their gradients, by name; or what went wrong."""

    outputs: dict[str, float] = field(default_factory=dict)
    gradients: dict[str, FloatArray] = field(default_factory=dict)
    #: Text, since not every exception survives the way back from a worker.
    error: str | None = None
    #: The exception itself, if it is to be raised again and has survived.
    exception: Exception | None = None
    #: Whether the simulator returned something that is no result at any setting.
    is_malformed: bool = False
    #: Of a watched run: the report of its `Witness`.
    own_draws: tuple[bool, dict[str, str]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.loads(pickle.dumps(self.exception))
        except Exception:
            return {**vars(self), "exception": None}
        return vars(self)

    def to_json(self) -> str:
        """Return one line of strict JSON, which keeps every bit of the numbers."""
        if self.error is not None:
            return json.dumps({"error": self.error})
        outputs = {name: _or_null(value) for name, value in self.outputs.items()}
        fields: dict[str, Any] = {"outputs": outputs}
        if self.gradients:
            fields["gradients"] = {
                name: list(map(_or_null, slopes.tolist()))
                for name, slopes in self.gradients.items()
            }
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Undo `to_json`, of any format."""
        fields = json.loads(text)
        if "error" in fields:
            return cls(error=str(fields["error"]))
        if "y" in fields:  # format 1
            slopes = {UNNAMED: fields["gradient"]} if "gradient" in fields else {}
            fields = {"outputs": {UNNAMED: fields["y"]}, "gradients": slopes}
        outputs, gradients = fields["outputs"], fields.get("gradients", {})
        return cls(
            {name: math.nan if y is None else float(y) for name, y in outputs.items()},
            {name: np.array(slopes, float) for name, slopes in gradients.items()},
        )


MakeRun: TypeAlias = Callable[[Task], Outcome]
# The place and the outcome of each run, in the order in which they end.
Arrivals: TypeAlias = Generator[tuple[int, Outcome], None, None]


def placed(make_run: MakeRun, task: Task) -> tuple[int, Outcome]:
    """Make a run, and say which it was."""
    return task.place, make_run(task)


def _or_null(value: float) -> float | None:
    return None if math.isnan(value) else value
