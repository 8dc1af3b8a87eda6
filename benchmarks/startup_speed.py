"""Import and first fit.

Every figure is the CPU time of a new Python process, or of one step in it. Imports
alternate, and the least of several counts. A first use is a fit on a small problem and
a prediction or suggestion, with an empty numba cache and then with the cache that this
left behind. Both include importing numba.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile

import sklearn_shape
from benchmarks._harness import Table

# The estimator, the number of columns, further arguments of fit, and the points.
USES = [
    ("IsotonicGLS()", 1, ""),
    ("ShapeSplineRegressor(increasing=True)", 2, ""),
    ("IsotonicGLS()", 2, ""),
    ("IsotonicGLS()", 3, ""),
    ("IsotonicGLS()", 3, "", 300),  # Smaller fits are interpreted.
    ("IsotonicGLS()", 3, "noise_covariance=covariance"),
    ("ConvexRegressor()", 1, ""),
    ("ConvexRegressor()", 2, ""),
    ("ConvexRegressor()", 2, "gradients=gradients"),
    ("ConvexRegressor()", 2, "", 600),  # Large fits have loops of their own.
    ("DiGARRegressor()", 2, "gradients=gradients"),
    (
        "ChainRuleRegressor(StandardScaler(), DiGARRegressor())",
        2,
        "gradients=gradients",
    ),
    ("ApproximationAssistedRegressor()", 2, ""),
    ("StochasticKrigingRegressor()", 2, "gradients=gradients"),
    ("KnowledgeGradientPolicy()", 1, ""),
    ("PLUCKPolicy()", 1, ""),
    ("OCBAPolicy()", 1, ""),
    ("BayesianLogisticClassifier()", 1, ""),
    ("PricingPolicy()", 1, ""),
]
IMPORT = """
import time
start = time.process_time()
import {module}
print(time.process_time() - start)
"""
FIRST_USE = """
import json, pathlib, os, time
import numpy as np
from sklearn.base import is_classifier
from sklearn.preprocessing import StandardScaler
from sklearn_shape import *

rng = np.random.default_rng(0)
X = np.tile(rng.random(({points}, {columns})), (3, 1))
y, gradients = (X**2).sum(axis=1) + 0.1 * rng.normal(size=len(X)), 2 * X
covariance = np.eye(len(X)) + 0.5
model = {estimator}
y = y < y.mean() if is_classifier(model) else y
start = time.process_time()
model.fit(X, y, {arguments}).predict(X)
if type(model).__name__.endswith("Policy"):
    model.suggest()
seconds = time.process_time() - start
cache = pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc")
print(json.dumps([seconds, sorted(file.stat().st_mtime_ns for file in cache)]))
"""


def run(options):
    # As pip does on installing, and has done for scikit-learn.
    compileall.compile_dir(sklearn_shape.__path__[0], quiet=1)
    modules = ("sklearn_shape", "sklearn.linear_model")
    times = [
        [_python(IMPORT.format(module=module)) for module in modules]
        for _ in range(1 if options.quick else 7)
    ]
    ours, theirs = map(min, zip(*times, strict=True))
    yield Table(
        "Import",
        [
            "``sklearn_shape`` (s)",
            "``sklearn.linear_model`` (s)",
            "Ratio",
        ],
        [[ours, theirs, ours / theirs]],
    )
    yield Table(
        "First use",
        [
            "Estimator",
            "Points",
            "Columns",
            "Given",
            "Compiling (s)",
            "Cached (s)",
            "Compiled again",
        ],
        [_first_use(*use) for use in (USES[:1] if options.quick else USES)],
    )


def _first_use(estimator, columns, arguments, points=20):
    code = FIRST_USE.format(
        estimator=estimator, columns=columns, arguments=arguments, points=points
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, compiled = _python(code, NUMBA_CACHE_DIR=cache)
        warm, compiled_since = _python(code, NUMBA_CACHE_DIR=cache)
    name, given = estimator.partition("(")[0], arguments.partition("=")[0] or None
    return [
        name,
        points,
        columns,
        given,
        cold,
        warm,
        "no" if compiled == compiled_since else "yes",
    ]


def _python(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return json.loads(subprocess.check_output(command, env=environment, timeout=300))
