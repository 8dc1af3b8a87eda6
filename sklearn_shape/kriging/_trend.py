"""The trend: functions whose coefficients have a flat prior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Scaling, as_float_array
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.numerics import monomials

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
# In the unit cube. A shorter quotient is taken as the slope at its midpoint.
_STEP = 1e-5


@stored("kriging.formula")
@dataclass(frozen=True)
class Formula:
    """A user's basis functions of X, as functions of the standardised points."""

    function: Callable[[FloatArray], Any]
    x_scaling: Scaling
    box: FloatArray  # (2, n_features): the design's least and greatest X

    def values(self, points: FloatArray) -> FloatArray:
        """Return the (n, p) basis."""
        return self._call(points)[0]

    def slopes(self, points: FloatArray, directions: FloatArray) -> FloatArray:
        """Return the basis's slope at each point, along its direction."""
        basis, jacobian = self._call(points)
        if jacobian is not None:
            return np.einsum("npd,nd->np", jacobian, directions * self.x_scaling.scale)
        # Of second order, and inward: the formula may end where the design does.
        steps = np.where((points * directions).sum(axis=1) > 0, -_STEP, _STEP)[:, None]
        near, far = (self.values(points + n * steps * directions) for n in (1, 2))
        return (4 * (near - basis) - (far - basis)) / (2 * steps)

    def _call(self, points: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        X = self.x_scaling.invert(points)
        # Rounding must not carry a design point out of the formula's domain.
        inside = np.clip(X, *self.box)
        X = np.where(np.abs(X - inside) < 1e-12 * self.x_scaling.scale, inside, X)
        output = self.function(X)
        is_pair = isinstance(output, tuple) and len(output) == 2
        basis = as_float_array(output[0] if is_pair else output, "trend's basis")
        if basis.ndim not in (1, 2) or len(basis) != len(X):
            raise ValueError(
                f"trend must return a basis with a row for each of the {len(X)} rows "
                f"that it is given; got shape {basis.shape}."
            )
        if not is_pair:
            return basis.reshape(len(X), -1), None
        jacobian = as_float_array(output[1], "trend's Jacobian")
        if jacobian.shape != (*basis.shape, X.shape[1]):
            raise ValueError(
                f"trend's Jacobian must have shape {(*basis.shape, X.shape[1])}, a "
                f"gradient for each entry of its basis; got shape {jacobian.shape}."
            )
        return basis.reshape(len(X), -1), jacobian.reshape(len(X), -1, X.shape[1])


@stored("kriging.trend")
@dataclass(frozen=True)
class Trend:
    """Combinations of the monomials up to `degree`, and of a formula's functions.

    Attributes
    ----------
    degree : int
    formula : Formula or None
    combinations : ndarray of shape (n_functions, n_terms) or None
        None keeps every function as it is.
    """

    degree: int
    formula: Formula | None = None
    combinations: FloatArray | None = None

    def identified_by(self, functionals: Functionals) -> Trend:
        """Keep the combinations that the functionals can estimate."""
        if self.degree == 0 and self.formula is None:
            return self
        functions = self.functions(functionals)
        scale = np.ones(functions.shape[1])
        if self.formula is not None:  # whose functions come in any units
            largest = np.abs(functions).max(axis=0)
            scale = np.where(largest > 0, largest, 1.0)
        _, sizes, axes = np.linalg.svd(functions / scale, full_matrices=False)
        return replace(self, combinations=(axes[sizes > 1e-8 * sizes[0]] / scale).T)

    def basis(self, functionals: Functionals) -> FloatArray:
        """Apply the functionals to each term."""
        functions = self.functions(functionals)
        return functions if self.combinations is None else functions @ self.combinations

    def functions(self, functionals: Functionals) -> FloatArray:
        """Apply the functionals to each function."""
        points, directions, is_value = (
            functionals.points,
            functionals.directions,
            functionals.is_value,
        )
        # A quadratic's difference quotient is its slope at the midpoint.
        middles = points + 0.5 * functionals.steps[:, None] * directions
        columns = is_value[:, None].astype(float)
        if self.degree > 0:
            terms = monomials(points.shape[1], self.degree)
            basis = terms.evaluate(middles)
            columns = basis * columns
            for column in np.flatnonzero(directions.any(axis=0)).tolist():
                columns += directions[:, [column]] * terms.partial(basis, column)
        if self.formula is None:
            return columns

        own = self.formula.values(points).copy()
        if (rows := np.flatnonzero(functionals.steps > _STEP)).size:
            steps = functionals.steps[rows, None]
            far = self.formula.values(points[rows] + steps * directions[rows])
            own[rows] = (far - own[rows]) / steps
        if (rows := np.flatnonzero(~is_value & (functionals.steps <= _STEP))).size:
            own[rows] = self.formula.slopes(middles[rows], directions[rows])
        return np.hstack([columns, own])
