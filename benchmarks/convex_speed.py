"""ConvexRegressor: speed and memory.

The bowl is ‖x‖² on uniform points of [−1, 1]ᵈ, plus normal noise of standard deviation
0.3. The grids are the concave utility functions of Lim (2010), with every pair of
points constrained. Our time is a whole warm ``fit`` at the default tolerance. The
baseline is constraint generation around Clarabel: start from the nearest neighbours,
solve, add each point's three most violated pairs, and repeat until none is violated by
1e-6. C is its time on the bowl with 1,000 points in two columns. The gap is the peer's
objective over ours, less one. Memory is the peak of the whole process.
"""

import numpy as np

from benchmarks._convex import UTILITY_2D, UTILITY_3D, bowl, grid
from benchmarks._harness import Table, measure, verdict
from benchmarks.peers import clarabel_convex, cvxreg_convex
from sklearn_shape import ConvexRegressor

# Programs that hold all pairs can exhaust the machine beyond this.
MAX_ALL_PAIRS = 200


def run(options):
    small, medium = (30, 60) if options.quick else (MAX_ALL_PAIRS, 1000)
    races = [
        _race("Clarabel, all pairs", clarabel_convex.all_pairs, small),
        _race("cvxreg on SCS", cvxreg_convex.fit, small),
        _race("Constraint generation", clarabel_convex.constraint_generation, small),
        _race("Constraint generation", clarabel_convex.constraint_generation, medium),
    ]
    header = ["Peer", "n", "Ours (s)", "Peer (s)", "Gap", "Speed-up"]
    yield Table("Against a peer, on the bowl in two columns", header, races)

    baseline, same_objective = races[-1][3], abs(races[-1][4]) <= 1e-5
    sides = (4, 8) if options.quick else (16, 91)
    # Name, data, shape, and the most that we allow in multiples of C and in GB.
    problems = [
        ("Bowl, 2-D", bowl(medium, 2), "convex", 0.1, None),
        ("Utility grid, 3-D", _utility(*UTILITY_3D, sides[0]), "concave", 2, 2),
        ("Utility grid, 2-D", _utility(*UTILITY_2D, sides[1]), "concave", 2, 2),
        ("Bowl, 4-D", bowl(medium, 4), "convex", None, None),
        ("Bowl, 4-D", bowl(10 * medium, 4), "convex", None, 4),
        ("Bowl, one column", bowl(100 * medium, 1), "convex", 0.1, None),
    ]
    rows = [_at_scale(baseline, same_objective, *problem) for problem in problems]
    yield Table(
        "At scale",
        ["Problem", "n", "fit (s)", "Over C", "Steps", "Residual", "GB", "Target"],
        rows,
        f"From {medium:,} to {10 * medium:,} points in 4-D, the time grows "
        f"{rows[4][2] / rows[3][2]:.0f} times.",
    )


def _race(name, solver, n_points):
    X, y = bowl(n_points, 2)
    ours = measure(_fit, X, y, "convex", repeats=4)
    peer = measure(solver, X, y, warm_up=bowl(20, 2))
    if peer.failure:
        return [f"{name}: {peer.failure}", n_points, ours.seconds, *[np.nan] * 3]
    losses = [
        np.square(y - values).sum() for values in (peer.value, ours.value.predict(X))
    ]
    gap = losses[0] / losses[1] - 1
    return [
        name,
        n_points,
        ours.seconds,
        peer.seconds,
        gap,
        peer.seconds / ours.seconds,
    ]


def _at_scale(baseline, same_objective, name, data, shape, max_ratio, max_gb):
    X, y = data
    ours = measure(_fit, X, y, shape, warm_up=(*bowl(300, X.shape[1]), shape))
    if ours.failure:
        return [name, len(y), ours.failure, *[None] * 4, verdict(False)]
    model, ratio = ours.value, ours.seconds / baseline
    met, limits = model.kkt_residual_ <= model.tol, []
    if max_ratio:
        met &= same_objective and ratio <= max_ratio
        limits.append(f"{max_ratio} C")
    if max_gb:
        met &= ours.memory_gb <= max_gb
        limits.append(f"{max_gb} GB")
    target = f"{', '.join(limits)}: {verdict(met)}" if limits else None
    solver = [model.n_iter_, model.kkt_residual_]
    return [name, len(y), ours.seconds, ratio, *solver, ours.memory_gb, target]


def _utility(simulator, low, high, side):
    runs = simulator.sample(grid(low, high, side), random_state=0)
    return runs.X, runs.y


def _fit(X, y, shape):
    return ConvexRegressor(shape=shape).fit(X, y)
