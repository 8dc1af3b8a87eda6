"""Saving and loading the estimators that learn as they go."""

import os
from pathlib import Path
from typing import Any

from sklearn_shape._base import SAVABLE, ShapeEstimator, state_to_save
from sklearn_shape.storage import _policy_file
from sklearn_shape.storage._values import decode, encode


def save_policy(policy: ShapeEstimator, path: str | os.PathLike[str]) -> None:
    """Write a policy to a JSON file, from which it goes on exactly as it would have.

    The file holds the parameters, all that was learned, the column names and the
    random state. If saving fails, an earlier file at `path` is left whole. Read more
    in :doc:`/methods/saving`.

    Parameters
    ----------
    policy : estimator
        Any of the library's policies, or a :class:`BayesianLogisticClassifier`, fitted
        or not.
    path : str or path-like
        The file to write or replace.

    See Also
    --------
    load_policy : Read the file.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_shape import PricingPolicy, load_policy, save_policy
    >>> policy = PricingPolicy(prices=[8, 10, 12]).partial_fit([[10]], [False])
    >>> with TemporaryDirectory() as folder:
    ...     save_policy(policy, Path(folder, "policy.json"))
    ...     load_policy(Path(folder, "policy.json")).suggest()
    array([8.])
    """
    name = type(policy).__name__
    if SAVABLE.get(name) is not type(policy):
        raise ValueError(
            f"policy must be one of {', '.join(sorted(SAVABLE))}; got {name}. "
            "Use pickle for other estimators, subclasses and pipelines."
        )
    file = _as_path(path)
    attributes = state_to_save(policy)
    for key, value in attributes.items():
        try:
            attributes[key] = encode(value)
        except ValueError as error:
            raise ValueError(f"The policy's {key} cannot be saved: {error}.") from None
    _policy_file.write(file, {"class": name, "attributes": attributes})


def load_policy(path: str | os.PathLike[str]) -> Any:
    """Read a policy that :func:`save_policy` wrote, in this or an earlier release.

    Loading runs no code from the file. An editor may have changed its encoding, its
    spacing or the order of its keys.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    estimator
        The policy as it was saved.

    Raises
    ------
    ValueError
        If the file is no saved policy, or is truncated, damaged, edited, too large, or
        from a newer release.
    """
    file = _as_path(path)
    version, document = _policy_file.read(file)
    try:
        policy_class = SAVABLE[document["class"]]
        policy = policy_class.__new__(policy_class)
        attributes = decode(document["attributes"])
        policy.__setstate__({"format": version, "attributes": attributes})
        policy.get_params()  # Fails if one is missing.
    except Exception as error:  # Whatever goes wrong, the file is the cause.
        cause = f"unknown or missing {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{file} does not hold a valid policy: {cause}.") from error
    return policy


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a str or a Path; got {type(path).__name__}.")
    return Path(path)
