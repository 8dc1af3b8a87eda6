"""Choose the slope penalty by cross-validation over the distinct points.

The replications of a point are held out together. The score is the Cauchy loss of the
held-out errors, log(1 + (error / median error)²). It counts a large error by its ratio,
where squares would leave the choice to the few largest rows of a skewed table. The
score is close to a single valley in the penalty's logarithm, so the search walks
downhill and does not try a whole grid.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.convex._fit import fit_interpolant
from sklearn_shape.convex._loss import Targets
from sklearn_shape.convex._problem import Control, Problem
from sklearn_shape.data import Grid

# The penalties are _START * _RATIO**k. The start is the middle of those that are best
# in the accuracy benchmark.
_START, _RATIO, _MAX_STEPS = 0.03, 3.0, 7
_N_FOLDS = 5
_ENOUGH_HELD_OUT = 1000  # further folds would cost more than they tell
_TOL = 1e-2  # of the gap, at which a held-out error is within about 1% of its limit
# Too small a penalty fails rarely but wildly, so a few folds tend to flatter it. It
# must win by this many standard errors.
_MARGIN = 0.25


def choose_penalty(
    problem: Problem, targets: Targets, control: Control, grid: Grid | None
) -> float:
    """Return the penalty for `problem`, whose loss is that of `targets`."""
    folds = _folds(problem.loss.weights > 0)
    if not folds:
        return 0.0
    control = replace(
        control, tol=max(control.tol, _TOL), report=lambda _: None, gap_only=True
    )
    losses = [targets.subset(~held).loss() for held in folds]
    variances = np.concatenate([targets.noise.variances[held, 0] for held in folds])

    @cache
    def errors(step: int) -> FloatArray:
        """Return the standardised absolute error at each held-out point."""
        misses = []
        for held, loss in zip(folds, losses, strict=True):
            part = replace(problem, points=problem.points[~held], loss=loss)
            surface = fit_interpolant(
                part.with_penalty(_START * _RATIO**step),
                control,
                grid=None if grid is None else replace(grid, cells=grid.cells[~held]),
            )[0]
            values = surface.tangents(problem.points[held])[:, 0]
            misses.append(np.maximum(values, problem.floor) - targets.means[held, 0])
        return np.abs(np.concatenate(misses)) / np.sqrt(variances)

    def scores(step: int) -> FloatArray:
        return np.log1p((errors(step) / (np.median(errors(0)) or 1.0)) ** 2)

    def gain(step: int) -> float:
        """Return what the next smaller penalty gains on this one, less a margin."""
        gains = scores(step) - scores(step - 1)
        return float(gains.mean() - _MARGIN * gains.std() / np.sqrt(len(gains)))

    step = 0
    while step > -_MAX_STEPS and gain(step) > 0:
        step -= 1
    while 0 <= step < _MAX_STEPS and gain(step + 1) < 0:
        step += 1
    return _START * _RATIO**step


def _folds(is_noisy: BoolArray) -> list[BoolArray]:
    """Mark the points that each fold holds out. Exact ones stay in every fit."""
    n = len(is_noisy)
    if n < 3:
        return []
    # Shuffled, or a fold could take whole lines out of a grid.
    order = np.random.default_rng(0).permutation(np.flatnonzero(is_noisy))
    n_folds = min(_N_FOLDS, len(order))
    needed = min(n_folds, -(-_ENOUGH_HELD_OUT * n_folds // max(len(order), 1)))
    return [np.isin(np.arange(n), order[k::n_folds]) for k in range(needed)]
