"""The spline: what its intervals cover, and how often it doubts a true shape.

X is uniform on the unit cube, and every column is declared rising unless the truth is
not. A coverage is the share of 200 new points at which the interval holds the truth,
averaged over 10 data sets.

In the first table the noise is normal, with a standard deviation of 0.25 of the
truth's; when unequal, that is multiplied by 0.2 + 1.6 x₁. The error is the mean square
over the truth's variance. In the second, 400 rows have the linear predictor
tanh(4x₁ − 2) + x₂² + x₁x₂ / 2 − 1, and an idle x₃. Exposures and trials run from 1 to
20. In the third, 150 rows have five columns, all declared rising, and the first convex.
"""

import warnings

import numpy as np
from scipy.special import expit

from benchmarks._harness import Table
from sklearn_shape import (
    ShapeContradictionWarning,
    ShapeSplineClassifier,
    ShapeSplineQuantileRegressor,
    ShapeSplineRegressor,
)

N_QUERIES = 200
# Each truth, with its numbers of columns and rows, and its directions.
TRUTHS = {
    "x / (0.2 + x)": (lambda x: x[0] / (0.2 + x[0]), 1, 60, True),
    "1 / (1.15 − x)": (lambda x: 1 / (1.15 - x[0]), 1, 150, True),
    "log(1 + 3x₁ + 5x₂)": (lambda x: np.log1p(3 * x[0] + 5 * x[1]), 2, 40, True),
    "tanh(3x₁ + 2x₂ − 2.5)": (
        lambda x: np.tanh(3 * x[0] + 2 * x[1] - 2.5),
        2,
        400,
        True,
    ),
    "(x₁ + ½)(x₂ + ½)(x₃ + ½)": (lambda x: np.prod(x + 0.5, axis=0), 3, 300, True),
    "x₁³ + x₂x₃ + cos 5x₄, and an idle x₅": (
        lambda x: x[0] ** 3 + x[1] * x[2] + np.cos(5 * x[3]),
        5,
        300,
        [True, True, True, None, None],
    ),
    "Kinked: max(x₁ + x₂ − 1, 0)": (
        lambda x: np.maximum(x[0] + x[1] - 1, 0),
        2,
        300,
        True,
    ),
    "Kinked: min(x₁, x₂, x₃)": (lambda x: x.min(axis=0), 3, 300, True),
}


def _frailty(rng, eta):
    return np.exp(eta) * rng.gamma(2, 1 / 2, len(eta))


def _beta(rng, eta):
    return rng.beta(8 * expit(eta), 8 * expit(-eta))


# Each outcome's family, its mean from η, and its draw from η and the weights.
OUTCOMES = {
    "Skewed noise": (
        "normal",
        np.positive,
        lambda rng, eta, w: eta + (rng.exponential(size=len(w)) - 1) / np.sqrt(w),
    ),
    "Skewed and unequal noise": (
        "normal",
        np.exp,
        lambda rng, eta, w: np.exp(eta) * rng.gamma(w / 2, 2 / w),
    ),
    "Poisson counts": (
        "poisson",
        np.exp,
        lambda rng, eta, w: rng.poisson(w * np.exp(eta)) / w,
    ),
    "Negative binomial counts": (
        "poisson",
        np.exp,
        lambda rng, eta, w: rng.poisson(w * _frailty(rng, eta)) / w,
    ),
    "Lognormal amounts": (
        "gamma",
        np.exp,
        lambda rng, eta, w: rng.lognormal(eta - 0.5 / w, 1 / np.sqrt(w)),
    ),
    "Amounts, mostly zero": (
        "tweedie",
        np.exp,
        lambda rng, eta, w: rng.gamma(rng.poisson(w * np.exp(eta) / 30), 30) / w,
    ),
    "Binomial shares": (
        "binomial",
        expit,
        lambda rng, eta, w: rng.binomial(w, expit(eta)) / w,
    ),
    "Beta-binomial shares": (
        "binomial",
        expit,
        lambda rng, eta, w: rng.binomial(w, _beta(rng, eta)) / w,
    ),
}
SHAPED_TRUTHS = {
    "Flat": lambda x: 0 * x[0],
    "A line and a step": lambda x: x[0] + (x[1] > 0.5),
    "A hinge and a product": lambda x: 4 * np.maximum(x[0] - 0.5, 0) + x[1] * x[2],
}


