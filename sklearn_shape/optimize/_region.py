"""The trust region, and the round of runs that it calls for.

The initial design spreads its points over the whole space. A later round has the
centre, and corners of a box about it whose signs are columns of a Hadamard matrix.
Every run then bears on every slope, the slopes' errors are unrelated, and each column's
curvature adds the same to all corners. The columns are drawn anew in each round, so
that interactions average out. Gradients show all slopes at once, and two opposite
corners are enough.

A round has few points and many replications. Under common random numbers the error of
the minimiser falls with the number of streams, and each stream costs a run at every
point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import SearchSpace, sample_space
from sklearn_shape.optimize._hidden_constraints import HiddenConstraints

REACH = 1.5  # the longest step, in radii: a little beyond the design
MIN_REPLICATIONS = 2  # the fewest that show the noise
_MAX_INITIAL_POINTS = 30  # in many columns, more would leave nothing for the steps
_N_RETREATS = 3  # halvings of a step that ends where runs fail
# A corner goes at most this share of the way to a bound, where costs often soar. Only
# a step, which the next round checks, reaches the bound itself.
_TO_BOUND = 0.6


@stored("optimize.region")
@dataclass(frozen=True, eq=False)
class Region:
    """Where the search stands, and what its present round simulates.

    Attributes
    ----------
    number : int
        That of the round. Round 0 is the initial design.
    start : int
        The number of runs before the round.
    centre : ndarray of shape (n_features,)
    radius : ndarray of shape (n_features,)
        On each column's own scale; 1 for a category.
    points : ndarray of shape (n_points, n_features)
    distant : ndarray of shape (n_distant, n_features)
        Points that explore.
    n_replications, n_distant_replications : int
        The runs at each of `points`, and the fewer at each of `distant`.
    """

    number: int
    start: int
    centre: FloatArray
    radius: FloatArray
    points: FloatArray
    distant: FloatArray
    n_replications: int
    n_distant_replications: int

    @classmethod
    def initial(
        cls, space: SearchSpace, rng: np.random.Generator, start: int = 0
    ) -> Region:
        """Plan a round over the whole space."""
        centre = space.feasible(space.middle[None])[0]
        points = sample_space(space, _count_initial_points(space) - 1, rng)
        # The centre would fail again in a round that follows one without a success.
        points = space.feasible(np.vstack([points, centre]) if not start else points)
        radius = np.where(space.categorical, 1.0, space.width / 2)
        return cls(0, start, centre, radius, points, points[:0], MIN_REPLICATIONS, 0)

    @property
    def n_runs(self) -> int:
        """The length of the round."""
        n_distant = self.n_distant_replications * len(self.distant)
        return self.n_replications * len(self.points) + n_distant

    def runs(self, first: int, n_runs: int) -> tuple[FloatArray, IntArray]:
        """Return `n_runs` runs from number `first`, and which replication each is.

        All points take one replication before any takes the next. The round goes on for
        ever.
        """
        both = np.vstack([self.points, self.distant])
        numbers = np.arange(first, first + n_runs)
        later = numbers - self.n_distant_replications * len(both)
        replications, places = np.where(
            later < 0, np.divmod(numbers, len(both)), np.divmod(later, len(self.points))
        )
        return both[places], replications + (later >= 0) * self.n_distant_replications


def _count_initial_points(space: SearchSpace) -> int:
    """Return the size of the initial design: about three points for each effect."""
    n_effects = np.where(space.categorical, space.high - space.low, space.is_free).sum()
    n_levels = np.max(space.high * space.categorical) + 2  # so that each is tried
    return int(max(min(3 * n_effects + 2, _MAX_INITIAL_POINTS), 6, n_levels))


def corners(
    hidden: HiddenConstraints,
    centre: FloatArray,
    radius: FloatArray,
    rng: np.random.Generator,
    *,
    has_gradients: bool,
) -> FloatArray:
    """Return a two-level design about `centre`, not yet rounded or made feasible."""
    space = hidden.space
    moves = space.is_free & ~space.categorical
    if not (n_moving := int(moves.sum())):
        return centre[None]
    if has_gradients:
        signs = np.outer([1, -1], np.ones(n_moving))
    else:
        balanced = hadamard(1 << n_moving.bit_length())[:, 1:]
        signs = rng.permutation(balanced, axis=1)[:, :n_moving]
    # In many columns a corner of the whole region would lie far from the centre.
    # Lengths that vary between rounds show each column's curvature.
    lengths = radius * rng.uniform(0.6, 1.0, len(centre)) / n_moving**0.25
    steps = np.zeros((len(signs), len(centre)))
    steps[:, moves] = signs * rng.choice([-1, 1], n_moving)
    room = space.warp(np.where(steps > 0, space.high, space.low)) - space.warp(centre)
    lengths = np.minimum(lengths, _TO_BOUND * np.abs(room))
    steps *= np.maximum(lengths, whole_step(space, centre))
    for _ in range(_N_RETREATS):
        clipped = np.clip(space.shift(centre, steps), space.low, space.high)
        steps[~hidden.are_clear(clipped, radius)] /= 2
    return space.shift(centre, steps)


def whole_step(space: SearchSpace, point: FloatArray) -> FloatArray:
    """Return the length of a step of one in each whole column, and 0 in the others."""
    return (space.warp(point + 1) - space.warp(point)) * space.integer
