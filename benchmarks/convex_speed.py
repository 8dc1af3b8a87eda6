"""ConvexRegressor: speed and memory.

X is uniform on [−1, 1]ᵈ and the noise is normal, of standard deviation 0.3, unless a
problem's name says otherwise; ``benchmarks/_convex.py`` defines them. The bowl is ‖x‖².
The grids are the concave utility functions of Lim (2010), with every pair of points
constrained. Our time is the CPU time of a whole warm ``fit``, at the default tolerance
unless one is given. Memory is the peak of the whole process.

Clarabel and cvxreg hold all pairs, so they are not run above 200 points. pyStoNED has a
constraint generation for larger problems, ``CNLSG``, which we run on the free solver
Ipopt. It fits only rising functions, so both sides fit the bowl plus 2 Σ xⱼ, as rising.
"Our loop" is our own constraint generation around Clarabel: start from the nearest
neighbours, solve, add each point's three most violated pairs, and repeat until none is
violated by 1e-6. A peer gets 300 seconds and 6 GB. The gap is its objective over ours,
less one; below zero, it has left pairs violated.
"""

import time
from dataclasses import replace

import numpy as np

from benchmarks._convex import SHAPES, UTILITY_2D, UTILITY_3D, bowl, grid, shaped
from benchmarks._harness import Table, measure
from benchmarks.peers import clarabel_convex, cvxreg_convex, pystoned_convex
from sklearn_shape import ConvexRegressor

# Programs that hold all pairs can exhaust the machine beyond this.
MAX_ALL_PAIRS = 200
MEMORY_GB = 6


def run(options):
    small, medium = (30, 60) if options.quick else (MAX_ALL_PAIRS, 1000)
    races = [
        _race("Clarabel, all pairs", clarabel_convex.all_pairs, small),
        _race("cvxreg on SCS", cvxreg_convex.fit, small),
        _race("Our loop on Clarabel", clarabel_convex.constraint_generation, small),
        _race("Our loop on Clarabel", clarabel_convex.constraint_generation, medium),
    ]
    if not options.quick:
        races += [_race_pystoned(n) for n in (small, medium)]
    header = ["Peer", "n", "Ours (s)", "Peer (s)", "Gap", "Speed-up"]
    yield Table("Against a peer, on the bowl in two columns", header, races)

    names, size = (list(SHAPES)[:2], 60) if options.quick else (SHAPES, 5000)
    rows = [_timed(name, *shaped(name, size, 3)) for name in names]
    yield Table(
        f"Shapes of data, {size:,} points in three columns",
        ["Shape", "fit (s)", "Over the bowl", "Steps", "Residual"],
        [[row[0], row[2], row[2] / rows[0][2], *row[3:5]] for row in rows],
        "The solver was not tuned on the last two.",
    )

    sides = (4, 8) if options.quick else (16, 91)
    problems = [
        ("Bowl, one column", bowl(100 * medium, 1), {}),
        ("Bowl, 2-D", bowl(5 * medium, 2), {}),
        ("Utility grid, 2-D", _utility(*UTILITY_2D, sides[1]), {"shape": "concave"}),
        ("Utility grid, 3-D", _utility(*UTILITY_3D, sides[0]), {"shape": "concave"}),
        ("Bowl, 3-D, penalty auto", bowl(2 * medium, 3), {"slope_penalty": "auto"}),
        ("Bowl, 4-D", bowl(medium, 4), {}),
        ("Bowl, 4-D", bowl(10 * medium, 4), {}),
        ("Bowl, 4-D, penalty 0.01", bowl(10 * medium, 4), {"slope_penalty": 0.01}),
        ("Bowl, 4-D, tol=1e-3", bowl(100 * medium, 4), {"tol": 1e-3}),
    ]
    problems = problems[: 1 if options.quick else None]
    rows = [_timed(name, *data, **settings) for name, data, settings in problems]
    yield Table(
        "At scale", ["Problem", "n", "fit (s)", "Steps", "Residual", "GB"], rows
    )

    size = 60 if options.quick else 100_000
    one, two = (
        _measure(_clocked, *bowl(size, 4), {"tol": 1e-3, "n_jobs": n}).value
        for n in (1, 2)
    )
    yield Table(
        "Threads, on the bowl in four columns with tol=1e-3",
        ["n", "One (wall s)", "Two (wall s)", "Speed-up", "Largest difference"],
        [[size, one[0], two[0], one[0] / two[0], np.abs(one[1] - two[1]).max()]],
    )


def _race(name, solver, n_points):
    X, y = bowl(n_points, 2)
    peer = measure(solver, X, y, warm_up=bowl(20, 2), memory_gb=MEMORY_GB)
    return _compared(name, peer, X, y, {})


def _race_pystoned(n_points):
    name = "pyStoNED on Ipopt"
    if not pystoned_convex.is_installed():
        return [f"{name}: not installed", n_points, *[np.nan] * 4]
    X, y = bowl(n_points, 2)
    y += 2 * X.sum(axis=1)
    peer = measure(pystoned_convex.fit, X, y, memory_gb=MEMORY_GB)
    if not peer.failure:
        values, seconds = peer.value
        peer = replace(peer, value=values, seconds=seconds)
    return _compared(name, peer, X, y, {"increasing": True})


def _compared(name, peer, X, y, settings):
    ours = measure(_fit, X, y, settings, repeats=4)
    if peer.failure:
        return [f"{name}: {peer.failure}", len(y), ours.seconds, *[np.nan] * 3]
    losses = [
        np.square(y - values).sum() for values in (peer.value, ours.value.predict(X))
    ]
    gap, ratio = losses[0] / losses[1] - 1, peer.seconds / ours.seconds
    return [name, len(y), ours.seconds, peer.seconds, gap, ratio]


def _timed(name, X, y, **settings):
    ours = _measure(_fit, X, y, settings)
    if ours.failure:
        return [f"{name}: {ours.failure}", len(y), *[np.nan] * 4]
    solver = ours.value.n_iter_, ours.value.kkt_residual_
    return [name, len(y), ours.seconds, *solver, ours.memory_gb]


def _measure(function, X, y, settings):
    # Large enough to load the solver that the timed fit will use.
    warm_up = *bowl(min(len(y), 600), X.shape[1]), settings
    return measure(
        function, X, y, settings, warm_up=warm_up, memory_gb=MEMORY_GB, time_limit=900
    )


def _utility(simulator, low, high, side):
    runs = simulator.sample(grid(low, high, side), random_state=0)
    return runs.X, runs.y


def _fit(X, y, settings):
    return ConvexRegressor(**settings).fit(X, y)


def _clocked(X, y, settings):
    start = time.perf_counter()
    model = _fit(X, y, settings)
    return time.perf_counter() - start, model.predict(X[:1000])
