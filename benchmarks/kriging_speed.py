"""Kriging against scikit-learn and SMT, and at scale.

All methods fit the same means, of 200 runs a point for the M/M/1 queue and 500 for the
4-D weighted sphere. scikit-learn's ``GaussianProcessRegressor`` has a length scale for
each column, of at least a twentieth of its width, and is given the noise variances. GPX
and GEKPLS are those of the Surrogate Modeling Toolbox; GEKPLS needs two columns or
more. Times are the CPU seconds of one fit, and errors are mean squared errors at 1,000
points; both are averages.
"""

import time
from functools import partial

import numpy as np

from benchmarks._harness import Table, measure, verdict
from benchmarks._kriging import fit, simulate, spread_points, truth_at_test_points
from benchmarks.peers import sklearn_kriging, smt_kriging
from sklearn_shape import GESKRegressor, StochasticKrigingRegressor
from sklearn_shape.simulation import MM1Queue, WeightedSphere

CUBE = [(-1, 1)] * 4


def fit_ours(model, use_gradients, summary):
    return fit(model, summary, use_gradients).predict


OURS = {
    "SKG": partial(fit_ours, StochasticKrigingRegressor(), True),
    "GESK": partial(fit_ours, GESKRegressor(), True),
    "SK, 1 start": partial(fit_ours, StochasticKrigingRegressor(n_starts=1), False),
    "SK, 3 starts": partial(fit_ours, StochasticKrigingRegressor(), False),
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
    if not options.quick:
        yield Table(
            "Targets", ["Ratio", "Measured", "Limit", ""], list(targets(results))
        )

    rows = []
    for n_points, n_runs, limit in (
        [(8, 10, 1)] if options.quick else [(50, 20_000, 1), (1000, 10, 4)]
    ):
        result = measure(fit_runs, n_points, n_runs, warm_up=(8, 10))
        seconds, error = result.value or (result.failure, None)
        met = verdict(result.memory_gb <= limit)
        rows.append(
            [
                n_points,
                n_points * n_runs,
                seconds,
                error,
                result.memory_gb,
                f"{limit} GB: {met}",
            ]
        )
    yield Table(
        "SKG on raw runs of the sphere",
        ["Design points", "Rows", "Seconds", "Error", "Peak GB", "Limit"],
        rows,
        "The peak includes the interpreter and the runs.",
    )


def compare(methods, simulator, box, n_points, n_runs, n_sets):
    """Return each method's average error and time."""
    summaries = [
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
                summaries,
                *test_set,
                warm_up=(method, summaries[:1], *test_set),
                time_limit=120,
            )
            results[name] = result.value or results[name]
    return results


def error_and_time(method, summaries, X, truth):
    start = time.process_time()
    predictors = [method(summary) for summary in summaries]
    seconds = (time.process_time() - start) / len(summaries)
    return np.mean([(predict(X) - truth) ** 2 for predict in predictors]), seconds


def targets(results):
    def row(label, ratio, limit):
        return [label, ratio, limit, verdict(ratio <= limit)]

    for ours in ("SKG", "GESK"):
        for problem, limit in [("Sphere, n = 20", 1), ("Sphere, n = 100", 1.1)]:
            best = np.nanmin([results[problem][peer][0] for peer in PEERS])
            ratio = results[problem][ours][0] / best
            yield row(f"{problem}: error of {ours} / best peer", ratio, limit)
        large = results["Sphere, n = 100"]
        ratio = large[ours][1] / large["scikit-learn, 1 start"][1]
        yield row(f"Sphere, n = 100: time of {ours} / scikit-learn, 1 start", ratio, 3)
    for problem, result in results.items():
        for starts in ("1 start", "3 starts"):
            ratio = result[f"SK, {starts}"][1] / result[f"scikit-learn, {starts}"][1]
            yield row(f"{problem}: time of SK / scikit-learn, {starts}", ratio, 1)


def fit_runs(n_points, n_runs):
    sphere = WeightedSphere()
    runs = sphere.sample(
        spread_points(n_points, CUBE), n_replications=n_runs, random_state=0
    )
    start = time.process_time()
    model = StochasticKrigingRegressor(random_state=0)
    model.fit(runs.X, runs.y, gradients=runs.gradients)
    seconds = time.process_time() - start
    X, truth = truth_at_test_points(sphere, CUBE)
    return seconds, np.mean((model.predict(X) - truth) ** 2)
