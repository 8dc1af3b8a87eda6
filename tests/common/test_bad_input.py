"""The same mistake gets the same message from every estimator, and loses nothing."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import is_classifier
from sklearn.utils import get_tags

import sklearn_shape as shape
from tests.common._estimators import every_class, fit_arguments, make, problem, takes


def put(value, *place):
    def spoil(array):
        spoiled = array.astype(object if isinstance(value, str) else float)
        spoiled[place] = value
        return spoiled

    return spoil


# The argument, how it is spoiled, and the whole start of the message.
MISTAKES = [
    ("X", put(np.nan, 3, 1), "X contains NaN, first in row 3."),
    ("X", put(-np.inf, 4, 0), "X contains infinity, first in row 4."),
    ("X", put("high", 0, 0), "X must hold real numbers: it holds text"),
    ("X", lambda X: X + 1j, "X must hold real numbers: Complex data not supported"),
    (
        "X",
        lambda X: [*X.tolist()[1:], [1]],
        "X must hold real numbers: its rows differ",
    ),
    (
        "X",
        lambda X: X[:, 0],
        "X must be a 2D array of rows and columns; got shape (36,)",
    ),
    ("X", lambda X: X[:0], "X has 0 sample(s)"),
    ("y", put(np.nan, 5), "y contains NaN, first in row 5."),
    ("y", put(np.inf, 5), "y contains infinity, first in row 5."),
    ("y", put("high", 0), "y must hold real numbers: it holds text"),
    (
        "y",
        lambda y: y[1:],
        "y must have shape (36,), one value for each row; got shape",
    ),
    ("y", lambda y: np.c_[y, y], "y must have shape (36,), one value for each row"),
    ("y", lambda y: None, "Fitting requires y to be passed"),
    ("sample_weight", put(-1, 2), "sample_weight contains a negative value, first in"),
    ("sample_weight", put(np.nan, 2), "sample_weight contains NaN, first in row 2."),
    ("sample_weight", np.zeros_like, "sample_weight is zero for every row"),
    ("sample_weight", lambda w: w[1:], "sample_weight must have shape (36,)"),
    (
        "noise_variance",
        put(-1, 2),
        "noise_variance contains a negative value, first in",
    ),
    ("noise_variance", put(np.inf, 2), "noise_variance contains infinity, first in"),
    ("noise_variance", np.diag, "noise_variance must have shape (36,)"),
    ("noise_covariance", put(0, 0, 1), "noise_covariance is not symmetric."),
    ("noise_covariance", put(-1, 0, 0), "noise_covariance has a negative variance"),
    (
        "noise_covariance",
        lambda c: c - 2,
        "noise_covariance is not positive semidefinite",
    ),
    ("noise_covariance", lambda c: c[:, 1:], "noise_covariance must be square"),
    ("noise_covariance", np.diag, "noise_covariance must have shape (36, 36)"),
    ("gradients", put(np.inf, 1, 1), "gradients contains infinity, first in row 1."),
    (
        "gradients",
        put("steep", 1, 1),
        "gradients must hold real numbers: it holds text",
    ),
    ("gradients", np.transpose, "gradients must have shape (36, 2)"),
    ("joint_covariance", put(0, 7, 0, 1), "joint_covariance[7] is not symmetric."),
    (
        "joint_covariance",
        put(0.01, 8, 0, 0),
        "joint_covariance[8] is not positive semi",
    ),
    ("joint_covariance", put(np.nan, 9, 0, 0), "joint_covariance contains NaN, first"),
    ("joint_covariance", lambda c: c[0], "joint_covariance must have shape (36, 3, 3)"),
]


def mistakes_for(model):
    takes_gaps = get_tags(model).input_tags.allow_nan
    return [
        m for m in MISTAKES if not (takes_gaps and m[2].startswith("X contains NaN"))
    ]


def fitted(kind):
    """Return a model with named columns, which a failed fit on an array must keep."""
    model = make(kind)
    X, y = problem(model)
    return model.fit(pd.DataFrame(X, columns=["a", "b"]), y), X, y


def assert_refused(model, method, message, **arguments):
    before = pickle.dumps(model)
    with pytest.raises(ValueError) as caught:  # noqa: PT011
        getattr(model, method)(**arguments)
    assert str(caught.value).startswith(message)
    assert pickle.dumps(model) == before


@every_class
def test_bad_data_are_named_and_leave_the_model_whole(kind):
    model, X, y = fitted(kind)
    unnamed = make(kind).fit(X, y)
    for name, spoil, message in mistakes_for(model):
        # A classifier's labels may be text.
        if not takes(kind, [name]) or (
            name == "y" and "text" in message and is_classifier(model)
        ):
            continue
        arguments = {"X": X, "y": y, **fit_arguments(X).get(name, {})}
        arguments[name] = spoil(arguments[name])
        assert_refused(model, "fit", message, **arguments)
        if hasattr(model, "partial_fit"):
            assert_refused(unnamed, "partial_fit", message, **arguments)


@every_class
def test_arguments_that_do_not_go_together_are_named(kind):
    model, X, y = fitted(kind)
    noise = {name: given[name] for name, given in fit_arguments(X).items()}
    for names, message in [
        (["noise_variance", "noise_covariance"], "Give at most one description"),
        (["noise_variance", "joint_covariance", "gradients"], "Give at most one"),
        (["joint_covariance"], "joint_covariance describes y and its gradient, but no"),
    ]:
        if takes(kind, names):
            assert_refused(
                model, "fit", message, X=X, y=y, **{n: noise[n] for n in names}
            )


@every_class
def test_bad_queries_are_named(kind):
    model = make(kind)
    X, y = problem(model)
    model.fit(X, y)
    narrow = f"X has 1 features, but {kind.__name__} is expecting 2 features as input"
    mistakes = [
        *(m for m in mistakes_for(model) if m[0] == "X"),
        ("X", lambda X: X[:, :1], narrow),
    ]
    for method in ["predict", "predict_gradient", "predict_proba", "transform"]:
        for _, spoil, message in mistakes if hasattr(model, method) else []:
            assert_refused(model, method, message, X=spoil(X))


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (shape.ConvexRegressor, "max_slope"),
        (shape.DiGARRegressor, "gradient_weight"),
        (shape.GESKRegressor, "step_size"),
        (shape.StochasticKrigingRegressor, "amplitude_slope"),
        (shape.StochasticKrigingRegressor, "length_scale"),
    ],
)
def test_a_number_for_each_column_is_read_alike_everywhere(kind, name):
    model, X, y = fitted(kind)
    table, slopes = pd.DataFrame(X, columns=["a", "b"]), fit_arguments(X)["gradients"]
    listed, named = (
        model.set_params(**{name: value}).fit(table, y, **slopes).predict(table)
        for value in ([0.5, 0.25], {"b": 0.25, "a": 0.5})
    )
    assert np.array_equal(listed, named)
    for value, message in [
        ([1, 1, 1], "has 3 entries, but X has 2 feature(s)."),
        ({"c": 1}, "names ['c'], but X's columns are ['a', 'b']."),
        ([1, np.nan], "must be a finite number"),
    ]:
        model.set_params(**{name: value})
        assert_refused(model, "fit", f"{name} {message}", X=table, y=y)


@every_class
def test_nonsense_for_any_parameter_is_named_and_leaves_the_model_whole(kind):
    model, X, y = fitted(kind)
    for name, default in model.get_params(deep=False).items():
        model.set_params(**{name: "nonsense"})
        assert_refused(model, "fit", name, X=X, y=y)
        model.set_params(**{name: default})
