"""Kriging against scikit-learn and SMT, and at scale.

All methods fit the same runs, 200 a point for the M/M/1 queue and 500 for the
4-D weighted sphere. scikit-learn's ``GaussianProcessRegressor`` has a length scale for
each column, of at least a twentieth of its width, and is given the noise variances. GPX
and GEKPLS are those of the Surrogate Modeling Toolbox; GEKPLS needs two columns or
more. Times are the CPU seconds of one fit, and errors are mean squared errors at 1,000
points; both are averages.
"""

import time
from functools import partial
from timeit import timeit

import numpy as np

from benchmarks._harness import Table, measure
from benchmarks._kriging import (
    fit,
    score,
    simulate,
    spread_points,
    truth_at_test_points,
)
from benchmarks._simulators import SIMULATORS
from benchmarks.peers import sklearn_kriging, smt_kriging
from sklearn_shape import GESKRegressor, StochasticKrigingRegressor
from sklearn_shape.simulation import MM1Queue, WeightedSphere

CUBE = [(-1, 1)] * 4


def fit_ours(model, use_gradients, runs):
    return fit(model, runs, use_gradients).predict


OURS = {
    "SKG": partial(fit_ours, StochasticKrigingRegressor(), True),
    "GESK": partial(fit_ours, GESKRegressor(), True),
    "SK": partial(fit_ours, StochasticKrigingRegressor(), False),
    "SK, Gaussian": partial(
        fit_ours, StochasticKrigingRegressor(kernel="gaussian"), False
    ),
}
PEERS = {
    "scikit-learn, 1 start": sklearn_kriging.fit,
    "scikit-learn, 3 starts": partial(sklearn_kriging.fit, n_starts=3),
    "SMT GPX": smt_kriging.fit_gpx,
    "SMT GEKPLS": smt_kriging.fit_gekpls,
}


def run(options):
    n_sets = 1 if options.quick else 12
    problems = {
        "M/M/1, n = 6": (MM1Queue(), [(1.1, 2)], 6, 200),
        "Sphere, n = 20": (WeightedSphere(), CUBE, 20, 500),
        "Sphere, n = 100": (WeightedSphere(), CUBE, 100, 500),
    }
    methods = OURS | PEERS
    if options.quick:
        problems = {"Sphere, n = 8": (WeightedSphere(), CUBE, 8, 10)}
        methods = {name: methods[name] for name in ("SKG", "scikit-learn, 1 start")}
    results = {
        name: compare(methods, *problem, n_sets) for name, problem in problems.items()
    }
    yield Table(
        f"Error and time (data sets: {n_sets})",
        [
            "",
            *(f"{name}: {what}" for name in problems for what in ("error", "seconds")),
        ],
        [
            [name, *(x for result in results.values() for x in result[name])]
            for name in methods
        ],
    )

    yield Table(
        "Seconds to fit 30 points by 10 runs of the awkward simulators",
        ["Simulator", "scikit-learn", "SK", "Ratio", "With labels", "With gradients"],
        [
            [name, *measure(small_fits, name, n_sets, warm_up=(name, 1)).value]
            for name in list(SIMULATORS)[: 1 if options.quick else None]
        ],
        "scikit-learn has a Matérn kernel, a learned noise level and three starts.",
    )

    size = (10, 50, 1) if options.quick else (100, 20_000, 5)
    yield Table(
        "``predict`` with ``return_std`` at {1:,} points, from {0} in 5 columns".format(
            *size
        ),
        ["", "Seconds", "Ratio", "Error", "Coverage"],
        measure(predictions, *size).value,
        "The truth is a sum of sines with one interaction, and each point has one run "
        "with noise of 0.3. scikit-learn has a Matérn kernel and a learned noise "
        f"level. The figures are averages over {size[2]} data sets.",
    )

    rows = []
    sizes = [(50, 20_000, False), (50, 20_000, True), (1000, 10, False)]
    for n_points, n_runs, common in [(8, 10, True)] if options.quick else sizes:
        result = measure(fit_runs, n_points, n_runs, common, warm_up=(8, 10, False))
        seconds, error = result.value or (result.failure, None)
        labels = n_runs if common else None
        rows.append(
            [n_points, n_points * n_runs, labels, seconds, error, result.memory_gb]
        )
    yield Table(
        "SKG on raw runs of the sphere",
        ["Design points", "Rows", "Labels", "Seconds", "Error", "Peak GB"],
        rows,
        "The peak includes the interpreter and the runs.",
    )


