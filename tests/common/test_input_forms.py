import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import PLUCKPolicy
from tests.common._estimators import (
    every_class,
    every_class_and_argument,
    fit_arguments,
    make,
    problem,
    response,
)


def columns(array):
    return {f"x{index}": column for index, column in enumerate(array.T)}


def in_pandas(dtype):
    def convert(array):
        if array.ndim > 2:
            return array
        table = pd.Series(array) if array.ndim == 1 else pd.DataFrame(columns(array))
        return table.astype(dtype).set_axis(range(len(array), 0, -1))

    return convert


def in_polars(array):
    if array.ndim > 2:
        return array
    return pl.Series(array) if array.ndim == 1 else pl.DataFrame(columns(array))


def read_only(array):
    copy = array.copy()
    copy.flags.writeable = False
    return copy


FORMS = {
    "lists": np.ndarray.tolist,
    "integers": lambda array: array.astype(np.int16),
    "float32": lambda array: array.astype(np.float32),
    "objects": lambda array: array.astype(object),
    "read-only": read_only,
    "column-major": np.asfortranarray,
    "strided": lambda array: np.repeat(array[::-1], 2, axis=0)[::-2],
    "pandas": in_pandas(float),
    "pandas, nullable": in_pandas("Int64"),
    "pandas, objects": in_pandas(object),
    "polars": in_polars,
}


def fit_and_predict(kind, X, y, arguments):
    return response(make(kind).fit(X, y, **arguments), X)


@every_class_and_argument
def test_every_form_of_input_gives_the_same_result(kind, argument):
    X, y = problem(make(kind))
    arguments = fit_arguments(X).get(argument, {})
    expected = fit_and_predict(kind, X, y, arguments)
    assert expected.dtype == np.float64
    for name, form in FORMS.items():
        converted = {key: form(value) for key, value in arguments.items()}
        found = fit_and_predict(kind, form(X), form(y), converted)
        assert found.dtype == np.float64, name
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=name)


@every_class
def test_booleans_count_as_numbers(kind):
    X, y = problem(make(kind))
    X, y = X > 1, y > np.mean(y)
    assert_allclose(
        fit_and_predict(kind, X, y, {}), fit_and_predict(kind, X * 1.0, y * 1.0, {})
    )


@every_class_and_argument
def test_a_model_neither_changes_nor_keeps_its_inputs(kind, argument):
    X, y = problem(make(kind))
    arguments = fit_arguments(X).get(argument, {})
    inputs = [X, y, *arguments.values()]
    copies = [array.copy() for array in inputs]
    model = make(kind).fit(X, y, **arguments)
    before = response(model, X)
    for array, copy in zip(inputs, copies, strict=True):
        assert_array_equal(array, copy)
        array[...] = -7
    assert_array_equal(response(model, copies[0]), before)


@every_class_and_argument
def test_the_order_of_rows_does_not_matter(kind, argument):
    if kind is PLUCKPolicy:
        pytest.skip("PLUCK projects its belief after each run, so order is part of it")
    X, y = problem(make(kind))
    arguments = fit_arguments(X).get(argument, {})
    order = np.random.default_rng(0).permutation(len(y))
    shuffled = {
        name: value[order][:, order] if name == "noise_covariance" else value[order]
        for name, value in arguments.items()
    }
    found = fit_and_predict(kind, X[order], y[order], shuffled)
    expected = fit_and_predict(kind, X, y, arguments)[order]
    assert_allclose(found, expected, atol=1e-5 * y.std())


@every_class_and_argument
def test_units_and_offsets_do_not_matter(kind, argument):
    X, y = problem(make(kind))
    arguments = fit_arguments(X).get(argument, {})
    x_scale, x_offset = np.array([1e6, 1e-5]), np.array([-3e9, 1e-2])
    y_scale, y_offset = (1, 0) if hasattr(kind, "predict_proba") else (1e-7, 1e-3)
    units = y_scale / np.append(1, x_scale)
    factors = {
        "sample_weight": 1,
        "noise_variance": y_scale**2,
        "noise_covariance": y_scale**2,
        "gradients": units[1:],
        "joint_covariance": np.outer(units, units),
    }
    rescaled = {name: value * factors[name] for name, value in arguments.items()}
    found = fit_and_predict(
        kind, X * x_scale + x_offset, y * y_scale + y_offset, rescaled
    )
    expected = fit_and_predict(kind, X, y, arguments)
    assert_allclose((found - y_offset) / y_scale, expected, atol=1e-5 * y.std())
