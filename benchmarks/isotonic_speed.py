"""IsotonicGLS: speed and memory.

The response is the sum of the columns, which lie in [0, 1], plus normal noise of
standard deviation 0.3; rows come in random order. The full covariance has correlation
0.9 between neighbours, falling geometrically. Our time is a whole warm ``fit``, the
least of five. cvxopt is handed the sorted points and the fewest edges that generate
their order, and runs at its default tolerances. The gap is the peer's objective over
ours, less one; where it is positive, the peer stopped short of our accuracy. Memory is
the peak of the whole process. Times are CPU seconds on one thread, but in the last
table.
"""

import time
import timeit

import numpy as np
from sklearn.isotonic import IsotonicRegression

from benchmarks._harness import Table, measure
from benchmarks.peers import cvxopt_isotonic
from sklearn_shape import IsotonicGLS
from sklearn_shape.data import find_grid
from sklearn_shape.isotonic._order import DominanceOrder
from sklearn_shape.numerics import Threads

# Name, points, columns and kind.
RACES = [
    ("One column", 1_000_000, 1, "scattered"),
    ("2-D grid", 300**2, 2, "grid"),
    ("3-D grid", 20**3, 3, "grid"),
    ("Scattered, 2-D", 5000, 2, "scattered"),
    ("Scattered, 4-D", 5000, 4, "scattered"),
    ("Chain, full covariance", 1000, 1, "correlated"),
]
LARGE = [
    ("2-D grid", 1000**2, 2, "grid"),
    ("3-D grid", 100**3, 3, "grid"),
    ("Scattered, 2-D", 200_000, 2, "scattered"),
    ("Scattered, 3-D", 50_000, 3, "scattered"),
    ("Scattered, 5-D", 20_000, 5, "scattered"),
]
LARGEST = [("Scattered, 3-D", 500_000, 3, "scattered")]
# Each as a function of the sum of three columns.
RESPONSES = {
    "The sum": lambda total: total,
    "Flat, then rising": lambda total: np.maximum(total - 1.5, 0),
    "Four steps": lambda total: np.floor(total / 0.75),
    "Falling": np.negative,
    "Pure noise": np.zeros_like,
}


def run(options):
    shrink = 100 if options.quick else 1
    at_scale = LARGE if options.quick else LARGE + LARGEST
    yield Table(
        "Against a peer",
        ["Problem", "n", "Ours (s)", "Peer", "Peer (s)", "Gap", "Speed-up"],
        [_race(name, size // shrink, *rest) for name, size, *rest in RACES],
    )
    yield Table(
        "At scale: ``fit``, then ``predict`` on as many new rows",
        ["Problem", "n", "fit (s)", "Growth", "predict (s)", "Growth", "GB"],
        [_scale(name, size // shrink, *rest) for name, size, *rest in at_scale],
        "Growth is the time over that at a tenth of the size, which for the 3-D grid "
        "is 46³.",
    )
    side, n_scattered = (6, 200) if options.quick else (46, 20_000)
    designs = [(side**3, "grid"), (n_scattered, "scattered")]
    yield Table(
        "Seconds to fit other responses in three columns, under the same noise",
        ["Response", f"{side}³ grid", f"{n_scattered:,} scattered"],
        [
            [name, *(_time_response(*design, shape) for design in designs)]
            for name, shape in RESPONSES.items()
        ],
    )
    yield Table(
        "Wall time of ``fit`` with two threads, the least of three",
        ["Problem", "n", "n_jobs=1 (s)", "n_jobs=2 (s)", "Speed-up", "Difference"],
        [_threads(name, size // shrink, *rest) for name, size, *rest in LARGE],
        "The difference is the largest between the two fits' values.",
    )


def _race(name, size, n_columns, kind):
    X, y, covariance = problem = _problem(size, n_columns, kind)
    ours = measure(_fit, *problem, repeats=5)
    fitted = ours.value.predict(X)
    if n_columns == 1 and covariance is None:
        rival, peer = "scikit-learn", measure(_fit_scikit_learn, X, y, repeats=5)
        theirs = None if peer.failure else peer.value.predict(X)
    else:
        order = np.lexsort(X.T[::-1])
        edges = DominanceOrder(find_grid(X[order])).edges(Threads())
        matrix = None if covariance is None else covariance[order][:, order]
        rival = "cvxopt"
        repeats = 1 if covariance is None else 3
        peer = measure(cvxopt_isotonic.fit, y[order], edges, matrix, repeats=repeats)
        theirs = None if peer.failure else peer.value[np.argsort(order)]
    if peer.failure:
        return [name, len(y), ours.seconds, rival, peer.failure, None, None]
    gap = _objective(y - theirs, covariance) / _objective(y - fitted, covariance) - 1
    ratio = peer.seconds / ours.seconds
    return [name, len(y), ours.seconds, rival, peer.seconds, gap, ratio]


def _scale(name, size, n_columns, kind):
    times = []
    for n_points in (size // 10, size):
        problem = _problem(n_points, n_columns, kind)
        queries = np.random.default_rng(1).random(problem[0].shape)
        fit = measure(_fit, *problem, repeats=2)
        predict = measure(fit.value.predict, queries, repeats=2)
        times.append((fit.seconds, predict.seconds))
    growth = np.divide(times[1], times[0])
    memory = max(fit.memory_gb, predict.memory_gb)
    figures = [fit.seconds, growth[0], predict.seconds, growth[1], memory]
    return [name, len(queries), *figures]


def _time_response(size, kind, shape):
    X, y, _ = _problem(size, 3, kind)
    total = X.sum(axis=1)
    return _least_time(IsotonicGLS(), X, y - total + shape(total), time.process_time)


def _threads(name, size, n_columns, kind):
    X, y, _ = _problem(size, n_columns, kind)
    models = [IsotonicGLS(n_jobs=n_jobs) for n_jobs in (1, 2)]
    one, two = (_least_time(model, X, y, time.perf_counter) for model in models)
    difference = np.abs(models[0].fitted_values_ - models[1].fitted_values_).max()
    return [name, len(y), one, two, one / two, difference]


def _least_time(model, X, y, clock):
    return min(timeit.repeat(lambda: model.fit(X, y), timer=clock, repeat=3, number=1))


def _problem(size, n_columns, kind):
    rng = np.random.default_rng(0)
    if kind == "grid":
        side = round(size ** (1 / n_columns))
        X = rng.permutation(
            np.indices([side] * n_columns).reshape(n_columns, -1).T / side
        )
    else:
        X = rng.random((size, n_columns))
    noise, covariance = 0.3 * rng.normal(size=len(X)), None
    if kind == "correlated":
        ranks = X[:, 0].argsort().argsort()
        correlation = 0.9 ** np.abs(ranks[:, None] - ranks)
        noise, covariance = np.linalg.cholesky(correlation) @ noise, 0.09 * correlation
    return X, X.sum(axis=1) + noise, covariance


def _fit(X, y, covariance):
    return IsotonicGLS().fit(X, y, noise_covariance=covariance)


def _fit_scikit_learn(X, y):
    return IsotonicRegression().fit(X, y)


def _objective(residuals, covariance):
    if covariance is None:
        return residuals @ residuals
    return residuals @ np.linalg.solve(covariance, residuals)
