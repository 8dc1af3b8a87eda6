"""The decorator behind every compiled loop.

Only modules of kernels import this one, and solvers import those inside their
functions, so numba loads when a fit first needs it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and cache the code where possible."""
    # Kernels are never passed as C callbacks, and skipping that wrapper shortens
    # the first compile.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)
