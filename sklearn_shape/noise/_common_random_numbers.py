"""The errors that design points share, because their runs shared random numbers.

Two covariances come of this, as in generalised estimating equations. A fit weighs the
means by the *working* one, which is a smooth model. The sample covariance cannot
serve: with fewer labels than points it is singular, and a fit would cancel noise that
is really there. Intervals use the *robust* one, which is mostly that sample covariance.
For weights that were not chosen by it, it is right whatever the model gets wrong.

A run's errors are split into *channels*: the value's, and each slope's less its
regression on the value's. The channels are taken to be unrelated between points. The
value's has one `Variogram`, and the slopes' have another.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import Design, Observations
from sklearn_shape.noise._cells import Cells, label_correlation
from sklearn_shape.noise._noise import Noise
from sklearn_shape.noise._scatter import component_counts, component_means
from sklearn_shape.noise._smoother import Smoother
from sklearn_shape.noise._unbalanced import adjust_means, label_patterns
from sklearn_shape.noise._variogram import fit_variogram
from sklearn_shape.numerics import (
    covariance_roots,
    outer,
    pivoted_cholesky,
)

# What does not fit into these limits is treated as independent between the points.
_MAX_RANK = 500
_MAX_ENTRIES = 1 << 24


@dataclass(frozen=True)
class _Channels:
    """The means of some channels that have one variogram, at unit variance a run."""

    white: FloatArray  # (m,): the variance that is independent between the points
    shared: FloatArray  # (m,): the rest of the variance
    column: Callable[[int], FloatArray]  # of the covariance of that rest
    common: Callable[[int], FloatArray]  # of the covariance of all labels' mean error
    rough: float  # the part of that error's variance that no smooth surface follows
    shifts: FloatArray  # (m, n_channels): from the plain means to the best ones
    influences: list[sparse.csr_array]  # of each label on each channel's means

    def factor(self, max_rank: int, relative: bool) -> tuple[FloatArray, FloatArray]:
        """Return the independent variances and the shared factors."""
        white, diagonal, column = self.white, self.shared, self.column
        if relative:
            common = self.common(0)[0]
            white, diagonal = white + self.rough, diagonal - common

            def column(point: int) -> FloatArray:
                return self.column(point) - self.common(point)

        diagonal = np.where(diagonal > 1e-9 * self.shared, diagonal, 0.0)
        factors = pivoted_cholesky(diagonal, column, max_rank)
        left = np.maximum(diagonal - np.square(factors).sum(axis=1), 0.0)
        return white + left, factors


def share_replicated_noise(
    data: Observations,
    design: Design,
    cells: Cells,
    points: FloatArray,
    per_run: FloatArray,
    *,
    adjust: bool,
    relative: bool,
) -> tuple[FloatArray, Noise, Noise]:
    """Return the best means, and their working and robust noise.

    `per_run` is the (m, k, k) covariance of one run, and `points` lie in the unit cube.
    Without `adjust`, the plain means are kept. With `relative`, the working noise is
    that of the values about the mean of all labels' surfaces, which a flexible fit must
    take for the truth. The slopes keep theirs: it need not be that surface's slope.
    """
    means, counts = component_means(design), component_counts(design)
    observed, width = counts > 0, counts.shape[1]
    roots = covariance_roots(per_run * outer(observed))
    # From channels to components: the root's column for y, and each slope's rest.
    sizes = np.linalg.norm(roots[:, :, 1:], axis=2)
    mixing = sizes[:, :, None] * np.eye(width)
    mixing[:, :, 0] = roots[:, :, 0]
    errors = _channel_errors(data, design, cells, mixing)
    is_complete = (counts == counts[:, :1]).all()

    groups = (slice(0, 1), slice(1, None))[:width]
    pooled = [
        _pool_channels(cells, design, points, errors[:, group], adjust and is_complete)
        for group in groups
    ]
    # A slope that some runs lack has a noisier mean than the value beside it.
    scale = np.sqrt(counts[:, :1] / np.where(observed, counts, np.inf))
    loads = [roots[:, :, group] * scale[:, :, None] for group in groups]
    model = _assemble(observed, pooled, loads, relative=False)
    shifts = [channels.shifts for channels in pooled]
    influences = [table for channels in pooled for table in channels.influences]
    means = means + np.einsum("pkc,pc->pk", mixing, np.hstack(shifts))
    sample = _sample_factors(influences, mixing * scale[:, :, None] ** 2)
    working = _assemble(observed, pooled, loads, relative=True) if relative else model
    if sample is None:
        return means, working, model

    n_labels = np.bincount(cells.points)
    freedom = max(float(np.median(n_labels)) - 1, 1.0)
    if not relative:
        weight = max(1 - 2 * observed.sum() / (n_labels.min() - 1 + 1e-9), 0.0)
        working = _blend(model, np.full(counts.shape, 1 - weight), sample, weight)
    # The model makes up for what the sample lacks, as where runs agreed by chance.
    shown = np.square(sample).sum(axis=2) / np.maximum(model.variances, 1e-300)
    # Weights from the whole model lean on its structure, which uneven shares would
    # break. For those it makes up only a plain lack.
    kept = np.maximum(1 - shown / (1.0 if relative else 0.25), 1 / (freedom + 1))
    # 1 + 3 / freedom is about the square of Student's quantile over the normal one.
    robust = _blend(model, kept, sample, 1 + 3 / freedom)
    return means, working, robust


def share_unreplicated_noise(
    noise: Noise, design: Design, cells: Cells, points: FloatArray
) -> Noise:
    """Move a part of the values' noise into an offset for each label.

    That part is the correlation between the errors of a smooth fit within labels.
    """
    deviations = np.sqrt(noise.blocks[:, 0, 0])
    errors = design.y - Smoother(points).held_out(design.y, design.counts)
    errors *= np.divide(1, deviations, out=np.zeros_like(errors), where=deviations > 0)
    share = label_correlation(cells, errors[cells.points])
    loads = cells.table(np.sqrt(cells.shares))

    max_rank = min(_MAX_RANK, max(_MAX_ENTRIES // noise.observed.size, 1))
    offsets = np.sqrt(share) * pivoted_cholesky(
        np.ones(len(errors)), _gram_column(loads), max_rank
    )
    value_loads = covariance_roots(noise.blocks)[:, :, 0]
    moved = np.square(offsets).sum(axis=1)[:, None, None] * outer(value_loads)
    factors = value_loads[:, :, None] * offsets[:, None, :]
    return Noise(noise.observed, noise.blocks - moved, factors)


def _channel_errors(
    data: Observations, design: Design, cells: Cells, mixing: FloatArray
) -> FloatArray:
    """Return each cell's standardised deviation from its point's mean, by channel."""
    means = component_means(design)
    columns = [data.y] if data.gradients is None else [data.y, *data.gradients.T]
    totals = np.bincount(cells.of_rows, data.weights)
    errors = np.zeros((len(totals), len(columns)))
    for k, column in enumerate(columns):
        deviations = column - means[design.labels, k]
        deviations -= (mixing[cells.points, k, 0] * errors[:, 0])[cells.of_rows]
        sums = np.bincount(cells.of_rows, data.weights * np.nan_to_num(deviations))
        sizes = mixing[cells.points, k, k]
        np.divide(sums / totals, sizes, out=errors[:, k], where=sizes > 0)
    return errors


def _pool_channels(
    cells: Cells,
    design: Design,
    points: FloatArray,
    errors: FloatArray,
    adjust: bool,
) -> _Channels:
    presence = cells.table(np.ones(len(errors)))
    tables = [cells.table(column) for column in errors.T]
    variogram = fit_variogram(points, presence, tables)
    white = variogram.white / design.counts
    # Leaves out the cell's own pull on its mean, as n / (n - 1) does for a variance.
    freed = 1 / np.sqrt(np.maximum(1 - cells.shares, 1e-12))

    def correlation(point: int) -> FloatArray:
        return variogram.shared(points, points[[point]])[:, 0]

    def common(point: int) -> FloatArray:
        return correlation(point) / cells.shape[1]

    rough = variogram.rough / cells.shape[1]
    patterns = label_patterns(cells, design) if adjust else None
    if patterns is None:
        shares = cells.table(cells.shares)
        overlap = _gram_column(shares)
        return _Channels(
            white,
            (1 - variogram.white) * shares.power(2).sum(axis=1),
            lambda point: overlap(point) * correlation(point),
            common,
            rough,
            np.zeros((len(points), len(tables))),
            [cells.table(cells.shares * freed * e) for e in errors.T],
        )
    covariance, shifts, influences = adjust_means(
        cells, patterns, variogram, points, errors, freed
    )
    # No mean is known better than its white term allows, so this stays definite.
    covariance[np.diag_indices_from(covariance)] -= white
    shared = covariance.diagonal()
    return _Channels(
        white, shared, covariance.__getitem__, common, rough, shifts, influences
    )


def _assemble(
    observed: BoolArray,
    pooled: list[_Channels],
    loads: list[FloatArray],
    relative: bool,
) -> Noise:
    """Turn the channels' covariances into the components', through their `loads`."""
    n_points, width = observed.shape
    max_rank = min(_MAX_RANK, max(_MAX_ENTRIES // (n_points * width**2), 1))
    blocks, factors = np.zeros((n_points, width, width)), []
    for channels, load in zip(pooled, loads, strict=True):
        white, shared = channels.factor(max_rank, relative and channels is pooled[0])
        blocks += white[:, None, None] * (load @ load.swapaxes(1, 2))
        spread = load[:, :, :, None] * shared[:, None, None, :]
        factors.append(spread.reshape(n_points, width, -1))
    return Noise(observed, blocks, np.concatenate(factors, axis=2))


def _gram_column(matrix: sparse.csr_array) -> Callable[[int], FloatArray]:
    """Return the function that gives a column of ``matrix @ matrix.T``."""

    def column(row: int) -> FloatArray:
        # SciPy's own indexing would be a tenth of a small kriging fit.
        entries, dense = slice(*matrix.indptr[row : row + 2]), np.zeros(matrix.shape[1])
        dense[matrix.indices[entries]] = matrix.data[entries]
        return matrix @ dense

    return column


def _sample_factors(
    influences: list[sparse.csr_array], mixing: FloatArray
) -> FloatArray | None:
    """Return factors of the means' sample covariance; None if they are too many."""
    (n_points, n_labels), width = influences[0].shape, len(influences)
    size = n_points * width
    if size * min(size, n_labels) > _MAX_ENTRIES:
        return None
    by_label = [table.tocsc() for table in influences]
    step = _MAX_ENTRIES // size if n_labels <= size else max(size, (1 << 20) // size)
    gram = np.zeros((size, size) if n_labels > size else 0)
    for start in range(0, n_labels, step):
        parts = [table[:, start : start + step].toarray() for table in by_label]
        factors = mixing @ np.stack(parts, axis=1)
        if n_labels <= size:
            return factors
        gram += factors.reshape(size, -1) @ factors.reshape(size, -1).T
    return covariance_roots(gram).reshape(n_points, width, size)


def _blend(
    model: Noise, model_shares: FloatArray, sample: FloatArray, sample_weight: float
) -> Noise:
    """Add a share of each entry's variance in the model to the sample's factors."""
    if sample_weight == 0:
        return model
    scale = np.sqrt(model_shares)
    factors = scale[:, :, None] * model.factors, np.sqrt(sample_weight) * sample
    return Noise(
        model.observed, model.blocks * outer(scale), np.concatenate(factors, 2)
    )
