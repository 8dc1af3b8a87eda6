"""Sobol' indices: finding the four inputs that matter among twenty.

Each experiment makes 300 runs at random points of the unit cube in 20 columns. Four
columns, at random places, enter the truth, and the noise has a third of its standard
deviation. A surface is fitted with its defaults, and ``sobol_indices`` is called with
its own. "Found" is the share of experiments in which the four largest total indices are
the right ones. Coverage is that of 95% intervals, for first-order and total indices
together; an idle input's true index is exactly 0. Error and width are means over the
four. The true indices come from SciPy's estimator on 262,144 base points of the truth.
The last row of each truth is scikit-learn's boosting, which has no posterior: its
intervals hold only the error of integration, as SciPy's bootstrap would.
"""

import numpy as np
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks._harness import Table
from sklearn_shape import ShapeSplineRegressor, StochasticKrigingRegressor
from sklearn_shape.inspection import sobol_indices

TRUTHS = {
    "Additive": lambda a, b, c, d: 3 * a**2 + np.sin(5 * b) + np.sqrt(4 * c) + 1.5 * d,
    "Friedman's": lambda a, b, c, d: (
        10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d
    ),
    "Product": lambda a, b, c, d: (0.2 + a) * (0.4 + b) * (0.6 + c) / (0.7 + d),
}
# Each with its number of experiments, by what a fit costs.
SURFACES = {
    "Spline": (ShapeSplineRegressor, 20),
    "Kriging": (StochasticKrigingRegressor, 6),
    "Boosting": (HistGradientBoostingRegressor, 6),
}


def run(options):
    rows = []
    for name, truth in list(TRUTHS.items())[: 1 if options.quick else None]:
        exact = _true_indices(truth, 2**8 if options.quick else 2**18)
        for surface, (build, n_seeds) in SURFACES.items():
            sizes = (40, 5, 128) if options.quick else (300, 20, None)
            seeds = range(1 if options.quick else n_seeds)
            scores = [_experiment(truth, exact, build, seed, *sizes) for seed in seeds]
            rows.append([name, surface, len(seeds), *np.mean(scores, axis=0)])
    header = ["Truth", "Surface", "Experiments", "Found", "Error", "Width"]
    header += ["Coverage, the four", "Coverage, idle"]
    yield Table("300 noisy runs of 20 inputs", header, rows)


def _true_indices(truth, n_points):
    unit = stats.qmc.Sobol(8, seed=0).random(n_points).T
    A, B = unit[:4], unit[4:]
    mixed = [truth(*np.where(pick[:, None], B, A))[None] for pick in np.eye(4) > 0]
    values = {"f_A": truth(*A)[None], "f_B": truth(*B)[None], "f_AB": np.array(mixed)}
    found = stats.sobol_indices(func=values, n=n_points)
    return np.array([found.first_order, found.total_order])


def _experiment(truth, exact, build, seed, n_runs, n_inputs, n_points):
    rng = np.random.default_rng(seed)
    X, active = rng.random((n_runs, n_inputs)), rng.permutation(n_inputs)[:4]
    mean = truth(*X[:, active].T)
    model = build().fit(X, mean + mean.std() / 3 * rng.normal(size=n_runs))
    found = sobol_indices(
        model, [(0, 1)] * n_inputs, n_points=n_points, random_state=rng
    )
    true = np.zeros((2, n_inputs))
    true[:, active] = exact
    low, high = np.moveaxis(
        [found.first_order_interval, found.total_order_interval], -1, 0
    )
    holds = (low <= true) & (true <= high)
    errors = np.abs([found.first_order, found.total_order] - true)
    return (
        set(np.argsort(found.total_order)[-4:]) == set(active),
        errors[:, active].mean(),
        (high - low)[:, active].mean(),
        holds[:, active].mean(),
        np.delete(holds, active, axis=1).mean(),
    )
