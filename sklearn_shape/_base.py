"""What every estimator shares: versioned pickles and all-or-nothing fitting."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator

from sklearn_shape import _state

Method = TypeVar("Method", bound=Callable[..., Any])


class ShapeEstimator(BaseEstimator):
    """An estimator whose pickles hold plain data under a format number."""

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


SAVABLE: dict[str, type[ShapeEstimator]] = {}

Savable = TypeVar("Savable", bound=type[ShapeEstimator])


def savable(policy_class: Savable) -> Savable:
    """Let `save_policy` take this class, under a name that must never change.

    If a copy could go on otherwise than the original, as with a seed that is not yet
    drawn, the class settles that in ``_prepare_to_save()``.
    """
    SAVABLE[policy_class.__name__] = policy_class
    return policy_class


def state_to_save(policy: ShapeEstimator) -> dict[str, Any]:
    """Return the attributes, as plain data, from which a policy goes on as it would."""
    if hasattr(policy, "_prepare_to_save"):
        policy._prepare_to_save()
    attributes = policy.__getstate__()["attributes"]
    # scikit-learn's own object, which belongs to the pipeline around the policy.
    attributes.pop("_metadata_request", None)
    return attributes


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
