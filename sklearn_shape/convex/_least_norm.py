"""Give each plane the shortest slope that keeps it below all the values.

The loss leaves most subgradients a range, and this choice makes the surface unique and
as flat as it can be. It is a small least-distance problem for each plane, on some rows
at first and then with those that a scan finds violated.
"""

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.convex import _least_norm_loops as loops
from sklearn_shape.convex._problem import Problem
from sklearn_shape.convex._reduced_system import spread
from sklearn_shape.convex._scanner import PairScanner
from sklearn_shape.convex._working_set import WorkingSet


def shorten_slopes(
    tangents: FloatArray,
    problem: Problem,
    rows: WorkingSet,
    scanner: PairScanner,
    allowance: FloatArray | float,
    tolerance: float,
) -> FloatArray:
    """Return `tangents` with the least norm in the slopes that were not observed.

    Each plane may pass the values by its `allowance`, and by `tolerance` more. `rows`
    is the first working set, with every plane's bounds. A slope that rounding keeps
    from settling stays as it came.
    """
    values, threads = tangents[:, 0], scanner.threads
    is_free = problem.loss.diagonal[:, 1:] == 0
    planes = np.column_stack([values - allowance, tangents[:, 1:]])
    fixed = np.column_stack([planes[:, 0], np.where(is_free, 0.0, planes[:, 1:])])
    is_open, leaves = is_free.any(axis=1), scanner.leaves(values)
    while is_open.any():
        steps = rows.normal[:, 1:] * is_free[rows.owner]
        room = rows.limits(values) - spread(rows, rows.normal, fixed, threads)
        room[~steps.any(axis=1)] = np.inf
        slopes = np.zeros(is_free.shape)
        was_open = is_open.copy()
        threads.run(
            loops.shorten,
            *(rows.start, steps, room, tolerance, is_open, slopes),
            **rows.batches,
        )
        planes[was_open, 1:] = tangents[was_open, 1:]
        owners = np.flatnonzero(is_open)
        planes[owners, 1:] = fixed[owners, 1:] + slopes[owners]
        found = scanner.violated(leaves, planes, owners, rows, tolerance)[0]
        owners = np.flatnonzero(is_open := found >= 0)
        rows = rows.revised(is_open[rows.owner], [(owners, found[owners])])[0]
    slopes = np.clip(planes[:, 1:], problem.lower, problem.upper)
    return np.column_stack([values, slopes])
