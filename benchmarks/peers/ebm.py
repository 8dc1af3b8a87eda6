"""Explainable boosting machines with monotone constraints, by interpret."""

import warnings

import numpy as np

from benchmarks.peers.monotone_boosting import signs

# No pairs; coarser terms too; its defaults. Three bags cost a fifth of its 14.
GRID = [
    {"outer_bags": 3, "interactions": 0},
    {"outer_bags": 3, "interactions": 0, "max_bins": 32, "min_samples_leaf": 20},
    {"outer_bags": 3},
]


def default_classifier(X, y, increasing):
    """Fit the classifier with its defaults, on one core."""
    from interpret.glassbox import ExplainableBoostingClassifier

    return _fit(ExplainableBoostingClassifier, X, y, increasing)


def every_setting(sample, queries, grid=GRID):
    """Return the probabilities or the rates of each setting. It has no quantiles."""
    from interpret.glassbox import (
        ExplainableBoostingClassifier,
        ExplainableBoostingRegressor,
    )

    if sample.kind == "class":
        data = sample.X, sample.y, sample.increasing
        models = [_fit(ExplainableBoostingClassifier, *data, **s) for s in grid]
        return np.array([model.predict_proba(queries)[:, 1] for model in models])
    counts, offsets = sample.y * sample.exposure, np.log(sample.exposure)
    data = sample.X, counts, sample.increasing, offsets
    models = [
        _fit(ExplainableBoostingRegressor, *data, objective="poisson_deviance", **s)
        for s in grid
    ]
    return np.array([model.predict(queries) for model in models])


def _fit(estimator, X, y, increasing, offsets=None, **settings):
    if isinstance(increasing, dict):
        increasing = [increasing.get(name) for name in X.columns]
    model = estimator(monotone_constraints=signs(increasing), n_jobs=1, **settings)
    # It warns that its plots leave out missing cells, and that pairs may break a shape.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model.fit(X, y, init_score=offsets)