def small_fits(name, n_sets):
    """Return the peer's time, ours, their ratio, and ours with more to go by."""
    simulator, seconds = SIMULATORS[name], np.zeros(4)
    ours = StochasticKrigingRegressor(random_state=0)
    for seed in range(n_sets):
        X = spread_points(30, simulator.box, seed)
        runs, shared = (
            simulator.sample(
                X, n_replications=10, common_random_numbers=common, random_state=seed
            )
            for common in (False, True)
        )
        calls = [
            partial(
                sklearn_kriging.MaternOnMeans(learn_noise=True).fit, runs.X, runs.y
            ),
            partial(ours.fit, runs.X, runs.y),
            partial(ours.fit, shared.X, shared.y, replication=shared.replication),
            partial(ours.fit, runs.X, runs.y, gradients=runs.gradients),
        ]
        seconds += [timeit(call, timer=time.process_time, number=1) for call in calls]
    peer, plain, labelled, sloped = (seconds / n_sets).tolist()
    return (
        peer,
        plain,
        plain / peer,
        labelled,
        None if runs.gradients is None else sloped,
    )


def predictions(n_points, n_queries, n_sets):
    """Return each model's time to predict, as a ratio too, its error and coverage."""
    models = {
        "scikit-learn": sklearn_kriging.MaternOnMeans(learn_noise=True),
        "SK": StochasticKrigingRegressor(random_state=0),
        "SK, n_draws=0": StochasticKrigingRegressor(random_state=0, n_draws=0),
    }
    results = np.zeros((len(models), 3))
    for seed in range(n_sets):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1, 1, (n_points + n_queries, 5))
        truth = np.sin(1.5 * X).sum(axis=1) + X[:, 0] * X[:, -1] / 4
        y = rng.normal(truth[:n_points], 0.3)
        for row, model in zip(results, models.values(), strict=True):
            model.fit(X[:n_points], y)
            start = time.process_time()
            scores = score(model, X[n_points:], truth[n_points:])
            row += np.array([time.process_time() - start, *scores]) / n_sets
    return [
        [name, seconds, seconds / results[0, 0], *scores]
        for name, (seconds, *scores) in zip(models, results.tolist(), strict=True)
    ]


def compare(methods, simulator, box, n_points, n_runs, n_sets):
    """Return each method's average error and time."""
    experiments = [
        simulate(simulator, box, n_points, n_runs, seed) for seed in range(n_sets)
    ]
    test_set = truth_at_test_points(simulator, box)
    results = {}
    for name, method in methods.items():
        results[name] = (np.nan, np.nan)
        if name != "SMT GEKPLS" or len(box) > 1:
            result = measure(
                error_and_time,
                method,
                experiments,
                *test_set,
                warm_up=(method, experiments[:1], *test_set),
                time_limit=120,
            )
            results[name] = result.value or results[name]
    return results


def error_and_time(method, experiments, X, truth):
    start = time.process_time()
    predictors = [method(runs) for runs in experiments]
    seconds = (time.process_time() - start) / len(experiments)
    return np.mean([(predict(X) - truth) ** 2 for predict in predictors]), seconds


def fit_runs(n_points, n_runs, common):
    sphere = WeightedSphere()
    runs = sphere.sample(
        spread_points(n_points, CUBE),
        n_replications=n_runs,
        common_random_numbers=common,
        random_state=0,
    )
    start = time.process_time()
    model = runs.fit(StochasticKrigingRegressor(random_state=0))
    seconds = time.process_time() - start
    X, truth = truth_at_test_points(sphere, CUBE)
    return seconds, np.mean((model.predict(X) - truth) ** 2)
