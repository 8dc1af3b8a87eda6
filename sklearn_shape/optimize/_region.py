"""The trust region, and the round of runs that it calls for.

The first round spreads its points over the whole space. A later one has the centre, and
corners of a box about it whose signs are columns of a Hadamard matrix. Every run then
bears on every slope, the slopes' errors are unrelated, and each column's curvature adds
the same to all corners. The columns are drawn anew in each round, so that interactions
average out. Gradients show all slopes at once, and two opposite corners are enough.

A round has few points and many replications. Under common random numbers the error of
the minimiser falls with the number of streams, and each stream costs a run at every
point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.data._space_design import sample_space
from sklearn_shape.optimize._run_log import HiddenConstraints

# A round adds this share to the runs so far, so that n runs cost about log(n) fits.
_GROWTH = 0.5
_FEW_COLUMNS, _GROWTH_IN_MANY_COLUMNS = 4, 0.33  # those need more steps and points
_SHORTEST_ROUND = 15
_MIN_REPLICATIONS = 2  # the fewest that show the noise
_SCOUTS_SHARE = 0.25  # of the runs of a round that has scouts
_MAX_OPENING = 30
_N_RETREATS = 3  # halvings of a step that ends where runs fail


@stored("optimize.region")
@dataclass(frozen=True)
class Region:
    """Where the search stands, and what its present round simulates.

    Attributes
    ----------
    number : int
        That of the round. Round 0 covers the whole space.
    start : int
        The number of runs before the round.
    centre, radius : ndarray of shape (n_features,)
        In the user's units.
    points : ndarray of shape (n_points, n_features)
    scouts : ndarray of shape (n_scouts, n_features)
        Points elsewhere, which get fewer runs.
    contradiction : str or None
        The warning, once the gradients have contradicted the costs.
    """

    number: int
    start: int
    centre: FloatArray
    radius: FloatArray
    points: FloatArray
    scouts: FloatArray
    contradiction: str | None

    @classmethod
    def initial(
        cls, space: SearchSpace, rng: np.random.Generator, start: int = 0
    ) -> Region:
        """Plan a round over the whole space."""
        n_points = min(max(3 * space.n_free + 2, 6), _MAX_OPENING)
        centre = space.feasible(space.middle[None])[0]
        points = sample_space(space, n_points - 1, rng)
        # The centre would fail again in a round that follows one without a success.
        points = space.feasible(np.vstack([points, centre]) if not start else points)
        return cls(0, start, centre, space.width / 2, points, points[:0], None)

    @property
    def n_runs(self) -> int:
        """The length of the round."""
        n_local, n_scouting = self._replications()
        return n_local * len(self.points) + n_scouting * len(self.scouts)

    def rows(self, first: int, n_runs: int) -> FloatArray:
        """Return `n_runs` runs of the round, from number `first`; it goes on for ever.

        All points take one replication before any takes the next.
        """
        both = np.vstack([self.points, self.scouts])
        numbers = np.arange(first, first + n_runs)
        later = numbers - self._replications()[1] * len(both)
        return both[np.where(later < 0, numbers % len(both), later % len(self.points))]

    def _replications(self) -> tuple[int, int]:
        """Return the number of runs at each point, and at each scout."""
        n_runs = _planned_length(self.start, len(self.centre)) * (self.number > 0)
        n_scouting = n_runs * _SCOUTS_SHARE * (len(self.scouts) > 0)
        n_local = round((n_runs - n_scouting) / len(self.points))
        n_local = max(n_local, _MIN_REPLICATIONS)
        at_scout = round(n_scouting / max(len(self.scouts), 1))
        return n_local, min(max(at_scout, _MIN_REPLICATIONS), n_local)


def _planned_length(n_tried: int, n_features: int) -> float:
    growth = _GROWTH if n_features <= _FEW_COLUMNS else _GROWTH_IN_MANY_COLUMNS
    return max(growth * n_tried, _SHORTEST_ROUND)


def count_distant(n_tried: int, n_features: int) -> int:
    """Return how many scouts the round after `n_tried` runs can afford."""
    return int(_planned_length(n_tried, n_features) * _SCOUTS_SHARE / _MIN_REPLICATIONS)


def points_around(
    space: SearchSpace,
    centre: FloatArray,
    radius: FloatArray,
    hidden: HiddenConstraints,
    rng: np.random.Generator,
    *,
    has_gradients: bool,
) -> FloatArray:
    """Return the distinct feasible points of a round about `centre`."""
    n_free = space.n_free
    if has_gradients:
        signs = np.outer([1, -1], np.ones(n_free))
    else:
        balanced = hadamard(1 << n_free.bit_length())[:, 1:]
        signs = rng.permutation(balanced, axis=1)[:, :n_free]
    # In many columns a corner of the whole region would lie far from the centre.
    lengths = radius * rng.uniform(0.6, 1.0, len(centre)) / n_free**0.25
    lengths = np.where(space.integer, np.maximum(lengths.round(), 1), lengths)
    steps = np.zeros((len(signs), len(centre)))
    steps[:, space.is_free] = signs * rng.choice([-1, 1], n_free)
    steps *= lengths
    for _ in range(_N_RETREATS):
        clipped = np.clip(centre + steps, space.low, space.high)
        steps[~hidden.are_clear(clipped, radius)] /= 2
    return space.feasible(np.vstack([centre, centre + steps]))
