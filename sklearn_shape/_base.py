"""What every estimator shares: versioned pickles and all-or-nothing fitting."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from sklearn_shape import _state

Method = TypeVar("Method", bound=Callable[..., Any])

#: The library's own estimators, by the names under which they are saved.
ESTIMATORS: dict[str, type["ShapeEstimator"]] = {}


class ShapeEstimator(BaseEstimator):
    """An estimator whose pickles hold plain data under a format number.

    If a saved copy could go on otherwise than the original, as with a seed that is not
    yet drawn, the class settles that in ``_prepare_to_save()``.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("sklearn_shape."):
            ESTIMATORS[cls.__name__] = cls

    def __getstate__(self) -> dict[str, Any]:
        attributes = _state.to_plain(dict(super().__getstate__()))
        return {"format": _state.FORMAT_VERSION, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A user's subclass is migrated as the estimator that it extends.
        name = next(
            parent.__name__
            for parent in type(self).__mro__
            if parent.__module__.startswith("sklearn_shape.")
        )
        attributes = _state.migrate(name, state["attributes"], state["format"])
        super().__setstate__(_state.from_plain(attributes))


def state_to_save(estimator: ShapeEstimator) -> dict[str, Any]:
    """Return the attributes, as plain data, from which it goes on as it would."""
    if hasattr(estimator, "_prepare_to_save"):
        estimator._prepare_to_save()
    attributes = estimator.__getstate__()["attributes"]
    # Requests for metadata are scikit-learn's objects, and concern the pipeline around.
    return {
        name: value
        for name, value in attributes.items()
        if not isinstance(value, MetadataRequest)
    }


def from_saved_state(name: str, version: int, state: dict[str, Any]) -> Any:
    """Return the estimator of that name, from its `state_to_save` of any format."""
    kind = ESTIMATORS[name]
    estimator = kind.__new__(kind)
    estimator.__setstate__({"format": version, "attributes": state})
    estimator.get_params()  # Fails if one is missing.
    return estimator


def atomic(method: Method) -> Method:
    """Make a fitting method leave the estimator as it was if it fails.

    The snapshot is shallow: the method must replace attributes, not modify them.
    """

    @functools.wraps(method)
    def guarded(self: BaseEstimator, *args: Any, **kwargs: Any) -> Any:
        before = dict(self.__dict__)
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    return cast(Method, guarded)
