"""Spare a tiny problem the wait for the compiler, by interpreting its loops."""

import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Loop = TypeVar("Loop", bound=Callable[..., Any])

# A loop over arrays this small takes the interpreter some milliseconds.
_MAX_ENTRIES = 1024
# About the time that numba takes to start and load cached code. Once that much has been
# spent in the interpreter, or a larger problem has started numba, it pays no longer.
_seconds_left = 0.5


def tiered(loop: Loop) -> Loop:
    """Interpret a `compiled` loop for as long as the process has had only tiny work.

    The result cannot be called from compiled code. The loop's helpers must be
    ``register_jitable``, and a test must show that both ways agree to the last bit.
    """
    source = getattr(loop, "py_func", loop)  # it is the source if numba is disabled

    @functools.wraps(source)
    def run(*arguments: Any) -> Any:
        global _seconds_left
        if _seconds_left > 0 and all(np.size(a) <= _MAX_ENTRIES for a in arguments):
            start = time.thread_time()
            result = source(*arguments)
            _seconds_left -= time.thread_time() - start
            return result
        _seconds_left = 0.0
        return loop(*arguments)

    return cast(Loop, run)
