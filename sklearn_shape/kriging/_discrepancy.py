"""Test whether one column's slopes disagree with the values.

Two kinds of pattern are sought in each column: a bias in its slopes that is a low
polynomial of the column, as a forgotten term or a jump at a random place gives; and a
step in the values that no slope shows. If the model is right, the whitened residuals
are standard normal along any such pattern. That is a score test, and needs no new fit.

But the process has already bent toward the pattern, by shortening its length scales, so
even a glaring one scores no more than about the number of points. A suspicious pattern
is therefore fitted together with the hyperparameters, and judged by likelihood ratio.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import Conditional
from sklearn_shape.kriging._descent import Optimum, descend
from sklearn_shape.kriging._means import Means

# Far below the rate of false alarms that they allow, since real noise has heavy tails
# and real surfaces have kinks.
_SCORE_LEVEL = 1e-4
_RATIO_LEVEL = 1e-8
_SUSPICIOUS = 0.1  # so that few sound fits pay for a second descent
_MAX_ROWS_TO_REFIT = 300  # With more, the score test has power enough.
_N_POWERS = 4  # up to a cubic; each further term weakens the test
_N_STEPS_TRIED = 4  # the highest scores, as each costs a solve


@dataclass(frozen=True)
class _Suspect:
    """Patterns in the readings that are tested together."""

    column: int
    finding: str
    patterns: FloatArray  # (n_rows, n_patterns)
    axes: FloatArray  # an orthonormal basis of them, whitened and beyond the trend
    n_tries: int  # how many such tests it was picked from
    may_refit: bool = True


def find_discrepancy(optimum: Optimum) -> dict[int, str]:
    """Return the column that disagrees most and what it shows, or nothing."""
    conditional, means = optimum.trial.conditional, optimum.likelihood.means
    functionals = conditional.measurements.functionals
    columns = np.flatnonzero(functionals.directions.any(axis=0)).tolist()
    suspects = [
        suspect
        for column in columns
        for kind in (_biases(conditional, column), _steps(conditional, means, column))
        for suspect in kind
    ]
    chances = [len(columns) * _chance(conditional, suspect) for suspect in suspects]
    if min(chances, default=1.0) > _SUSPICIOUS:
        return {}
    worst = suspects[int(np.argmin(chances))]
    is_found = min(chances) < _SCORE_LEVEL
    if not is_found and worst.may_refit and len(functionals) <= _MAX_ROWS_TO_REFIT:
        chance = _chance(conditional, worst, _likelihood_ratio(optimum, worst))
        is_found = len(columns) * chance < _RATIO_LEVEL
    return {worst.column: worst.finding} if is_found else {}


def _biases(conditional: Conditional, column: int) -> Iterator[_Suspect]:
    functionals = conditional.measurements.functionals
    powers = np.vander(2 * functionals.points[:, column], _N_POWERS, increasing=True)
    patterns = powers * functionals.directions[:, [column]]
    white = _whiten(conditional, patterns)
    for n_terms in range(1, _N_POWERS + 1):
        axes = _orthonormal(white[:, :n_terms])
        if axes.shape[1] == n_terms:
            finding = "the slopes are biased"
            yield _Suspect(column, finding, patterns[:, :n_terms], axes, _N_POWERS)


def _steps(conditional: Conditional, means: Means, column: int) -> Iterator[_Suspect]:
    functionals = conditional.measurements.functionals
    positions = functionals.points[:, column]
    levels, places = np.unique(positions[functionals.is_value], return_inverse=True)
    if len(levels) < 4:
        return
    # Two levels or more on each side, or a step would be one outlier.
    scores = np.cumsum(np.bincount(places, conditional.dual[functionals.is_value]))[
        1:-2
    ]
    best = np.argsort(-np.abs(scores))[:_N_STEPS_TRIED]
    patterns = (
        1.0 * (positions[:, None] > levels[1 + best]) * functionals.is_value[:, None]
    )
    white = _whiten(conditional, patterns)
    lengths = np.linalg.norm(white, axis=0)
    # A kink between two points also looks like a step, but no higher than this.
    slopes = means.components[:, 1 + column]
    gaps = np.maximum(np.diff(levels)[1 + best], means.spacing)
    highest = gaps * (np.nanmax(slopes) - np.nanmin(slopes))
    heights = np.abs(scores[best]) / np.where(lengths > 0, lengths, np.inf) ** 2
    for k in np.flatnonzero(heights > highest):
        yield _Suspect(
            column,
            "y jumps unseen by them",
            patterns[:, [k]],
            white[:, [k]] / lengths[k],
            len(scores),
            # A cliff whose foot the slopes see would gain much from a free step too.
            may_refit=heights[k] > 5 * highest[k],
        )


def _likelihood_ratio(optimum: Optimum, suspect: _Suspect) -> float:
    """Return twice the gain in log-likelihood from fitting the suspect's patterns."""
    likelihood = optimum.likelihood
    wider = likelihood.with_free_patterns(suspect.patterns)
    position = descend(wider, wider.evaluate(optimum.trial.position)).trial.position
    trial = likelihood.evaluate(position)
    axes = _orthonormal(_whiten(trial.conditional, suspect.patterns))
    explained = np.square(trial.conditional.white_residuals @ axes).sum()
    return float(explained - 2 * (trial.loss - optimum.trial.loss))


def _chance(conditional: Conditional, suspect: _Suspect, ratio: float = 0.0) -> float:
    """Return the p-value of the suspect's score, or of a larger likelihood ratio."""
    measurements, residuals = conditional.measurements, conditional.white_residuals
    n_rows, n_patterns = suspect.axes.shape
    scores = residuals @ suspect.axes
    statistic = max(scores @ scores, ratio)
    if suspect.n_tries * chdtrc(n_patterns, statistic) > _SUSPICIOUS:
        return 1.0  # What follows can only raise it.
    weights = conditional.unwhiten(suspect.axes)
    excess, rotation = np.linalg.eigh(weights.T @ measurements.excess_times(weights))
    # The robust noise may raise a score's variance, but is too unsteady to lower it.
    shares = np.square(scores @ rotation) / (scores @ scores)
    statistic *= shares @ (1 / (1 + np.maximum(excess, 0.0)))
    if measurements.shared_excess is not None:
        statistic /= 2  # A few labels give that noise, so the tails are Student's.
    # A model that misfits in other ways too is no witness against the slopes.
    misfit = (residuals @ residuals - scores @ scores) / max(n_rows - n_patterns, 1)
    return suspect.n_tries * float(chdtrc(n_patterns, statistic / max(misfit, 1.0)))


def _whiten(conditional: Conditional, patterns: FloatArray) -> FloatArray:
    """Whiten the patterns, and take out what the trend explains."""
    white = conditional.whiten(patterns)
    whole = np.square(white).sum(axis=0)
    white -= conditional.trend_q @ (conditional.trend_q.T @ white)
    return white * (np.square(white).sum(axis=0) > 1e-12 * whole)  # or only rounding


def _orthonormal(columns: FloatArray) -> FloatArray:
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, sizes > 1e-5 * sizes[0]]
