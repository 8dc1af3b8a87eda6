"""The decorator behind every compiled loop.

Only the ``*_loops`` modules use it, and solvers import those inside their
functions, so numba loads when a fit first needs it.
"""

import functools
import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Loops are never passed as C callbacks, and skipping that wrapper shortens a compile.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from ([\w.]+) import", re.MULTILINE)
_NOTICE = (
    "sklearn-shape is compiling a solver, which takes a few seconds. The code is kept "
    "for later processes where a cache folder is writable."
)


def compiled(function: Function) -> Function:
    """Compile `function` on its first call, and cache the code where possible."""
    import numba

    try:
        # numba checks only the function's own file, though the code that it caches
        # holds every loop and constant that the function uses. It names the cache's
        # files after the function, so other source gets other files.
        function.__qualname__ += f"_{_fingerprint(sys.modules[function.__module__])}"
        loop = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # no source, or no writable cache folder
        loop = numba.njit(**_OPTIONS)(function)
    _watch_compiles().append(loop)
    # numba has no public hook for this, and loops that call each other rule out a
    # wrapper. Should the attribute go, only the tolerance of a broken cache goes too.
    if hasattr(loop, "_cache"):
        loop._cache = _ForgivingCache(loop._cache)
    return loop


@functools.cache
def _fingerprint(module: ModuleType) -> str:
    """Hash the source of `module`, and of all that it imports from its own library."""
    library = module.__name__.partition(".")[0]
    sources: dict[str, bytes] = {}
    waiting = [module.__name__]
    while waiting:
        name = waiting.pop()
        if name not in sources and name in sys.modules:
            sources[name] = Path(str(sys.modules[name].__file__)).read_bytes()
            imported = _IMPORT.findall(sources[name].decode())
            waiting += [other for other in imported if other.split(".")[0] == library]
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:12]


@functools.cache
def _watch_compiles() -> list[Any]:
    """Return a list of loops, of which the first to be compiled is announced."""
    from numba.core import event

    loops: list[Any] = []

    class Announcer(event.Listener):
        has_spoken = False

        def on_start(self, compile_event: Any) -> None:
            if not self.has_spoken and compile_event.data["dispatcher"] in loops:
                self.has_spoken = True
                logging.getLogger("sklearn_shape").warning(_NOTICE)

        def on_end(self, compile_event: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
    return loops


class _ForgivingCache:
    """numba's cache of one function, in which a fault is only a miss."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *args: Any) -> Any:
        """Return the cached code, or None."""
        return self._attempt(self._cache.load_overload, *args)

    def save_overload(self, *args: Any) -> None:
        """Save the code, if that can be done."""
        self._attempt(self._cache.save_overload, *args)

    def _attempt(self, action: Callable[..., Any], *args: Any) -> Any:
        try:
            return action(*args)
        except Exception:  # unpickling a damaged file can raise anything
            # An empty index lets the next save succeed, and cannot point to code
            # that a failed save left stale.
            with suppress(OSError):
                self._cache.flush()
            return None
