"""Response surfaces and sequential policies for costly, noisy simulations."""

import importlib
import pkgutil
from typing import Any

__version__ = "0.1.0"


def _find(package: str, path: Any, name: str, packages: bool) -> Any:
    if not name.startswith("_"):
        for info in pkgutil.iter_modules(path):
            if info.ispkg == packages and info.name not in (name, "plotting"):
                source = f"{path[0]}/{info.name}"
                with open(source + ("/__init__.py" if packages else ".py")) as file:
                    if f'"{name}"' not in file.read():
                        continue
                module = importlib.import_module(f"{package}.{info.name}")
                if name in getattr(module, "__all__", ()):
                    return getattr(module, name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def __getattr__(name: str) -> Any:
    return _find(__name__, __path__, name, True)
