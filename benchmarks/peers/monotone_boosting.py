"""Gradient boosting with monotone constraints, by scikit-learn and by LightGBM.

Each function returns the predictions of every setting in a grid, one row for each.
"""

from itertools import product

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks._outcomes import QUANTILES

RATE = 0.06
TREES = (30, 60, 120, 300)
# Whether effects multiply, the depth, and the fewest rows in a leaf.
GRID = list(product((False, True), (2, 5), (3, 20)))
SIZES = list(product((1, 2, 5), (3, 20)))  # the last two alone, with stumps too
_OBJECTIVES = {"class": "binary", "count": "poisson"}


def histogram_boosting(X, y, increasing, queries, grid=GRID):
    predictions = []
    for multiplies, depth, leaf in grid:
        model = HistGradientBoostingRegressor(
            loss="poisson" if multiplies else "squared_error",
            learning_rate=RATE,
            max_iter=TREES[-1],
            max_depth=depth,
            min_samples_leaf=leaf,
            monotonic_cst=signs(increasing),
            early_stopping=False,
        )
        stages = list(model.fit(X, y).staged_predict(queries))
        predictions += [stages[n - 1] for n in TREES]
    return np.array(predictions)


def light_gbm(X, y, increasing, queries, grid=GRID):
    predictions = []
    for multiplies, *sizes in grid:
        objective = "poisson" if multiplies else "regression"
        predictions += _stages(X, y, None, increasing, queries, *sizes, objective)
    return np.array(predictions)


def light_gbm_outcomes(sample, queries, grid=SIZES):
    """Predict probabilities, rates or quantiles. Its quantile loss takes no shape."""
    text = sample.X.select_dtypes(exclude="number").columns
    types = sample.X[text].astype("category").dtypes.to_dict()
    X, queries = sample.X.astype(types), queries.astype(types)
    increasing = [sample.increasing.get(name) for name in X.columns]
    predictions = []
    for sizes in grid:
        if sample.kind == "quantiles":
            task = X, sample.y, None, None, queries, *sizes, "quantile"
            levels = [_stages(*task, alpha=quantile) for quantile in QUANTILES]
            predictions += list(np.sort(np.stack(levels, axis=-1)))
        else:
            task = X, sample.y, sample.exposure, increasing, queries, *sizes
            predictions += _stages(*task, _OBJECTIVES[sample.kind])
    return np.array(predictions)


def signs(increasing):
    return [{True: 1, False: -1, None: 0}[way] for way in increasing]


def _stages(X, y, weights, increasing, queries, depth, leaf, objective, **settings):
    """Return LightGBM's predictions after each number of `TREES`."""
    import lightgbm

    settings |= {
        "objective": objective,
        "learning_rate": RATE,
        "max_depth": depth,
        "min_data_in_leaf": leaf,
        "min_data_in_bin": 1,
        "num_threads": 1,
        "verbose": -1,
    }
    if increasing is not None:
        settings["monotone_constraints"] = signs(increasing)
        settings["monotone_constraints_method"] = "advanced"
    data = lightgbm.Dataset(X, y, weight=weights)
    model = lightgbm.train(settings, data, TREES[-1])
    return [model.predict(queries, num_iteration=n) for n in TREES]
