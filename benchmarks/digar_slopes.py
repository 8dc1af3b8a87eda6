"""DiGARRegressor: Tables 2.3 to 2.6 of Qu (2014).

A plane is fitted to the centre and the 16 corners of a cube in four columns. Each cell
is a slope's mean squared error over 1,000 experiments, with the published figure in
brackets. "By variance" weighs each output by its true variance, and "Default" is given
the raw runs and nothing else. The U/U/1 queue has its centre at (10, 8, 8, 7) and
corners 0.1 away. Its published figures come from ten experiments, and for customers 3
to 5 they are errors against wrong true slopes; ours are against the exact ones. The
published row for 100 runs in Table 2.4 lists the true slopes of customer 4, and is left
out.
"""

import itertools

import numpy as np

from benchmarks._digar import CUSTOMERS, beside, covariance_of_means
from benchmarks._harness import Table
from sklearn_shape import DiGARRegressor
from sklearn_shape.simulation import NoisySphere, UniformQueue

CUBE = np.array([(0,) * 4, *itertools.product((-1, 1), repeat=4)])
FITS = ["Least squares", "Weight 1", "By variance", "Default"]

# The four slopes' errors under each of the first three `FITS`.
TABLE_2_3 = {
    2: "26.1 26.2 25.9 19.9, .0024 .0030 .0036 .0038, .0009 .0009 .0008 .0021",
    3: "22.7 22.5 18.3 18.7, .0048 .0078 .0060 .0036, .0068 .0069 .0032 .0014",
    4: "22.0 31.2 50.1 26.7, .0169 .0203 .0108 .0114, .0141 .0142 .0029 .0069",
    5: "13.1 20.4 45.0 39.4, .0367 .0396 .0059 .0099, .0327 .0328 .0024 .0064",
}
TABLE_2_4 = {
    1: "155 270 141 67.2, .025 .035 .019 .036, .009 .009 .007 .026",
    100: "– – – –, – – – –, – – – –",
    1000: ".230 .162 .105 .124, 5e-5 5e-5 2e-5 2e-5, 3e-5 3e-5 1e-5 1e-5",
}
TABLE_2_5 = {
    0.0: ".249 .259 .265 .265, .093 .124 .174 .202, .088 .109 .127 .136",
    0.2: ".241 .250 .239 .258, .091 .132 .159 .207, .083 .106 .113 .140",
    0.5: ".252 .266 .252 .265, .084 .127 .165 .202, .076 .108 .125 .137",
    0.8: ".246 .249 .230 .262, .093 .123 .163 .200, .087 .104 .120 .128",
}
TABLE_2_6 = {
    0.0: "23.7 24.7 24.6 24.8, .116 .169 .248 .301, .115 .169 .247 .300",
    0.2: "24.5 26.7 25.0 26.5, .124 .182 .228 .311, .124 .182 .226 .310",
    0.5: "25.4 25.1 26.3 24.2, .124 .177 .222 .290, .125 .177 .221 .288",
    0.8: "24.4 26.0 25.8 24.4, .116 .171 .229 .281, .116 .170 .227 .278",
}


def run(options):
    seeds = range(2 if options.quick else 1000)

    def table(title, varied, published, experiment, note=""):
        rows = []
        for key, figures in list(published.items())[: 1 if options.quick else None]:
            errors = _errors(*experiment(key), seeds)
            theirs = [*figures.split(","), "– – – –"]
            rows += [
                [key, name, *beside(*pair)]
                for name, *pair in zip(FITS, errors, theirs, strict=True)
            ]
        return Table(
            title, [varied, "Fit", *(f"Slope {k}" for k in "1234")], rows, note
        )

    truths = "; ".join(
        ", ".join(f"{slope:.3f}" for slope in queue.true_gradient(X[:1])[0])
        for queue, X, _ in map(_queue, CUSTOMERS)
    )
    yield table(
        "Table 2.3: U/U/1 queue, 10 runs a point",
        "Customer",
        TABLE_2_3,
        _queue,
        f"The true slopes, customer by customer: {truths}.",
    )
    yield table(
        "Table 2.4: U/U/1 queue, customer 2", "Runs", TABLE_2_4, lambda n: _queue(2, n)
    )
    for name, published, reach in [("2.5", TABLE_2_5, 0.5), ("2.6", TABLE_2_6, 0.05)]:
        yield table(
            f"Table {name}: sphere, 10 runs a point, corners {reach} away",
            "Correlation",
            published,
            lambda correlation, reach=reach: _sphere(correlation, reach),
        )


def _queue(customer, n_runs=10):
    queue = UniformQueue(customer=customer, include_service=True, half_widths=None)
    return queue, np.add([10, 8, 8, 7], 0.1 * CUBE), n_runs


def _sphere(correlation, reach):
    sphere = NoisySphere(
        noise_variance=10, gradient_variance=[20, 30, 40, 50], correlation=correlation
    )
    return sphere, np.add([1, -0.6, 0.8, -0.5], reach * CUBE), 10


def _errors(simulator, X, n_runs, seeds):
    """Return the mean squared error of each slope under each of `FITS`."""
    covariance, slopes = covariance_of_means(simulator, X, n_runs), []
    for seed in seeds:
        runs = simulator.sample(X, n_replications=n_runs, random_state=seed)
        y = runs.y.reshape(len(X), n_runs).mean(axis=1)
        gradients = runs.gradients.reshape(len(X), n_runs, -1).mean(axis=1)
        models = [
            DiGARRegressor(weighting=weighting, gradient_weight=weight).fit(
                X, y, gradients=gradients, joint_covariance=covariance
            )
            for weighting, weight in [("fixed", 0), ("fixed", 1), ("variance", 1)]
        ]
        slopes.append([model.coef_ for model in [*models, runs.fit(DiGARRegressor())]])
    return np.square(slopes - simulator.true_gradient(X[:1])).mean(axis=0)
