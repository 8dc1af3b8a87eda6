"""Models of a raw table, in every state that a file must be able to hold."""

import datetime as dt

import numpy as np
import pandas as pd

import sklearn_shape as shape

TABLE = {
    "town": ["Århus", None, "Bern", "Bern"] * 10,
    "day": [dt.datetime(2024, 1, 1) + dt.timedelta(hours=7 * n) for n in range(40)],
    "wait": [dt.timedelta(minutes=n % 7) for n in range(40)],
    "size": [1.5, 2.5, None, 4.0, 0.5] * 8,
    "count": list(range(40)),
}


def build_models():
    """Return fitted models by name."""
    table = pd.DataFrame(TABLE)[["town", "day", "size"]]
    y = np.random.default_rng(0).poisson(1 + np.arange(40) / 5)
    rising = {"increasing": {"day": True}, "interactions": 0}
    splines = {
        "spline": shape.ShapeSplineRegressor(family="poisson", **rising),
        "quantiles": shape.ShapeSplineQuantileRegressor(quantile=[0.2, 0.8], **rising),
    }
    others = {
        "isotonic": shape.IsotonicGLS(),
        "convex": shape.ConvexRegressor(),
        "kriging": shape.StochasticKrigingRegressor(n_draws=0, random_state=0),
    }
    return {
        **{name: model.fit(table, y) for name, model in splines.items()},
        **{name: model.fit(table[["day"]], y) for name, model in others.items()},
        "classifier": shape.ShapeSplineClassifier(**rising).fit(table, y > 4),
    }


def says(model):
    """Return a model's predictions for some rows of `TABLE`."""
    rows = pd.DataFrame(TABLE)[list(model.feature_names_in_)][::7]
    return np.ravel(getattr(model, "predict_proba", model.predict)(rows))
