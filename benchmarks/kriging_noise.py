"""Kriging's errors and intervals on raw runs of awkward simulators.

Option (2 columns) is a call's payoff: skewed, and often zero in every run. Levee (1) is
a cost with a rare flood, and has no gradient. Assembly (4) is as fast as its slowest
station, so it is kinked. Fatigue (6) is a Weibull life, whose noise grows with its
mean. Reservoir (3) pays for rare spills, and Harvest (2) has lognormal weather.
All six had a say in the defaults: Option, Levee and Fatigue set some constants, and a
heuristic stays only if some problem, these included, is worse without it.

A design is a Latin hypercube of 30 points. Errors are mean squared errors at 200 other
points, and coverage is that of the 95% intervals there; both are averages over the
designs. The peer is scikit-learn's Gaussian process on the 30 means, with a Matérn 5/2
kernel, a length for each column and three starts. It either learns one noise level or
is given each mean's sample variance, whichever has the smaller error in that row.
"""

import warnings
from collections import defaultdict

import numpy as np
from scipy.stats import qmc

from benchmarks._harness import Table
from benchmarks._kriging import score
from benchmarks._simulators import SIMULATORS
from benchmarks.peers.sklearn_kriging import MaternOnMeans
from sklearn_shape import GradientContradictionWarning, StochasticKrigingRegressor


def run(options):
    n_designs, n_points = (1, 8) if options.quick else (20, 30)
    independent, common, n_alarms, n_fits = [], [], 0, 0
    for name, simulator in list(SIMULATORS.items())[: 1 if options.quick else None]:
        for n_runs in (3,) if options.quick else (3, 10, 100):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", GradientContradictionWarning)
                found = scores(simulator, n_points, n_runs, n_designs)
            n_alarms += sum(w.category is GradientContradictionWarning for w in caught)
            n_fits += n_designs * sum("gradients" in key for key in found)
            peer = min(found["peer, learned"], found["peer, given"], key=lambda s: s[0])
            independent.append(
                [
                    name,
                    n_runs,
                    peer[0],
                    f"{peer[1]:.2f}",
                    *(
                        cell(found.get(key), peer[0])
                        for key in ("default", "pointwise", "gradients")
                    ),
                ]
            )
            common.append([name, n_runs])
            for key in ("common", "common, gradients"):
                ignored = found.get(key)
                common[-1] += [
                    ignored and f"{ignored[1]:.2f}",
                    ignored and cell(found[key + ", labels"], ignored[0]),
                ]
    yield Table(
        f"Independent runs: error over the peer's / coverage (designs: {n_designs})",
        [
            *("Simulator", "Runs a point", "Peer's error", "Peer's coverage"),
            *("Defaults", 'noise="pointwise"', "Defaults, gradients"),
        ],
        independent,
    )
    yield Table(
        "Common random numbers: error over that of ignoring the labels / coverage",
        [
            *("Simulator", "Runs a point", "Coverage if ignored", "Labels"),
            *("With gradients: coverage if ignored", "Labels and gradients"),
        ],
        common,
        f"All these gradients are unbiased. {n_alarms} of the {n_fits} fits that had "
        "them warned of a contradiction.",
    )


def cell(result, yardstick):
    return result and f"{result[0] / yardstick:.2f} / {result[1]:.2f}"


def design(box, n_points, seed):
    unit = qmc.LatinHypercube(len(box), seed=seed).random(n_points)
    return qmc.scale(unit, *np.transpose(box))


def scores(simulator, n_points, n_runs, n_designs):
    """Return the average error and coverage of each way to fit."""
    Q = design(simulator.box, 200, seed=2**31)
    truth, results = simulator.true_mean(Q), defaultdict(list)
    for seed in range(n_designs):
        X = design(simulator.box, n_points, seed)
        for key, model in fits(simulator, X, n_runs, seed):
            results[key].append(score(model, Q, truth))
    return {key: np.mean(values, axis=0).tolist() for key, values in results.items()}


def fits(simulator, X, n_runs, seed):
    def ours(runs, noise="auto", **fit_params):
        model = StochasticKrigingRegressor(noise=noise, random_state=0)
        return model.fit(runs.X, runs.y, **fit_params)

    runs, shared = (
        simulator.sample(
            X, n_replications=n_runs, common_random_numbers=common, random_state=seed
        )
        for common in (False, True)
    )
    yield "peer, learned", MaternOnMeans(learn_noise=True).fit(runs.X, runs.y)
    yield "peer, given", MaternOnMeans(learn_noise=False).fit(runs.X, runs.y)
    yield "default", ours(runs)
    yield "pointwise", ours(runs, "pointwise")
    yield "common", ours(shared)
    yield "common, labels", ours(shared, replication=shared.replication)
    if runs.gradients is not None:
        yield "gradients", ours(runs, gradients=runs.gradients)
        yield "common, gradients", ours(shared, gradients=shared.gradients)
        both = {"gradients": shared.gradients, "replication": shared.replication}
        yield "common, gradients, labels", ours(shared, **both)
