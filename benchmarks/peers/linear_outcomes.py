"""Logistic, Poisson and quantile regression, by scikit-learn.

Text becomes indicators. A missing number becomes the median, with an indicator.
"""

import numpy as np
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, PoissonRegressor, QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks._outcomes import QUANTILES

GRID = [0.01, 1.0, 10.0, 100.0, 1000.0]  # the penalty on the summed loss


def every_setting(sample, queries, grid=GRID):
    """Return the predictions of each penalty."""
    numbers = make_pipeline(
        SimpleImputer(strategy="median", add_indicator=True), StandardScaler()
    )
    encoder = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    X, queries = encoder.fit_transform(sample.X), encoder.transform(queries)
    return np.array([_predict(sample, X, queries, penalty) for penalty in grid])


def _predict(sample, X, queries, penalty):
    y, alpha = sample.y, penalty / len(X)
    if sample.kind == "class":
        model = LogisticRegression(C=1 / penalty, solver="newton-cholesky")
        return model.fit(X, y).predict_proba(queries)[:, 1]
    if sample.kind == "count":
        model = PoissonRegressor(alpha=alpha, solver="newton-cholesky")
        return model.fit(X, y, sample_weight=sample.exposure).predict(queries)
    models = [
        QuantileRegressor(quantile=q, alpha=alpha, solver="highs-ipm")
        for q in QUANTILES
    ]
    return np.sort(np.transpose([m.fit(X, y).predict(queries) for m in models]))
