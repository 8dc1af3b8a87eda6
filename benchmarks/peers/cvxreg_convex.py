"""Convex regression by the cvxreg package, on a free solver."""

from cvxreg.models import CR


def fit(X, y):
    """Return the fitted values."""
    return CR(solver="scs").fit(X, y).predict(X)
