"""Notice a simulator that draws from a generator of its own, where that goes wrong.

In the job's own process such a generator runs on from call to call. Another process
gets a copy, often a new one for each run, and a job that goes on from a checkpoint
starts it again. The runs then repeat each other's draws, and their agreement passes for
precision.

Equal outputs prove nothing, since a simulator may be exact. So the first runs are
watched instead: did a generator, or a seed, that the simulator can reach move on?
"""

import functools
import hashlib
import itertools
import operator
import pickle
import random
import sys
import types
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sklearn_shape._warnings import warn
from sklearn_shape.simulation._outcome import Outcome

# Looking costs about a millisecond. Draws that this many runs miss matter little.
_N_WATCHED = 100
_MAX_OBJECTS = 2_000  # the nearest ones; a model may hold millions
_MAX_ITEMS = 50  # of one container

_GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.SeedSequence,
    random.Random,
)
# These count as sources only under a name that says "seed": others count calls.
_COUNTERS: tuple[type, ...] = (
    int,
    itertools.count,
    type(iter(range(0))),
    type(iter([])),
)
_LIBRARIES = ("numpy", "scipy", "pandas", "polars", "sklearn", "numba", "joblib")


class Witness:
    """Notes, just before a run, the state of all that it might draw from."""

    def __init__(self, simulator: Any, rng: np.random.Generator) -> None:
        self._simulator, self._rng = simulator, rng
        self._rng_before, self._before = _state(rng), self._states()

    def report(self) -> tuple[bool, dict[str, str]]:
        """Return whether `rng` was used, and the new state of each source that was."""
        moved = {
            name: state
            for name, state in self._states().items()
            if state != self._before.get(name, state)
        }
        return _state(self._rng) != self._rng_before, moved

    def _states(self) -> dict[str, str]:
        # SciPy draws from NumPy's global generator unasked. Python's counts only where
        # the simulator names it, since Dask's own threads draw from that.
        sources = [("np.random", np.random), *_find_sources(self._simulator)]
        return {
            name: _state(found) for name, found in sources if found is not self._rng
        }


class DrawWatch:
    """Warns, once, if the watched runs cannot have drawn as in one process."""

    def __init__(self) -> None:
        self._n_left, self._has_warned = _N_WATCHED, False
        self._streams: dict[tuple[str, str], list[int]] = {}

    def wants_more(self) -> bool:
        """Tell whether to watch the next run."""
        self._n_left -= 1
        return self._n_left >= 0 and not self._has_warned

    def read(self, stream: list[int], outcome: Outcome) -> None:
        """Take in a run that was made on `stream`."""
        if outcome.own_draws is None or outcome.error or self._has_warned:
            return
        uses_rng, states = outcome.own_draws
        for name, state in states.items():
            # One that was seeded from `rng` ends alike only on the same stream.
            if (
                not uses_rng
                or self._streams.setdefault((name, state), stream) != stream
            ):
                self._has_warned = True
                warn(
                    f"The simulator draws from `{name}`, and not only from its rng. "
                    "Under n_jobs, a timeout or a cluster, and after a checkpoint, "
                    "that generator is a copy or starts again. Runs may then repeat "
                    "the same draws, which makes their errors seem far too small. Draw "
                    "from rng, or seed it in each run from rng.integers(2**31).",
                    RuntimeWarning,
                )
                return


def _state(source: Any) -> str:
    state: Any
    if source is np.random or isinstance(source, np.random.RandomState):
        state = source.get_state(legacy=False)
    elif isinstance(source, np.random.Generator):
        bits = source.bit_generator
        state = bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)
    elif isinstance(source, np.random.SeedSequence):
        state = source.n_children_spawned
    elif isinstance(source, int | itertools.count):
        state = repr(source)
    elif isinstance(source, _COUNTERS):
        state = operator.length_hint(source)
    elif isinstance(source, random.SystemRandom):  # which has none, and never repeats
        state = None
    else:
        state = source.getstate()
    return hashlib.sha256(pickle.dumps(state)).hexdigest()


def _find_sources(simulator: Any) -> Iterator[tuple[str, Any]]:
    """Yield each generator or counter in reach, under the name that it has there."""
    waiting = deque([("simulator", simulator)])
    seen: dict[int, Any] = {}
    while waiting and len(seen) < _MAX_OBJECTS:
        name, found = waiting.popleft()
        if isinstance(found, _COUNTERS):
            if "seed" in name.lower():
                yield name, found
        elif id(found) not in seen and not isinstance(found, str | float | None):
            seen[id(found)] = found  # Holding it keeps its id from being used again.
            if isinstance(found, _GENERATORS) or found is random:
                yield name, found
            else:
                with suppress(Exception):  # Looking must never fail a run.
                    waiting.extend(_neighbours(name, found))


def _neighbours(name: str, found: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(found, types.FunctionType):
        yield from _used_by(found)
    elif isinstance(found, functools.partial):
        yield from ((name, part) for part in (found.func, found.args, found.keywords))
    elif isinstance(found, dict):
        items = itertools.islice(found.items(), _MAX_ITEMS)
        yield from ((f"{name}[{key!r}]", item) for key, item in items)
    elif isinstance(found, list | tuple):
        yield from ((f"{name}[{i}]", item) for i, item in enumerate(found[:_MAX_ITEMS]))
    elif isinstance(found, type):
        for kind in found.__mro__:
            if _is_users(sys.modules.get(kind.__module__)):
                yield from ((f"{kind.__name__}.{k}", v) for k, v in vars(kind).items())
    elif not isinstance(found, types.ModuleType):
        # A bound method, such as `rng.normal`, or else any object.
        yield from ((name, getattr(found, k, None)) for k in ("__self__", "__func__"))
        yield name, type(found)
        slots = {k: getattr(found, k, None) for k in getattr(found, "__slots__", ())}
        fields = {**slots, **getattr(found, "__dict__", {})}
        yield from ((f"{name}.{key}", item) for key, item in fields.items())


def _used_by(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    code = function.__code__
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        yield name, cell.cell_contents
    yield f"{function.__name__}.__defaults__", function.__defaults__
    yield from (function.__kwdefaults__ or {}).items()
    if not _is_users(sys.modules.get(function.__module__)):
        return
    names = list(_names_in(code))
    for name in (name for name in names if name in function.__globals__):
        yield name, (found := function.__globals__[name])
        if isinstance(found, types.ModuleType) and _is_users(found):
            yield from ((f"{name}.{key}", vars(found).get(key)) for key in names)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _is_users(module: types.ModuleType | None) -> bool:
    """Tell a module from those of Python and of the libraries that we depend on."""
    package = getattr(module, "__name__", "").partition(".")[0]
    return package not in sys.stdlib_module_names and package not in _LIBRARIES
