"""Saving and loading estimators and policies."""

import os
from pathlib import Path
from typing import Any

from sklearn_shape._base import (
    ESTIMATORS,
    ShapeEstimator,
    from_saved_state,
    state_to_save,
)
from sklearn_shape.data import from_json, to_json
from sklearn_shape.storage import _model_file


def save_model(estimator: ShapeEstimator, path: str | os.PathLike[str]) -> None:
    """Write an estimator to a JSON file, from which it predicts exactly as it did.

    The file holds the parameters, all that was learned, the column names and the
    random state. If saving fails, an earlier file at `path` is left whole. Read more
    in :doc:`/methods/saving`.

    Parameters
    ----------
    estimator : estimator
        Any of the library's estimators and policies, fitted or not.
    path : str or path-like
        The file to write or replace.

    Raises
    ------
    ValueError
        If the estimator is, or holds, a function or another library's object.

    See Also
    --------
    load_model : Read the file.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_shape import IsotonicGLS, load_model, save_model
    >>> model = IsotonicGLS().fit([[0], [1], [2]], [1, 4, 2])
    >>> with TemporaryDirectory() as folder:
    ...     save_model(model, Path(folder, "model.json"))
    ...     load_model(Path(folder, "model.json")).predict([[2]])
    array([3.])
    """
    _save(estimator, path, "estimator")


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that :func:`save_model` wrote, in this or an earlier release.

    Loading runs no code from the file. An editor may have changed its encoding, its
    spacing or the order of its keys.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    estimator
        The estimator as it was saved.

    Raises
    ------
    ValueError
        If the file is no saved model, or is truncated, damaged, edited, too large, or
        from a newer release.
    """
    file = _as_path(path)
    version, document = _model_file.read(file)
    try:
        state = from_json(document["attributes"])
        return from_saved_state(document["class"], version, state)
    except Exception as error:  # Whatever goes wrong, the file is the cause.
        cause = f"unknown or missing {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{file} does not hold a valid policy or model: {cause}."
        ) from error


def save_policy(policy: ShapeEstimator, path: str | os.PathLike[str]) -> None:
    """Write a policy as :func:`save_model` does. It goes on exactly as it would have.

    Parameters
    ----------
    policy : estimator
        Any of the library's policies, fitted or not.
    path : str or path-like
        The file to write or replace.
    """
    _save(policy, path, "policy")


def load_policy(path: str | os.PathLike[str]) -> Any:
    """Read a policy that :func:`save_policy` wrote, as :func:`load_model` does.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    estimator
        The policy as it was saved.
    """
    return load_model(path)


def _save(estimator: Any, path: str | os.PathLike[str], argument: str) -> None:
    name = type(estimator).__name__
    if ESTIMATORS.get(name) is not type(estimator):
        raise ValueError(
            f"{argument} must be one of sklearn-shape's estimators; got {name}. Use "
            "pickle for other estimators, subclasses and pipelines."
        )
    file = _as_path(path)
    attributes = state_to_save(estimator)
    for key, value in attributes.items():
        try:
            attributes[key] = to_json(value)
        except ValueError as error:
            raise ValueError(
                f"The {argument}'s {key} cannot be saved: {error}. Use pickle for it."
            ) from None
    _model_file.write(file, {"class": name, "attributes": attributes})


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a str or a Path; got {type(path).__name__}.")
    return Path(path)
