import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from sklearn_shape import SampleCovariance
from tests.common._estimators import (
    CLASSES,
    every_class,
    every_class_and_argument,
    fit_arguments,
    make,
    problem,
    response,
)


@parametrize_with_checks([make(kind) for kind in CLASSES])
def test_estimator_checks(estimator, check):
    # That check then merges three classes into two differently on its two sides.
    is_faulty = sklearn.__version__.startswith("1.6.") and is_classifier(estimator)
    if is_faulty and "check_sample_weight_equivalence" in repr(check):
        pytest.skip("scikit-learn 1.6 compares fits of different labels")
    check(estimator)


@every_class
def test_column_names_are_checked(kind):
    check_dataframe_column_names_consistency(kind.__name__, make(kind))


@pytest.mark.parametrize("routing", [False, True])
@every_class_and_argument
def test_a_search_over_a_pipeline_gives_each_fold_its_rows(kind, argument, routing):
    estimator = make(kind)
    X, y = problem(estimator)
    arguments = fit_arguments(X).get(argument, {})
    if "noise_covariance" in arguments:
        arguments["noise_covariance"] = SampleCovariance(arguments["noise_covariance"])
    folds = list(KFold(2).split(X))

    def score(model, X, y):
        return -np.mean((response(model, X) - y) ** 2)

    with config_context(enable_metadata_routing=routing):
        step = clone(estimator)
        if routing and argument == "sample_weight":
            step.set_fit_request(sample_weight=True)
        pipeline = Pipeline([("copy", FunctionTransformer()), ("model", step)])
        prefix = "" if routing else "model__"
        search = GridSearchCV(pipeline, {}, cv=folds, scoring=score, refit=False)
        search.fit(X, y, **{prefix + name: value for name, value in arguments.items()})

    train, test = folds[1]
    estimator.fit(X[train], y[train], **{k: v[train] for k, v in arguments.items()})
    expected = score(estimator, X[test], y[test])
    assert_allclose(search.cv_results_["split1_test_score"], expected)
