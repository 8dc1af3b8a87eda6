"""The fit in several columns, where all n² pairs must hold but few are ever stored.

The working set starts from each point's nearest neighbours, and gains the pairs that a
scan finds violated. Leaving pairs out can only lower the least loss, so an optimum for
the working set that violates no other pair is the optimum for all of them.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape.convex._interior_point import follow
from sklearn_shape.convex._least_norm import shorten_slopes
from sklearn_shape.convex._path import CentralPath
from sklearn_shape.convex._problem import Control, Problem, Solution
from sklearn_shape.convex._scanner import PairScanner

_MAX_NEIGHBOURS = 12
# Up to here all pairs cost no more than finding the violated ones, and the scan need
# not be compiled.
_MAX_COMPLETE = 32


def solve_all_pairs(problem: Problem, control: Control) -> Solution:
    """Solve `problem`, with the least-norm choice of each unobserved slope."""
    n, d = problem.points.shape
    scanner = PairScanner(problem.points, control.threads)
    near = scanner.neighbours(
        n - 1 if n <= _MAX_COMPLETE else min(2 * d + 2, _MAX_NEIGHBOURS)
    )
    pairs = np.repeat(np.arange(n), near.shape[1]), near.ravel()
    path = CentralPath(problem, pairs, scanner, control.threads)
    solution = follow(path, control)
    if control.gap_only:
        return solution
    # Each plane may violate as much as it does now, so that a solution exists.
    allowance = path.worst + control.tol / 100
    tangents = shorten_slopes(
        solution.tangents, problem, path.rows, scanner, allowance, control.tol / 100
    )
    return replace(solution, tangents=tangents)
