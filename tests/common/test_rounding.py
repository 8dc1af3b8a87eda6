"""Seeded properties of every surface: rounding, row order, units and offsets."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import is_regressor

from tests.common._estimators import CLASSES, make, takes

SURFACES = [
    kind
    for kind in CLASSES
    if is_regressor(make(kind)) and not hasattr(kind, "recommend")
]
every_surface = pytest.mark.parametrize("kind", SURFACES, ids=lambda k: k.__name__)
every_design = pytest.mark.parametrize("layout", ["grid", "scattered", "unreplicated"])


def experiment(kind, layout):
    """Return runs with shared noise, all that `kind` takes of them, and queries."""
    rng = np.random.default_rng(list(layout.encode()))
    if layout == "grid":
        points = np.indices((4, 3)).reshape(2, -1).T / 10 - [0.1, -0.7]
    else:
        points = rng.random((12, 2)) / 3
    n_runs = 1 if layout == "unreplicated" else 4
    X = np.tile(points, (n_runs, 1))
    labels = np.arange(len(X)) // (len(X) // 4)
    noise = 0.1 * (rng.normal(size=(len(X), 3)) + rng.normal(size=(4, 3))[labels])
    y = 10 * np.square(X + 0.2).sum(axis=1) + noise[:, 0]
    given = {"gradients": 20 * (X + 0.2) + 5 * noise[:, 1:], "replication": labels}
    given = {name: value for name, value in given.items() if takes(kind, [name])}
    return X, y, given, np.vstack([points, rng.dirichlet(np.ones(12), 8) @ points])


def disturbed(X, seed, dtype=np.float64, units=3):
    """Move each entry by up to `units` in its last place."""
    X = X.astype(dtype)
    steps = np.random.default_rng(seed).integers(-units, units + 1, X.shape)
    return X + np.spacing(X) * steps.astype(dtype)


def assert_same(found, expected, tolerance=1e-5):
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.ptp(expected))


@every_design
@every_surface
def test_rounding_row_order_and_units_leave_predictions_alone(kind, layout):
    X, y, given, queries = experiment(kind, layout)
    expected = make(kind).fit(X, y, **given).predict(queries)

    model = make(kind).fit(disturbed(X, 0), y, **given)
    assert_same(model.predict(disturbed(queries, 1)), expected)
    assert_same(model.predict(queries.astype(np.float32)), expected)

    model = make(kind).fit(disturbed(X, 2, np.float32, units=2), y, **given)
    assert_same(model.predict(disturbed(queries, 3, np.float32, 1)), expected, 1e-3)

    order = np.random.default_rng(4).permutation(len(y))
    shuffled = {name: value[order] for name, value in given.items()}
    assert_same(
        make(kind).fit(X[order], y[order], **shuffled).predict(queries), expected
    )

    scale, offset = np.array([3e5, 7e-4]), np.array([-2e8, 0.3])
    if "gradients" in given:
        given["gradients"] = given["gradients"] * 1e-3 / scale
    model = make(kind).fit(disturbed(X * scale + offset, 5), 1e-3 * y - 4, **given)
    assert_same((model.predict(queries * scale + offset) + 4) * 1e3, expected)


@pytest.mark.parametrize(
    ("level", "twin"),
    [(0.3, 0.1 + 0.2), (0.3, float(np.float32(0.3))), (-300.3, -100.1 * 3)],
)
@every_surface
def test_a_column_that_is_constant_but_for_rounding_is_constant(kind, level, twin):
    X, y = np.column_stack([range(4), [level] * 4]), [0, 1.2, 2, 3.1]
    expected = make(kind).fit(X, y).predict([[1, level]])
    X[1, 1] = twin
    found = make(kind).fit(X, y).predict(np.float32([[1, level]]))
    assert_allclose(found, expected, atol=1e-9)
    assert_allclose(found, 1.1, atol=0.15)


@pytest.mark.parametrize(
    ("x", "twin"),
    [([0.1, 0.2, 0.3, 0.3], 0.1 + 0.2), ([-0.2, -0.1, 0, 0], 0.1 + 0.2 - 0.3)],
)
@every_surface
def test_points_that_differ_by_rounding_are_replications(kind, x, twin):
    X, y = np.array(x)[:, None], [1.0, 1.5, 3.0, 4.0]
    queries = X[-1] + [[0.0], [0.01]]
    expected = make(kind).fit(X, y).predict(queries)
    X[-1] = twin
    assert_allclose(make(kind).fit(X, y).predict(queries), expected)


@pytest.mark.parametrize(("start", "step"), [(1.7e9, 1e-3), (1.7e15, 1.0)])
@every_surface
def test_timestamps_stay_apart(kind, start, step):
    ticks = np.arange(8.0)[:, None]
    y = ticks[:, 0] ** 2 + 0.3 * (-1) ** np.arange(8)
    expected = make(kind).fit(ticks, y).predict(ticks)
    times = start + step * ticks
    assert_same(make(kind).fit(times, y).predict(times), expected, 1e-3)


@pytest.mark.parametrize("library", [pd, pl])
@every_surface
def test_each_column_of_a_frame_has_its_own_precision(kind, library):
    single = np.float32([0.3, 0.3, 0.3, 0.3, 0.3])
    single[1] = np.nextafter(single[1], np.float32(1))
    times, y = 1.7e9 + 1e-3 * np.arange(5), [0, 1.2, 2, 3.1, 4.4]
    found, expected = (
        make(kind).fit(table, y).predict(table)
        for column in (single, np.full(5, 0.3))
        for table in [library.DataFrame({"time": times, "level": column})]
    )
    assert_allclose(found, expected, atol=1e-9)
    assert np.ptp(found) > 3


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (np.arange(10.0), 10.0 ** np.arange(10)),
        (np.array([0, 1, 1 + 1e-8, 2, 3]), np.array([0, 1, 2, 3, 5.0])),
        (np.arange(5.0), np.array([0, 3, 1, 4, 2.0])),
    ],
    ids=["nine decades", "1e-8 apart", "no shape"],
)
@pytest.mark.parametrize("kind", [k for k in SURFACES if takes(k, ["noise_variance"])])
def test_an_exact_row_is_met_or_the_fit_says_that_it_is_not(kind, x, y):
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = make(kind).fit(x[:, None], y, noise_variance=0)
    except ValueError as refusal:
        assert "exact" in str(refusal) or "zero" in str(refusal)  # noqa: PT017
        return
    is_met = np.allclose(model.predict(x[:, None]), y, rtol=2e-3, atol=1e-3)
    assert is_met or any("is missed by" in str(w.message) for w in caught)
