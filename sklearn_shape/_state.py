"""The stored form of a model: plain data under a format number.

Fitted state lives in small dataclasses of private modules. Pickles and saved
policies hold each as a dict under a stable name instead, so a later release can move
the class freely, and can migrate the dict when the fields change.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

FORMAT_VERSION = 3

Migration = Callable[[dict[str, Any]], dict[str, Any]]
# By the format that each reads, and the name of the estimator's class or _EVERY_CLASS.
MIGRATIONS: dict[tuple[int, str], Migration] = {}

_EVERY_CLASS = "*"

RECORDS: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_RECORD_KEY = "__record__"

Record = TypeVar("Record", bound=type)


def stored(name: str) -> Callable[[Record], Record]:
    """Register a dataclass that estimators keep, under a name that never changes."""

    def register(record: Record) -> Record:
        RECORDS[name] = record
        _NAMES[record] = name
        return record

    return register


def migration(version: int, *class_names: str) -> Callable[[Migration], Migration]:
    """Register the step that takes these estimators from `version` to the next format.

    It gets the attributes as plain data, with each record as a dict. An estimator
    without a step stores the same in both formats. A step that names no class is for
    all of them, and comes before their own.
    """

    def register(step: Migration) -> Migration:
        for name in class_names or [_EVERY_CLASS]:
            MIGRATIONS[version, name] = step
        return step

    return register


def plain_record(name: str, /, **fields: Any) -> dict[str, Any]:
    """Return the plain form of the record that is stored under `name`."""
    return {_RECORD_KEY: name, **fields}


def to_plain(value: Any) -> Any:
    """Replace every registered record inside `value` by a dict of its fields."""
    if type(value) in _NAMES:
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        return plain_record(_NAMES[type(value)], **to_plain(fields))
    return _map_items(to_plain, value)


def from_plain(value: Any) -> Any:
    """Undo `to_plain`."""
    value = _map_items(from_plain, value)
    if type(value) is dict and _RECORD_KEY in value:
        name = value.pop(_RECORD_KEY)
        if name not in RECORDS:
            raise ValueError(f"The stored model holds an unknown record, {name!r}.")
        return RECORDS[name](**value)
    return value


def migrate(class_name: str, state: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Bring an estimator's plain state from format `version` to the current one."""
    refuse_newer_format(f"This {class_name}", version)
    state = dict(state)
    for older in range(version, FORMAT_VERSION):
        for name in (_EVERY_CLASS, class_name):
            if step := MIGRATIONS.get((older, name)):
                state = step(state)
    return state


def refuse_newer_format(subject: str, version: int) -> None:
    """Raise if format `version` is of a later release than this one."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{subject} was saved in format {version} by a newer release of "
            f"sklearn-shape; this release reads formats up to {FORMAT_VERSION}. "
            "Upgrade sklearn-shape."
        )


def _map_items(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(function(item) for item in value)
    return value
