"""The loops give the same digits whether they are compiled or not."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_shape import IsotonicGLS
from sklearn_shape.numerics import _tiered
from tests.isotonic._reference import DESIGNS, random_covariance


def predictions(design):
    rng = np.random.default_rng(0)
    X = design(rng)
    y, queries = X.sum(axis=1) + 3 * rng.normal(size=len(X)), X[:5] + 0.3
    variances = rng.random(len(X)) * (np.arange(len(X)) > 0)
    return [
        IsotonicGLS().fit(X, y, **noise).predict(np.vstack([X, queries]))
        for noise in (
            {},
            {"noise_variance": variances},
            {"noise_covariance": random_covariance(rng, len(X))},
        )
    ]


def wide_staircase(rng):
    """More ranks than one word of bits holds."""
    return rng.random((150, 2))


@pytest.mark.parametrize(
    "design", [*DESIGNS.values(), wide_staircase], ids=[*DESIGNS, "wide"]
)
def test_the_interpreter_gives_the_compiled_fit(design, monkeypatch):
    monkeypatch.setattr(_tiered, "_seconds_left", 0.0)
    compiled = predictions(design)
    monkeypatch.setattr(_tiered, "_seconds_left", np.inf)
    monkeypatch.setattr(_tiered, "_MAX_ENTRIES", np.inf)
    assert_array_equal(predictions(design), compiled)


def test_the_fit_is_the_same_with_numba_disabled():
    code = (
        "import pickle, sys; from tests.isotonic.test_interpreted import *; "
        "pickle.dump([predictions(d) for d in DESIGNS.values()], sys.stdout.buffer)"
    )
    output = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        cwd=Path(__file__).parents[2],
    )
    for found, design in zip(pickle.loads(output), DESIGNS.values(), strict=True):
        assert_array_equal(found, predictions(design))
