"""Warnings that point at the user's line, however deep they arise."""

import inspect
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning on behalf of the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sklearn_shape."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
