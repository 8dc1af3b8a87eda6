"""Sequential design by integrated mean squared prediction error (IMSPE).

The hyperparameters stay as they are, so no candidate needs a new factorisation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.kriging._conditional import Conditional, Errors, nugget
from sklearn_shape.kriging._expansion import expand
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._measurements import Measurements, measure
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces

_MAX_MEMBERS = 8  # of an ensemble, as each costs a whole search
_SAME_POINT = 1e-9  # a distance in the unit cube
_EXACT = 1e-10  # a variance, as a share of y's


def fill_box(points: FloatArray, log2_size: int) -> FloatArray:
    """Return nodes for averaging over the smallest box that holds ``points``."""
    widths = np.ptp(points, axis=0)
    nodes = qmc.Sobol(len(widths), scramble=False).random_base2(log2_size)
    # A constant column takes no coordinate, so that it moves no node of the others.
    nodes = nodes[:, np.cumsum(widths > 0) - 1]
    return points.min(axis=0) + (nodes + 0.5 / len(nodes)) * widths


def choose_points(
    conditionals: Sequence[Conditional],
    means: Means,
    candidates: FloatArray,
    n_points: int,
) -> list[int]:
    """Choose distinct candidates in turn, each to lower the mean variance most."""
    members = conditionals[:: -(-len(conditionals) // _MAX_MEMBERS)]
    nodes = fill_box(np.vstack([means.points, candidates]), log2_size=10)
    distances, nearest = KDTree(means.points).query(candidates)
    is_open = (distances > _SAME_POINT) | ~_is_exact(members, means)[nearest]
    chosen: list[int] = []
    while len(chosen) < n_points:
        if not is_open.any():
            raise ValueError(
                f"candidates has {len(chosen)} distinct row(s) whose response is not "
                f"yet known exactly, and {n_points} were asked for."
            )
        places = np.flatnonzero(is_open)
        reductions = sum(
            variance_reductions(
                member, means, candidates[places], nodes, candidates[chosen]
            )
            for member in members
        )
        chosen.append(int(places[np.argmax(reductions)]))
        gaps = np.linalg.norm(candidates - candidates[chosen[-1]], axis=1)
        is_open &= gaps > _SAME_POINT
    return chosen


def variance_reductions(
    conditional: Conditional,
    means: Means,
    candidates: FloatArray,
    nodes: FloatArray,
    planned: FloatArray,
) -> FloatArray:
    """Return the fall in the mean variance over ``nodes`` that each candidate brings.

    That is its gain beyond what the ``planned`` points will bring.
    """
    targets = conditional.errors(Functionals.values_at(nodes))
    if len(planned):
        plan = _like_nearest(means, planned)
        plan_errors = conditional.errors(plan.functionals)
        own = _noisy_covariance(conditional, plan, plan_errors)
        whitener = _whitener(own, _floor(conditional, plan))
        explained = whitener @ conditional.covariance(plan_errors, targets)

    cost = means.components.shape[1] * (len(nodes) + len(conditional.dual))
    reductions = []
    for some in pieces(len(candidates), cost, MEMORY_ENTRIES // 4):
        new = _like_nearest(means, candidates[some])
        errors = conditional.errors(new.functionals)
        cross = conditional.covariance(errors, targets)
        own, floor = (
            _noisy_covariance(conditional, new, errors),
            _floor(conditional, new),
        )
        if len(planned):
            loads = whitener @ conditional.covariance(plan_errors, errors)
            cross -= loads.T @ explained
            own -= loads.T @ loads
        for rows in new.functionals.rows_by_point:
            white = _whitener(own[rows, rows], floor[rows]) @ cross[rows]
            reductions.append(np.vdot(white, white) / len(nodes))
    return np.array(reductions)


def _is_exact(conditionals: Sequence[Conditional], means: Means) -> BoolArray:
    """Tell which design points another run could teach nothing about."""
    learned = np.median([each.learned_noise for each in conditionals], axis=0)
    shares = means.noise_shares[:, 0]
    # Repeated with the same result, while no run anywhere has ever differed.
    is_copied = (shares > 0) & (shares < 1) & (means.scatter[0] == 0)
    return is_copied | (means.total_variances(learned) < _EXACT)


def _like_nearest(means: Means, points: FloatArray) -> Measurements:
    """Measure each point like its nearest design point, with errors of its own."""
    nearest = KDTree(means.points).query(points)[1]
    noise = means.noise.shrunk(1.0)
    alike = replace(means, noise=noise, overlap=None).take(nearest)
    return measure(replace(alike, points=points))


def _noisy_covariance(
    conditional: Conditional, new: Measurements, errors: Errors
) -> FloatArray:
    matrix = conditional.covariance(errors, errors)
    new.add_noise(matrix, conditional.learned_noise)
    return matrix


def _floor(conditional: Conditional, new: Measurements) -> FloatArray:
    """Return the variances below which a gain would be rounding over rounding."""
    return (
        nugget(new.functionals)
        * expand(conditional.process, new.functionals).covariance().diagonal()
    )


def _whitener(covariance: FloatArray, floor: FloatArray) -> FloatArray:
    sizes, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(np.maximum(sizes, 0.0) + floor @ axes**2)).T
