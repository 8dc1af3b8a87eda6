"""Leave out gradients that plainly disagree with the responses that they come with.

A polynomial is fitted to the responses alone, and a polynomial to each column of the
gradients alone. Projecting the first one's slope on the second gives a *factor*, which
is 1 if they agree. Curvature between the design points, a poor polynomial and noise
all move the factor too, so each of them widens the tolerance, and a design that could
hide them is not judged at all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special
from sklearn.base import BaseEstimator

from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import Observations, Scaling, fitted_names, pool_ties
from sklearn_shape.noise._scatter import component_means, replication_scatter
from sklearn_shape.numerics import component_units, count_terms, monomials, outer

# Larger data are sampled, which bounds the cost.
_MAX_ROWS = 10_000
_MAX_POINTS = 1000
_MAX_CURVED_TERMS = 70
_MAX_DEGREE = 6

_MIN_RATIO = 1.5  # a factor between its inverse and this is no plain contradiction
_FALSE_ALARM = 1e-6  # the chance that noise in y alone explains the factor
_SCATTER_MARGIN = 1.25  # times the part of the gradients that their fit misses
_MISFIT_MARGIN = 4.0  # times the harm that the polynomial's lack of fit could do
_MIN_MISFIT = 0.025  # the lack of fit that is always assumed, as a share of y's spread
_SHARED_NOISE_MARGIN = 5.0  # standard deviations of an error common to all points
_MAX_GAP = 0.3  # the share of a column's range that may lie between two points
_MAX_INFLATION = 8.0  # of a slope's variance, by columns that move with its own


class GradientContradictionWarning(UserWarning):
    """The gradients passed to ``fit`` do not match the way that y changes with X.

    The usual cause is a transformer in a ``Pipeline``, which changes X but not the
    gradients; :class:`ChainRuleRegressor` changes both. Others are a wrong sign,
    columns in another order, and a gradient estimator that misses a term or a jump.
    The warning names the columns, and the fit goes on without their slopes.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_shape import GradientContradictionWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", GradientContradictionWarning)
    """


@dataclass(frozen=True)
class _Sample:
    """Distinct points, with X and y standardised and the gradients to match."""

    points: FloatArray  # (m, d)
    y: FloatArray  # (m,)
    gradients: FloatArray  # (m, d)
    variances: FloatArray  # (d+1,): the known noise of a typical point, else 0


@dataclass(frozen=True)
class _Fit:
    """A least-squares fit."""

    inverse_gram: FloatArray
    fitted: FloatArray
    left_out: FloatArray  # each point's error were it left out: outliers count in full


def drop_contradicted_gradients(
    estimator: BaseEstimator, data: Observations
) -> Observations:
    """Warn of the columns of gradients that plainly contradict y, and leave them out.

    `estimator` supplies the names of the columns, if it has any.
    """
    # Common random numbers tilt the values and shift the gradients at all points at
    # once, by amounts that `noise_covariance` does not describe.
    if data.gradients is None or data.noise_covariance is not None:
        return data
    sample = _draw_sample(data)
    factors: dict[int, float] = {}
    for degree in _degrees(*sample.points.shape):
        factors = dict(_find_contradictions(sample, degree)) | factors
    findings = {
        column: f"y changes {factor:.3g} times as fast as they say"
        for column, factor in sorted(factors.items())
    }
    return drop_gradients(estimator, data, findings)


def drop_gradients(
    estimator: BaseEstimator, data: Observations, findings: dict[int, str]
) -> Observations:
    """Leave out some columns of the gradients, with a warning of what each showed."""
    if not findings:
        return data
    assert data.gradients is not None
    names = fitted_names(estimator)
    evidence = "; ".join(
        f"along column {repr(names[column]) if names else column} of X, {finding}"
        for column, finding in findings.items()
    )
    warn(
        f"The gradients contradict y: {evidence}. The fit leaves these slopes out. If "
        "a Pipeline transforms X, use ChainRuleRegressor, which transforms the "
        "gradients too. Otherwise check their sign, units and column order, and "
        "whether their estimator misses a term or a jump.",
        GradientContradictionWarning,
    )
    is_kept = ~np.isin(np.arange(data.gradients.shape[1]), list(findings))
    joint = data.joint_covariance
    if not is_kept.any():
        variance = data.noise_variance if joint is None else joint[:, 0, 0]
        return replace(
            data, gradients=None, joint_covariance=None, noise_variance=variance
        )
    return replace(
        data,
        gradients=np.where(is_kept, data.gradients, np.nan),
        joint_covariance=None
        if joint is None
        else joint * outer(np.append(True, is_kept)),
    )


def _draw_sample(data: Observations) -> _Sample:
    rng = np.random.default_rng(0)
    if len(data.y) > _MAX_ROWS:
        chosen = np.zeros(len(data.y), dtype=bool)
        chosen[rng.choice(len(chosen), _MAX_ROWS, replace=False)] = True
        data = data.subset(chosen)
    plain = data.without_noise()
    design = pool_ties(plain)
    means = component_means(design)
    x_units, y_units = Scaling.standard(design.points), Scaling.standard(design.y)
    units = component_units(x_units.scale, y_units.scale)

    n_rows, n_points = len(data.y), len(means)
    variances = np.zeros(len(units))
    if (scatter := replication_scatter(plain, design)) is not None:
        variances = np.nan_to_num(np.diag(scatter.pooled_covariance())) / units / units
    if data.joint_covariance is not None:
        variances = np.diag(data.joint_covariance.mean(axis=0)) / units / units
    elif data.noise_variance is not None:
        variances[0] = data.noise_variance.mean() / units[0] / units[0]

    kept = rng.permutation(n_points)[:_MAX_POINTS]
    return _Sample(
        x_units.apply(design.points[kept]),
        y_units.apply(design.y[kept]),
        means[kept, 1:] / units[1:],
        variances * n_points / n_rows,
    )


def _degrees(n_points: int, n_features: int) -> list[int]:
    """Choose a plane, a quadratic, and the richest polynomial that the data allow."""
    if n_points < 1.5 * (n_features + 1) + 2:
        return []
    budget = min(n_points // 3, _MAX_CURVED_TERMS)
    curved = [
        degree
        for degree in range(2, _MAX_DEGREE + 1)
        if count_terms(n_features, degree) <= budget
    ]
    return sorted({1, *curved[:1], *curved[-1:]})


def _find_contradictions(sample: _Sample, degree: int) -> Iterator[tuple[int, float]]:
    """Yield each column whose factor cannot be 1, with that factor."""
    n_points, n_features = sample.points.shape
    terms = monomials(n_features, degree)
    basis = terms.evaluate(sample.points)
    values = _fit(basis, sample.y)
    residuals = sample.y - values.fitted
    errors = np.maximum(
        np.abs(values.left_out), np.sqrt(max(residuals.var(), sample.variances[0]))
    )
    quantile = -special.stdtrit(n_points - terms.n_terms, _FALSE_ALARM / 2)
    inflation = n_points * np.diag(_inverse_gram(basis[:, : n_features + 1]))[1:]

    for column in np.flatnonzero(inflation < _MAX_INFLATION).tolist():
        seen = ~np.isnan(sample.gradients[:, column])
        if seen.sum() < 2 * terms.n_lower + 3:
            continue
        lower = basis[seen, : terms.n_lower]
        slopes = _fit(lower, sample.gradients[seen, column])
        size = _root_mean_square(slopes.fitted)
        if size == 0:
            continue
        # The values' slope in the direction of the gradients' fit is linear in y.
        direction = slopes.fitted @ lower / (size * len(lower))
        contrast = terms.partial(direction[None], column)[0]
        influence = basis @ (values.inverse_gram @ contrast)
        factor = float(influence @ sample.y / size)
        if 1 / _MIN_RATIO < factor < _MIN_RATIO:
            continue

        positions = sample.points[:, column]
        misfit = max(_pattern(residuals, by) for by in (positions, values.fitted))
        reach = np.sqrt(n_points * abs(contrast @ values.inverse_gram @ contrast))
        tolerance = (
            max(1.0, abs(factor)) * _slack(slopes, sample.variances[column + 1])
            + quantile * linalg.norm(influence * errors)
            + _MISFIT_MARGIN * max(misfit, _MIN_MISFIT) * reach
        )
        if abs(factor - 1) * size > tolerance and _resolves(
            positions[seen], positions, size, degree
        ):
            yield column, factor


def _fit(basis: FloatArray, values: FloatArray) -> _Fit:
    inverse = _inverse_gram(basis)
    projector = basis @ inverse
    fitted = projector @ (values @ basis)
    leverages = np.minimum(np.einsum("ij,ij->i", projector, basis), 1 - 1e-6)
    return _Fit(inverse, fitted, (values - fitted) / (1 - leverages))


def _slack(slopes: _Fit, noise_variance: float) -> float:
    """Bound how far the gradients' fit may lie from the slope of the values' fit."""
    scatter, noise = _root_mean_square(slopes.left_out), np.sqrt(noise_variance)
    # Gradients much steadier than their noise share it, so it does not average out.
    shared = noise if scatter < noise / 2 else 0.0
    return _SCATTER_MARGIN * scatter + _SHARED_NOISE_MARGIN * shared


def _resolves(seen: FloatArray, every: FloatArray, slope: float, degree: int) -> bool:
    """Tell whether gradients were observed densely enough along one column."""
    levels = np.unique(seen.round(9))
    if len(levels) < 2 * degree + 3:
        return False
    low, high = np.quantile(every, [0.05, 0.95])
    widest_gap = np.diff([low, *np.clip(levels, low, high), high]).max()
    if widest_gap > _MAX_GAP * (high - low):
        return False
    # On a lattice, a wave as short as the spacing looks like a gentle curve whose
    # gradients are far too steep. One step at its slope exceeds the spread of y.
    gaps = np.diff(levels)
    steps = gaps / gaps.min()
    return np.abs(steps - steps.round()).max() > 0.1 or slope * gaps.min() < 1


def _pattern(residuals: FloatArray, positions: FloatArray) -> float:
    """Measure the part of the residuals that neighbours share, unlike noise."""
    ordered = residuals[np.argsort(positions)]
    return np.sqrt(max(float(ordered[1:] @ ordered[:-1]), 0.0) / len(ordered))


def _inverse_gram(basis: FloatArray) -> FloatArray:
    """Invert with a ridge, so that what the design cannot tell gets huge entries."""
    gram = basis.T @ basis
    return np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))


def _root_mean_square(values: FloatArray) -> float:
    return linalg.norm(values, check_finite=False) / np.sqrt(len(values))
