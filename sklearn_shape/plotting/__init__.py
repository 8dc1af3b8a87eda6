"""The plotting tools."""

from typing import Any

from sklearn_shape import _find


def __getattr__(name: str) -> Any:
    return _find(__name__, __path__, name, False)
