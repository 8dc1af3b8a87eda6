"""ConvexRegressor: Tables 1 to 5 of Lim (2010).

Each cell is the mean ± the standard deviation of an estimate over repeated experiments,
with the published figures in brackets; a dash there is a fit that the paper did not or
could not solve. Designs are even grids. We repeat each 100 times, as the paper does, or
20 times above 256 points. The utility functions are concave, and so are our fits to
them. Points of Table 3 are given as (interarrival, service).
"""

import numpy as np
from sklearn.linear_model import LinearRegression

from benchmarks._convex import UTILITY_2D, UTILITY_3D, grid
from benchmarks._harness import Table
from sklearn_shape import ConvexRegressor
from sklearn_shape.simulation import TandemCost, TandemQueue, UniformQueue

# By point and side of the grid: the mean and the standard deviation of the raw value,
# the linear fit, the full fit and, last, the coordinate-wise fit.
TABLE_1 = {
    (0.82, 0.14): {
        4: "16.54 .06 16.52 .02 16.56 .03 16.56 .03",
        7: "16.55 .06 16.52 .01 16.55 .02 16.55 .02",
        10: "16.54 .06 16.52 .01 16.55 .01 16.55 .01",
        13: "16.54 .05 16.53 .01 16.55 .01 16.54 .01",
        16: "16.54 .06 16.53 .00 16.54 .01 16.54 .01",
        91: "16.54 .06 16.53 .00 – – 16.54 .00",
    },
    (0.84, 0.14): {
        4: "16.65 .06 16.63 .02 16.67 .03 16.66 .03",
        7: "16.65 .06 16.63 .01 16.66 .02 16.66 .01",
        10: "16.65 .06 16.64 .01 16.66 .01 16.66 .01",
        13: "16.66 .06 16.64 .01 16.65 .01 16.65 .01",
        16: "16.65 .06 16.64 .00 16.65 .01 16.65 .01",
        91: "16.65 .06 16.64 .00 – – 16.65 .00",
    },
}
TABLE_2 = {
    (0.82, 0.62, 0.12): {
        4: "17.61 .06 17.58 .01 17.62 .02 17.62 .02",
        16: "17.61 .06 17.59 .00 – – 17.60 .00",
    },
    (0.84, 0.62, 0.14): {
        4: "18.08 .05 18.05 .01 18.09 .02 18.09 .02",
        16: "18.06 .06 18.06 .00 – – 18.07 .00",
    },
}
TABLE_3 = {
    (2.94, 2.89): {
        4: "1.26 .28 1.41 .09 1.21 .29 1.20 .16",
        7: "1.30 .25 1.40 .05 1.25 .07 1.27 .08",
        10: "1.32 .27 1.38 .04 1.26 .05 1.27 .06",
        13: "1.27 .24 1.37 .03 1.28 .04 1.28 .05",
        16: "1.31 .25 1.37 .02 1.28 .03 1.29 .04",
        91: "1.34 .25 1.35 .01 – – 1.30 .01",
    },
    (2.96, 2.89): {
        4: ".94 .22 1.09 .06 .89 .10 .88 .10",
        7: ".96 .20 1.07 .04 .92 .06 .93 .06",
        10: ".93 .20 1.06 .03 .92 .04 .93 .05",
        13: ".98 .21 1.05 .02 .93 .03 .94 .03",
        16: ".94 .19 1.05 .02 .93 .02 .94 .03",
        91: ".82 .19 1.04 .00 – – .95 .01",
    },
}
TABLE_4 = {
    (2.93, 2.88, 2.88, 2.88): {
        3: "13.04 .30 14.56 .04 – – 12.99 .25",
        5: "13.05 .28 14.15 .02 – – 13.00 .11",
        7: "13.03 .28 14.01 .01 – – 13.03 .06",
    }
}
# By mean service time at the second station: the raw and the fitted saving.
TABLE_5 = {0.3: "2.22 4.30 3.17 3.29", 1.8: "4.94 3.68 5.28 3.58"}