def run(options):
    n_seeds, part = (1, slice(1)) if options.quick else (10, slice(None))
    yield _means(list(TRUTHS)[part], n_seeds)
    n_rows, seeds = 60 if options.quick else 400, range(n_seeds)
    rows = [
        [name, *np.mean([_outcome(*OUTCOMES[name], n_rows, s) for s in seeds], axis=0)]
        for name in list(OUTCOMES)[part]
    ]
    for name, score in [("Two classes", _classes), ("Three quantiles", _quantiles)][
        part
    ]:
        rows.append([name, np.mean([score(n_rows, seed) for seed in seeds]), np.nan])
    header = ["Outcome", "95% for the mean", "90% for a new observation"]
    yield Table("Other outcomes", header, rows)

    n_fits = 1 if options.quick else 30
    rows = [
        [
            name,
            n_fits,
            *np.sum([_alarms(name, s) for s in range(n_fits)], axis=0).tolist(),
        ]
        for name in list(SHAPED_TRUTHS)[part]
    ]
    header = ["Truth", "Fits of each", "Normal", "Poisson", "Two classes"]
    yield Table("Warnings of a shape that is true", header, rows)


def _means(names, n_seeds):
    rows = []
    for name in names:
        equal, unequal = (
            np.mean(
                [_score(*TRUTHS[name], tilt, seed) for seed in range(n_seeds)], axis=0
            )
            for tilt in (0.0, 1.6)
        )
        rows.append([name, TRUTHS[name][2], *equal, *unequal])
    header = [
        "Truth",
        "Rows",
        "Coverage",
        "Error",
        "Coverage, unequal",
        "Error, unequal",
    ]
    return Table("95% intervals for the mean", header, rows)


def _score(truth, n_columns, n_rows, increasing, tilt, seed):
    rng = np.random.default_rng(seed)
    X, queries = rng.random((n_rows, n_columns)), rng.random((N_QUERIES, n_columns))
    means = truth(queries.T)
    deviations = 0.25 * means.std() * (1 + tilt * (X[:, 0] - 0.5))
    model = ShapeSplineRegressor(increasing=increasing)
    model.fit(X, rng.normal(truth(X.T), deviations))
    error = np.mean((model.predict(queries) - means) ** 2) / means.var()
    return _covered(model.predict_interval(queries), means), error


def _covered(intervals, truths):
    return np.mean((intervals[:, 0] <= truths) & (truths <= intervals[:, 1]))


def _rows(rng, n_rows):
    """Return X, the linear predictor and the weights."""
    x = rng.random((3, n_rows))
    eta = np.tanh(4 * x[0] - 2) + x[1] ** 2 + x[0] * x[1] / 2 - 1
    return x.T, eta, rng.integers(1, 21, n_rows)


def _outcome(family, mean, draw, n_rows, seed):
    rng = np.random.default_rng(seed)
    (X, eta, w), (queries, new_eta, new_w) = _rows(rng, n_rows), _rows(rng, N_QUERIES)
    model = ShapeSplineRegressor(family=family, increasing=True)
    model.fit(X, draw(rng, eta, w), w)
    new = model.predict_interval(queries, 0.9, kind="observation", sample_weight=new_w)
    return (
        _covered(model.predict_interval(queries), mean(new_eta)),
        _covered(new, draw(rng, new_eta, new_w)),
    )


def _classes(n_rows, seed):
    rng = np.random.default_rng(seed)
    (X, eta, _), (queries, new_eta, _) = _rows(rng, n_rows), _rows(rng, N_QUERIES)
    model = ShapeSplineClassifier(increasing=True).fit(
        X, rng.random(n_rows) < expit(eta)
    )
    return _covered(model.predict_interval(queries), expit(new_eta))


def _quantiles(n_rows, seed):
    rng, levels = np.random.default_rng(seed), np.array([0.1, 0.5, 0.9])
    (X, eta, _), (queries, new_eta, _) = _rows(rng, n_rows), _rows(rng, N_QUERIES)
    y = eta + (0.2 + X[:, 0]) * rng.exponential(size=n_rows)
    model = ShapeSplineQuantileRegressor(quantile=levels, increasing=True).fit(X, y)
    truths = new_eta[:, None] - (0.2 + queries[:, :1]) * np.log1p(-levels)
    return _covered(model.predict_interval(queries), truths)


def _alarms(name, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((150, 5))
    eta = SHAPED_TRUTHS[name](X.T)
    shape = {"increasing": True, "curvature": ["convex", *[None] * 4]}
    alarms = []
    for model, y in [
        (ShapeSplineRegressor(**shape), rng.normal(eta, 0.2)),
        (ShapeSplineRegressor(**shape, family="poisson"), rng.poisson(np.exp(eta))),
        (ShapeSplineClassifier(**shape), rng.random(150) < expit(eta - 1)),
    ]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(X, y)
        alarms.append(any(w.category is ShapeContradictionWarning for w in caught))
    return alarms
