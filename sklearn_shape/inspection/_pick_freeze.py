"""The design from which SciPy estimates Sobol' indices (Saltelli and others, 2010).

It has two independent samples A and B, and for each free column a copy of A with that
column from B. Values on it have the shape (n_outputs, n_free + 2, n_base).
"""

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import SearchSpace
from sklearn_shape.inspection._fitted_function import FittedFunction
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces


def base_samples(space: SearchSpace, size: int, rng: np.random.Generator) -> FloatArray:
    """Return A and B, of shape (size, 2, n_features). Each half is itself even."""
    from scipy.stats import qmc

    unit = np.zeros((size, 2, len(space.low)))
    sequence = qmc.Sobol(2 * space.n_free, seed=rng).random(size)
    unit[:, :, space.is_free] = sequence.reshape(size, 2, -1)
    return space.from_unit(unit)


def design_rows(space: SearchSpace, samples: FloatArray) -> FloatArray:
    """Return the rows of A, of B, and of A with each free column in turn from B."""
    A, B = samples.swapaxes(0, 1)
    picked = np.eye(len(space.low), dtype=bool)[space.is_free]
    return np.concatenate([A, B, *np.where(picked[:, None], B, A)])


def evaluate(function: FittedFunction, samples: FloatArray) -> FloatArray:
    """Return the function's values on the design."""
    space, parts = function.space, []
    n_blocks = space.n_free + 2
    for piece in pieces(len(samples), n_blocks * len(space.low), MEMORY_ENTRIES):
        values = function.values(design_rows(space, samples[piece]))
        parts.append(values.reshape(len(values), n_blocks, -1))
    return np.concatenate(parts, axis=-1)


def estimate_indices(values: FloatArray) -> FloatArray:
    """Return the first-order and the total indices, of shape (2, n_outputs, n_free)."""
    from scipy import stats

    units = np.where(is_constant(values), np.inf, np.abs(values).max(axis=(1, 2)))
    scaled = values / units[:, None, None]
    # SciPy fails on one output of one column, so it gets the first output twice.
    A, B, *mixed = np.concatenate([scaled, scaled[:1]]).swapaxes(0, 1)
    blocks = {"f_A": A, "f_B": B, "f_AB": np.array(mixed)}
    found = stats.sobol_indices(func=blocks, n=A.shape[1])
    indices = np.reshape([found.first_order, found.total_order], (2, len(A), -1))
    return indices[:, :-1]


def is_constant(values: FloatArray) -> BoolArray:
    """Tell which outputs vary by rounding alone."""
    rounding = 64 * np.spacing(np.abs(values).max(axis=(1, 2)))
    return np.ptp(values, axis=(1, 2)) <= rounding
