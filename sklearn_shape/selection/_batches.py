"""Ways to lay out a batch of runs. Each returns a position for each run."""

from collections.abc import Callable

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.selection._belief import Belief


def in_rounds(runs_due: IntArray) -> IntArray:
    """Return all the runs due, in rounds that each serve those that lack the most."""
    rounds = np.arange(runs_due.max(), 0, -1)
    return np.nonzero(runs_due >= rounds[:, None])[1]


def fill_up(first: IntArray, cycle: IntArray, n_runs: int) -> IntArray:
    """Return `n_runs` runs: the `first` ones, and then `cycle` again and again."""
    return np.append(first[:n_runs], np.resize(cycle, max(n_runs - len(first), 0)))


def greedy_batch(
    belief: Belief,
    score: Callable[[Belief], FloatArray],
    first: IntArray,
    n_runs: int,
) -> IntArray:
    """Return `n_runs` runs: the `first` ones, and then each with the best `score`.

    A run is scored as if those before it had come out as believed: the kriging
    believer of Ginsbourger, Le Riche and Carraro (2010).
    """
    batch = first[:n_runs].tolist()
    if len(batch) < n_runs:
        for position in batch:
            belief = belief.after_run(position)
    while len(batch) < n_runs:
        batch.append(int(score(belief).argmax()))
        belief = belief.after_run(batch[-1])
    return np.array(batch)
