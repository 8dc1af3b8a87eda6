"""Describe a job's arguments as JSON, by which a checkpoint knows the job again."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_shape.data import column_names

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_SCALARS = (type(None), bool, int, float, str)


def describe(value: Any, depth: int = 8) -> Any:
    """Return what `json.dumps` takes, and is the same in another process.

    An array of numbers becomes its shape and a digest. `depth` ends any cycle.
    """
    if isinstance(value, np.generic) and value.dtype.kind not in "Mm":
        value = value.item()
    if type(value) in _SCALARS:
        return value
    kind = type(value).__name__
    if not depth or isinstance(value, np.random.Generator | np.random.RandomState):
        return kind
    if isinstance(value, Mapping):
        return {str(key): describe(item, depth - 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, depth - 1) for item in value]
    if isinstance(value, set | frozenset):
        return sorted((describe(item, depth - 1) for item in value), key=repr)
    if names := column_names(value):
        return {name: describe(value[name], depth - 1) for name in names}
    if hasattr(value, "__qualname__"):  # a function or a class
        return value.__qualname__
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            return describe(array.tolist(), depth - 1)
        # Adding zero gives both zeros one sign.
        data = (array.astype(np.float64) + 0.0).astype("<f8").tobytes()
        return {"shape": array.shape, "sha256": hashlib.sha256(data).hexdigest()[:16]}
    if hasattr(value, "get_params"):
        return [kind, describe(value.get_params(deep=False), depth - 1)]
    # The text of a dataclass may cut its arrays short, and an address says nothing.
    text = repr(value)
    if hasattr(value, "__dataclass_fields__") or _ADDRESS.search(text):
        fields = getattr(value, "__dict__", {}).items()
        if public := {name: item for name, item in fields if name[0] != "_"}:
            return [kind, describe(public, depth - 1)]
    return _ADDRESS.sub("", text)
