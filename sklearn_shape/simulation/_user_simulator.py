"""Call a user's ``simulator(x, rng)``, and read what it returns.

That is a number, a tuple of a number and its gradient, or a dict of either by name.
"""

import copy
import math
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.simulation._outcome import UNNAMED, Outcome, Task
from sklearn_shape.simulation._own_randomness import Witness

UserSimulator: TypeAlias = Callable[[Any, np.random.Generator], Any]

_USE_A_DICT = "For several outputs, return a dict of them by name."


class MalformedOutputError(ValueError, RuntimeError):
    """The simulator returned what is no result. Callers catch it as either base."""


@dataclass(frozen=True)
class Simulation:
    """Makes runs in the process that calls it.

    Attributes
    ----------
    simulator : callable
    required : tuple of str or None
        The outputs without which a run has failed. An empty tuple asks for exactly one
        output, of any name. With None, any that has a value will do.
    uses_gradients : bool
    keeps_exceptions : bool
        Whether a failed run holds on to its exception, and so to all its frames.
    """

    simulator: UserSimulator
    required: tuple[str, ...] | None
    uses_gradients: bool
    keeps_exceptions: bool

    def __call__(self, task: Task) -> Outcome:
        seed = np.random.SeedSequence(task.entropy, spawn_key=task.stream)
        rng = np.random.default_rng(seed)
        if not task.is_watched:
            return self._attempt(task.setting, rng)
        witness = Witness(self.simulator, rng)
        return replace(self._attempt(task.setting, rng), own_draws=witness.report())

    def _attempt(self, setting: Any, rng: np.random.Generator) -> Outcome:
        """Make one run, and turn an exception into its outcome."""
        is_mutable = isinstance(setting, np.ndarray | dict | list)
        try:
            returned = self.simulator(
                copy.copy(setting) if is_mutable else setting, rng
            )
            return self._read(returned, setting)
        except Exception as error:
            is_malformed = isinstance(error, MalformedOutputError)
            return Outcome(
                error=str(error) if is_malformed else traceback.format_exc(),
                exception=error if self.keeps_exceptions else None,
                is_malformed=is_malformed,
            )

    def _read(self, returned: Any, setting: Any) -> Outcome:
        if returned is None:
            # In an experiment, the other runs are worth having whatever this means.
            fault = ValueError if self.required is None else MalformedOutputError
            raise fault(
                f"{_subject('output', None, setting)} is None. It must return a "
                "number, or NaN for a run that failed."
            )
        is_named = _has_names(returned)
        values = dict(returned) if is_named else {UNNAMED: returned}
        required = self._check_names(values, is_named, setting)
        outputs, gradients = {}, {}
        for name in dict.fromkeys((*required, *values)):
            value, gradient, label = values[name], None, name if is_named else None
            if isinstance(value, tuple) and len(value) == 2:
                value, gradient = value
            number = _read_number(value, label, setting)
            if not math.isfinite(number) and name in required:
                raise ValueError(
                    f"{_subject('output', label, setting)} contains "
                    f"{'NaN' if math.isnan(number) else 'infinity'}."
                )
            outputs[name] = number if math.isfinite(number) else math.nan
            if gradient is not None and self.uses_gradients:
                gradients[name] = _read_gradient(gradient, label, setting)
        if not required and all(map(math.isnan, outputs.values())):
            raise ValueError(f"{_subject('output', None, setting)} has only NaN.")
        return Outcome(outputs, gradients)

    def _check_names(
        self, values: dict[Any, Any], is_named: bool, setting: Any
    ) -> tuple[str, ...]:
        """Return the outputs that must have a value."""
        names, required = list(values), self.required
        if not names or not all(isinstance(name, str) for name in names):
            fault = f"must name one or more outputs by strings; got {names}."
        elif not required and len(names) == 1:
            return tuple(names)
        elif required is None:
            return ()
        elif not required:
            fault = f"has the outputs {names}. Say which is the objective=."
        elif missing := [name for name in required if name not in values]:
            found = f"only {names}" if is_named else "no names"
            fault = f"must be a dict with {missing}, but has {found}."
        else:
            return required
        raise MalformedOutputError(f"{_subject('output', None, setting)} {fault}")


def check_simulator(simulator: Any) -> None:
    """Raise unless `simulator` can be called."""
    if not callable(simulator):
        raise ValueError(
            f"simulator must be a function of (x, rng); got {simulator!r}."
        )


def show_setting(setting: Any) -> str:
    """Return a setting as messages give it."""
    return repr(setting.tolist() if isinstance(setting, np.ndarray) else setting)


def _has_names(returned: Any) -> bool:
    if isinstance(returned, float | Mapping):
        return not isinstance(returned, float)
    # A row of a pandas table. Alone or without names, its cells are mere numbers.
    names = list(returned.keys()) if hasattr(returned, "keys") else []
    return len(names) > 1 and all(isinstance(name, str) for name in names)


def _subject(what: str, name: str | None, setting: Any) -> str:
    which = what if name is None else f"{what} {name!r}"
    return f"The simulator's {which} at x = {show_setting(setting)}"


def _read_number(value: Any, name: str | None, setting: Any) -> float:
    if isinstance(value, float):
        return float(value)
    numbers = _as_numbers(value)
    if numbers is None or numbers.size != 1:
        found = f"{value!r:.80}" if numbers is None else f"shape {numbers.shape}"
        raise MalformedOutputError(
            f"{_subject('output', name, setting)} must be one number, or a tuple of a "
            f"number and its gradient; got {found}. {_USE_A_DICT if not name else ''}"
        )
    return numbers.item()


def _read_gradient(gradient: Any, name: str | None, setting: Any) -> FloatArray:
    def refusal(fault: str) -> str:
        subject = "gradient" if name is None else "gradient of"
        return f"{_subject(subject, name, setting)} {fault}"

    inputs = list(setting) if isinstance(setting, Mapping) else []
    if isinstance(gradient, Mapping):
        if not set(gradient) <= set(inputs):
            raise MalformedOutputError(
                refusal(f"names {list(gradient)}, which are not all inputs' names.")
            )
        gradient = [gradient.get(key, math.nan) for key in inputs]
    slopes, width = _as_numbers(gradient), len(inputs) or np.size(setting)
    if slopes is None or slopes.size != width:
        found = f"{gradient!r:.80}" if slopes is None else slopes.size
        raise MalformedOutputError(
            refusal(
                f"must have {width} entries; got {found}. A tuple is a number and its "
                f"gradient. {_USE_A_DICT}"
            )
        )
    if np.isinf(slopes).any():
        raise ValueError(refusal("contains infinity."))
    return slopes.flatten()  # A copy, since the simulator may fill its array again.


def _as_numbers(values: Any) -> FloatArray | None:
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return None if np.iscomplexobj(values) else np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        return None
