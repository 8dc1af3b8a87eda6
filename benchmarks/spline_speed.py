"""The spline: speed and memory.

X is uniform on the unit cube. The truth is x₁x₂ + √x₃ + (x₄ + x₅ + x₆)² / 4 + sin 5x₇.
The regressor's noise is normal with a standard deviation of 0.3, and the classifier's
log odds are the truth less 1.7. The first six columns are declared rising, and the
others are free. A column of levels adds normal effects of deviation 0.5.

A time is a whole ``fit``, and a prediction at 1,000 new points. We and EBM use the
defaults, with pairs. pyGAM runs ``gridsearch`` with its defaults, and has no pairs.
LightGBM grows 300 trees of depth 2 and of depth 5; it is timed on both, and scored on
the best of 8 stages. The error is the root mean square against the true mean or
probability. Memory is the peak of the whole process.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks._harness import Table, measure
from benchmarks._outcomes import Sample
from benchmarks.peers import ebm, monotone_boosting, pygam_spline
from sklearn_shape import ShapeSplineClassifier, ShapeSplineRegressor


def run(options):
    size = 60 if options.quick else 3000
    yield _beside_peers(
        f"The regressor on {size:,} rows and 8 columns",
        {"Ours": _ours, "pyGAM": pygam_spline.predict, "LightGBM": _light_gbm},
        (size, 8, False),
        options,
    )
    yield _beside_peers(
        f"The classifier on {size:,} rows and 13 columns",
        {"Ours": _our_classes, "EBM": _ebm, "LightGBM": _light_gbm_classes},
        (size, 13, True),
        options,
    )
    cases = {
        "Regressor, 100,000 × 10": (_ours, 100_000, 10, False),
        "Classifier, 100,000 × 10": (_our_classes, 100_000, 10, True),
        "Classifier, 1,000,000 × 10": (_our_classes, 1_000_000, 10, True),
        "Regressor, 100,000 × 10 and 20,000 levels": (
            _ours,
            100_000,
            10,
            False,
            20_000,
        ),
    }
    if options.quick:
        cases = {"Regressor, 200 × 7 and 40 levels": (_ours, 200, 7, False, 40)}
    fits = {
        name: measure(_error, *case, time_limit=900) for name, case in cases.items()
    }
    yield Table(
        "Many rows and many levels",
        ["Fit", "Seconds", "GB", "Error"],
        [[name, fit.seconds, fit.memory_gb, fit.value] for name, fit in fits.items()],
    )


def _beside_peers(title, methods, problem, options):
    fits = {
        name: measure(
            _error,
            fit,
            *problem,
            warm_up=None if options.quick else (fit, 100, *problem[1:]),
        )
        for name, fit in list(methods.items())[: 1 if options.quick else None]
    }
    rows = [
        [name, fit.seconds, fit.seconds / fits["Ours"].seconds, fit.value]
        for name, fit in fits.items()
    ]
    return Table(title, ["Method", "Seconds", "Over ours", "Error"], rows)


def _truth(X):
    x = X.T
    return x[0] * x[1] + np.sqrt(x[2]) + x[3:6].sum(axis=0) ** 2 / 4 + np.sin(5 * x[6])


def _error(fit, n_rows, n_columns, has_classes, n_levels=0):
    rng = np.random.default_rng(0)
    X = rng.random((n_rows + 1000, n_columns))
    means = _truth(X)
    if n_levels:
        levels = rng.permutation(len(X)) % n_levels
        X, means = (
            np.column_stack([X, levels]),
            means + rng.normal(0, 0.5, n_levels)[levels],
        )
    if has_classes:
        means = expit(means - 1.7)
    y = rng.random(len(X)) < means if has_classes else rng.normal(means, 0.3)
    increasing = [True if j < 6 else None for j in range(X.shape[1])]
    settings = {"categorical_features": [n_columns]} if n_levels else {}
    predicted = fit(X[:n_rows], y[:n_rows], increasing, X[n_rows:], **settings)
    return float(np.sqrt(np.mean((predicted - means[n_rows:]) ** 2, axis=-1)).min())


def _ours(X, y, increasing, queries, **settings):
    model = ShapeSplineRegressor(increasing=increasing, **settings)
    return model.fit(X, y).predict(queries)


def _our_classes(X, y, increasing, queries):
    model = ShapeSplineClassifier(increasing=increasing)
    return model.fit(X, y).predict_proba(queries)[:, 1]


def _ebm(X, y, increasing, queries):
    return ebm.default_classifier(X, y, increasing).predict_proba(queries)[:, 1]


def _light_gbm(X, y, increasing, queries):
    grid = [(False, 2, 20), (False, 5, 20)]
    return monotone_boosting.light_gbm(X, y, increasing, queries, grid)


def _light_gbm_classes(X, y, increasing, queries):
    sample = Sample("class", pd.DataFrame(X), y, None, dict(enumerate(increasing)))
    return monotone_boosting.light_gbm_outcomes(
        sample, pd.DataFrame(queries), [(2, 20), (5, 20)]
    )
