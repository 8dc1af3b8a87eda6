"""All that is read of joblib's backends, which is more than joblib promises to keep.

Its public interface cannot say which backend is active, nor hand over a Dask client.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import joblib


@dataclass(frozen=True)
class DaskBackend:
    """What ``parallel_config(backend="dask", ...)`` was given."""

    client: Any
    submit_kwargs: dict[str, Any]
    #: In seconds, where 0 means for ever.
    wait_for_workers_timeout: float
    #: Frees the thread of a worker that itself waits for runs.
    retrieval_context: Callable[[], AbstractContextManager[Any]]


def active_dask_backend() -> DaskBackend | None:
    """Return joblib's active backend, if that is Dask's."""
    backend = _active_backend()
    if not any("dask" in kind.__name__.lower() for kind in type(backend).__mro__):
        return None
    return DaskBackend(*(_read(backend, n) for n in DaskBackend.__dataclass_fields__))


def is_backend_local() -> bool:
    """Tell whether the active backend is one of joblib's own, on this machine."""
    return type(_active_backend()).__module__.partition(".")[0] == "joblib"


def uses_threads() -> bool:
    """Tell whether the active backend's workers share this process."""
    return bool(getattr(_active_backend(), "uses_threads", False))


def _active_backend() -> Any:
    return _read(joblib.parallel, "get_active_backend")()[0]


def _read(owner: Any, name: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError as error:
        raise RuntimeError(
            f"sklearn-shape finds its workers through joblib's `{name}`, which joblib "
            f"{joblib.__version__} does not have. Upgrade sklearn-shape, or install an "
            "earlier joblib."
        ) from error
