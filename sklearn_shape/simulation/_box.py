"""Designs that fill the ranges of a simulator's inputs."""

from typing import Any

import numpy as np

from sklearn_shape._typing import Seed
from sklearn_shape.data import SearchSpace, check_integer, check_seed, fill_space


def space_filling_design(
    bounds: Any,
    n_points: int,
    *,
    integer: Any = None,
    random_state: Seed = None,
    constraints: Any = None,
) -> Any:
    """Spread distinct points evenly over the ranges of a simulator's inputs.

    The design is a Latin hypercube: each of `n_points` equal slices of a column's range
    holds one point. Up to 1,000 points, its entries are then swapped to lower its
    centred discrepancy, which fills the gaps between the columns too. Under
    `constraints`, each point stands for one cluster of a large uniform sample.

    Parameters
    ----------
    bounds : array-like of shape (n_features, 2), dict or scipy.optimize.Bounds
        The lowest and the highest value of each column. A dict gives them by name, as
        pairs or else each as a :class:`Real`, :class:`Integer` or :class:`Categorical`.
    n_points : int
        The number of points.
    integer : list of int or str, or array-like of bool, default=None
        With pairs, the columns that take whole numbers only: positions, names or a
        mask.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for a repeatable design.
    constraints : scipy.optimize.LinearConstraint or a list of them, default=None
        Inequalities and equalities that every point satisfies. They have a column for
        each input, which is 0 for a category.

    Returns
    -------
    ndarray of shape (n_points, n_features), data frame or list of dict
        Named pairs give a data frame, if pandas or polars is installed. `Real`,
        `Integer` and `Categorical` give a list of dicts.

    Examples
    --------
    >>> from sklearn_shape.simulation import Categorical, Integer, space_filling_design
    >>> bounds = {"servers": Integer(1, 4), "rule": Categorical(["fifo", "shortest"])}
    >>> design = space_filling_design(bounds, 4, random_state=0)
    >>> sorted(setting["servers"] for setting in design)
    [1, 2, 3, 4]
    """
    space = SearchSpace.of(bounds, integer, constraints)
    n_points = check_integer(n_points, "n_points", at_least=1)
    rng = np.random.default_rng(check_seed(random_state))
    points = fill_space(space, n_points, rng)
    if len(points) < n_points:
        found = "the constraints gave" if len(space.matrix) else "bounds hold"
        raise ValueError(
            f"n_points is {n_points}, but {found} only {len(points)} distinct "
            "point(s). To run a point several times, use n_replications."
        )
    return space.settings(points) if space.by_name else space.table(points)
