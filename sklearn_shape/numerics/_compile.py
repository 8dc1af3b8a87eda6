"""The decorator behind every compiled loop.

Only the ``*_loops`` modules use it, and solvers import those inside their
functions, so numba loads when a fit first needs it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile `function` on its first call, and cache the code where possible."""
    import numba

    # Loops are never passed as C callbacks, and skipping that wrapper shortens
    # the first compile.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        loop = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no cache folder is writable
        return numba.njit(**options)(function)
    # numba has no public hook for this, and loops that call each other rule out a
    # wrapper. Should the attribute go, only the tolerance of a broken cache goes too.
    if hasattr(loop, "_cache"):
        loop._cache = _ForgivingCache(loop._cache)
    return loop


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