QUEUE = UniformQueue(), (2.92, 2.85), (2.98, 2.91)
TANDEM = TandemQueue(), (2.92, 2.85, 2.85, 2.85), (2.94, 2.91, 2.91, 2.91)


def run(options):
    for title, published, problem, n_runs, shape in [
        ("Table 1: utility of two goods", TABLE_1, UTILITY_2D, 1, "concave"),
        ("Table 2: utility of three goods", TABLE_2, UTILITY_3D, 1, "concave"),
        ("Table 3: the 100th wait in a U/U/1 queue", TABLE_3, QUEUE, 30, "convex"),
        ("Table 4: three stations in tandem", TABLE_4, TANDEM, 100, "convex"),
    ]:
        yield _table(options.quick, title, published, *problem, n_runs, shape)
    yield _savings(5 if options.quick else 1000)


def _table(quick, title, published, simulator, low, high, n_runs, shape):
    points = np.array(list(published))
    sides = list(published[tuple(points[0])])[: 1 if quick else None]
    estimates = {}
    for side in sides:
        X = grid(low, high, side)
        n_repetitions = 2 if quick else 100 if len(X) <= 256 else 20
        estimates[side] = np.array(
            [
                _estimates(simulator, X, n_runs, shape, points, seed)
                for seed in range(n_repetitions)
            ]
        )
    rows = [
        [str(point), side ** len(low), *_cells(estimates[side][:, :, k], by_side[side])]
        for k, (point, by_side) in enumerate(published.items())
        for side in sides
    ]
    truth = " and ".join(f"{value:.3f}" for value in _truth(simulator, points, quick))
    header = ["Point", "n", "Raw", "Linear", "Full fit", "Coordinate-wise"]
    return Table(title, header, rows, f"Truth: {truth}.")


def _estimates(simulator, X, n_runs, shape, points, seed):
    runs = simulator.sample(X, n_replications=n_runs, random_state=seed)
    y = runs.y.reshape(len(X), n_runs).mean(axis=1)
    models = [
        LinearRegression(),
        ConvexRegressor(shape=shape),
        ConvexRegressor(shape=shape, coordinatewise=True),
    ]
    raw = y[[np.abs(X - point).sum(axis=1).argmin() for point in points]]
    return [raw, *(model.fit(X, y).predict(points) for model in models)]


def _truth(simulator, points, quick):
    if hasattr(simulator, "true_mean"):
        return simulator.true_mean(points)
    n_runs = 100 if quick else 200_000
    runs = simulator.sample(points, n_replications=n_runs, random_state=12345)
    return runs.y.reshape(len(points), n_runs).mean(axis=1)


def _savings(n_repetitions):
    simulator, times = TandemCost(), [0.3, 0.8, 1.3, 1.8, 2.3, 2.8]
    X = np.column_stack([np.full(len(times), 0.8), times])
    raw = simulator.sample(X, n_replications=n_repetitions, random_state=0).y
    raw = raw.reshape(len(X), -1).T
    fitted = [ConvexRegressor().fit(X, y).predict(X) for y in raw]
    costs, truth = np.stack([raw, fitted], axis=1), simulator.true_mean(X)
    rows = [
        [
            time,
            truth[-1] - truth[k],
            *_cells(costs[:, :, -1] - costs[:, :, k], TABLE_5.get(time, "– – – –"), 2),
        ]
        for k, time in enumerate(times[:-1])
    ]
    return Table(
        "Table 5: the saving from a faster second station than 2.8",
        ["Mean service time", "Truth", "Raw", "Convex fit"],
        rows,
        f"{n_repetitions:,} repetitions. The truth is the steady state, of which 100 "
        "customers who start at empty stations fall short. The paper labels its second "
        "entry 0.8, but gives it the true saving of 1.8, where it stands here.",
    )


def _cells(estimates, published, digits=3):
    """Format each column of `estimates` beside its published pair of figures."""
    pairs = np.reshape(published.split(), (-1, 2))
    return [
        f"{column.mean():.{digits}f} ± {column.std(ddof=1):.{digits}f} "
        f"({mean if mean == '–' else f'{mean} ± {std}'})"
        for column, (mean, std) in zip(estimates.T, pairs, strict=True)
    ]
