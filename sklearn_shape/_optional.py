"""Imports of the dependencies that only an extra installs."""

import importlib
from types import ModuleType


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, or say which extra of sklearn-shape provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.partition('.')[0]}, which comes with the "
            f'"{extra}" extra of sklearn-shape. In the project\'s folder, run: '
            f'pip install ".[{extra}]"'
        ) from error
