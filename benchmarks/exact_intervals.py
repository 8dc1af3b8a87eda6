"""Intervals of the isotonic, convex and approximation-assisted fits.

Each estimator has its default settings, and is asked for 95% intervals. The
approximation is a formula with four fifths of the truth's size, and a tilt. The inputs
lie in [0, 1], and each design point's mean has noise of standard deviation 0.3. Skewed
noise is a centred lognormal(0, 0.8), of skewness 3.7.

"At points" is the share of the true means that the intervals cover at the design
points, and "between" that at 100 uniform points of the design's box. The width is the
mean at the design points, over that of each point's own interval with known noise. The
cost is the CPU time of ``predict_interval`` over that of ``fit``.

The isotonic and the approximation-assisted fits get 120 seeds in one column and 30 in
more, and the convex fit 48 and 12. The last table has a third as many for each truth. A
coverage has a standard error of about .01, or .02 for the convex fit. The form of the
intervals was chosen on the four truths of the first table.
"""

import time

import numpy as np

from benchmarks._harness import Table
from sklearn_shape import ApproximationAssistedRegressor, ConvexRegressor, IsotonicGLS

DEVIATION = 0.3
LINE = np.linspace(0, 1, 30)[:, None]
GRID = np.indices((7, 7)).reshape(2, -1).T / 6


def _scattered(*shape):
    return np.random.default_rng(0).random(shape)


# Each is a design, and a truth that rises and is convex.
TUNED = {
    "1/(1.25 − x)": (LINE, lambda X: 1 / (1.25 - X[:, 0])),
    "3 max(x − .5, 0)": (LINE, lambda X: 3 * np.maximum(X[:, 0] - 0.5, 0)),
    "Flat": (LINE, lambda X: np.zeros(len(X))),
    "x₁² + x₂² + x₁x₂": (GRID, lambda X: np.square(X).sum(axis=1) + X.prod(axis=1)),
}
SET_ASIDE = {
    "exp(2x)/2, 12 scattered": (_scattered(12, 1), lambda X: np.exp(2 * X[:, 0]) / 2),
    "x, 200 scattered": (_scattered(200, 1), lambda X: X[:, 0]),
    "2 max(x₁, x₂), 7 × 7": (GRID, lambda X: 2 * X.max(axis=1)),
    "softplus(4x₁ + 2x₂ − 4), 60 scattered": (
        _scattered(60, 2),
        lambda X: np.logaddexp(0, X @ [4, 2] - 4),
    ),
    "2x₁⁴ + x₂, 60 scattered in 3-D": (
        _scattered(60, 3),
        lambda X: 2 * X[:, 0] ** 4 + X[:, 1],
    ),
}
ESTIMATORS = {
    "Isotonic": lambda truth: IsotonicGLS(),
    "Convex": lambda truth: ConvexRegressor(),
    "Assisted": lambda truth: ApproximationAssistedRegressor(
        lambda X: 0.8 * truth(X) + 0.5 * X[:, 0] - 0.2
    ),
}


def _normal(rng, shape):
    return rng.normal(size=shape)


def _skewed(rng, shape):
    return (rng.lognormal(0, 0.8, shape) / np.exp(0.32) - 1) / np.sqrt(np.expm1(0.64))


# Each returns a (points, runs) table of errors, the standard deviation of each point's
# mean, and what `fit` is told.
def _stated(X, draw, rng):
    errors = DEVIATION * draw(rng, (len(X), 1))
    return errors, DEVIATION, {"noise_variance": DEVIATION**2}


def _unstated(X, draw, rng):
    return DEVIATION * draw(rng, (len(X), 1)), DEVIATION, {}


def _replicated(X, draw, rng):
    return DEVIATION * np.sqrt(5) * draw(rng, (len(X), 5)), DEVIATION, {}


def _unequal(X, draw, rng):
    deviations = DEVIATION * 4 ** (X[:, :1] - 0.5)
    return deviations * np.sqrt(5) * draw(rng, (len(X), 5)), deviations, {}


def _labelled(X, draw, rng):
    errors = 0.8 * draw(rng, (1, 8)) + 0.6 * draw(rng, (len(X), 8))
    labels = np.tile(np.arange(8), len(X))
    return DEVIATION * np.sqrt(8) * errors, DEVIATION, {"replication": labels}


def _correlated(X, draw, rng):
    covariance = DEVIATION**2 * np.exp(-np.abs(X[:, None] - X).sum(axis=2) / 0.2)
    errors = np.linalg.cholesky(covariance) @ draw(rng, (len(X), 1))
    return errors, DEVIATION, {"noise_covariance": covariance}


NOISES = {
    "One run, not stated": _unstated,
    "5 runs": _replicated,
    "5 runs, deviation rising fourfold": _unequal,
    "8 runs with labels, correlation .64": _labelled,
    "Stated covariance, of range .2": _correlated,
}
DRAWS = {"normal": _normal, "skewed": _skewed}
FIGURES = ["At points", "Between", "Width", "Cost", "Skewed: at points", "Between"]


def run(options):
    tuned = dict(list(TUNED.items())[:1]) if options.quick else TUNED
    share = 0.0 if options.quick else 1.0
    for title, problems in [
        ("Stated noise, on 30 even points or a 7 × 7 grid", tuned),
        (
            "Stated noise, on truths that were set aside",
            {} if options.quick else SET_ASIDE,
        ),
    ]:
        if problems:
            rows = [
                [estimator, name, *_row(estimator, [problem], _stated, share)]
                for estimator in ESTIMATORS
                for name, problem in problems.items()
            ]
            yield Table(title, ["Fit", "Truth", *FIGURES], rows)
    rows = [
        [estimator, name, *_row(estimator, tuned.values(), noise, share / 3)]
        for estimator in (["Isotonic"] if options.quick else ESTIMATORS)
        for name, noise in NOISES.items()
        if (estimator, noise) != ("Assisted", _correlated)  # which it does not take
    ]
    title = "Other noise, averaged over the four truths of the first table"
    yield Table(title, ["Fit", "Noise", *FIGURES], rows)


def _row(estimator, problems, noise, share):
    normal, skewed = (
        np.mean([_figures(estimator, *p, noise, draw, share) for p in problems], axis=0)
        for draw in DRAWS.values()
    )
    return [*normal.tolist(), *skewed[:2].tolist()]


def _figures(estimator, X, truth, noise, draw, share):
    n_seeds = (48 if estimator == "Convex" else 120) // (1 if X.shape[1] == 1 else 4)
    results = []
    for seed in range(max(round(share * n_seeds), 1)):
        rng = np.random.default_rng([seed, *X.shape, int(100 * truth(X).sum())])
        errors, deviations, told = noise(X, draw, rng)
        rows, y = (
            X.repeat(errors.shape[1], axis=0),
            (truth(X)[:, None] + errors).ravel(),
        )
        between = rng.uniform(X.min(axis=0), X.max(axis=0), (100, X.shape[1]))
        queries = np.vstack([X, between])

        start = time.process_time()
        model = ESTIMATORS[estimator](truth).fit(rows, y, **told)
        fitted = time.process_time()
        lower, upper = model.predict_interval(queries).T
        cost = (time.process_time() - fitted) / (fitted - start)

        covered = (lower <= truth(queries)) & (truth(queries) <= upper)
        width = np.mean((upper - lower)[: len(X)]) / np.mean(2 * 1.96 * deviations)
        results.append(
            [covered[: len(X)].mean(), covered[len(X) :].mean(), width, cost]
        )
    return np.mean(results, axis=0)
