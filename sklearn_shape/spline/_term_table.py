"""What each term does over the training rows, and the table that `summary` prints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.spline._fit import Result
from sklearn_shape.spline._sample import Sample
from sklearn_shape.spline._shape import Shape
from sklearn_shape.spline._shape_test import evidence_against


@stored("spline.term_table")
@dataclass(frozen=True)
class TermTable:
    """The d columns, and then the pairs from the largest to the smallest.

    The figures of several surfaces are averaged, but their evidence is the greatest.
    """

    order: IntArray  # of each term among `Surface.terms`
    means: FloatArray  # (n_terms, n_surfaces)
    shares: FloatArray  # of the sum of the terms' variances
    freedoms: FloatArray
    evidence: FloatArray  # (d,): against each column's shape

    @classmethod
    def of(cls, results: Sequence[Result], sample: Sample, shape: Shape) -> TermTable:
        basis, sample = results[0].surface.basis, sample.thinned()
        n_columns, weights = len(basis.margins), sample.counts[:, 0]
        places = {term: i for i, term in enumerate([*range(n_columns), *basis.pairs])}
        means, evidence = [], []
        variances, freedoms = np.zeros((2, len(places)))
        for result in results:
            values = result.surface.terms(sample.points)
            means.append(np.average(values, axis=0, weights=weights))
            variances += np.average((values - means[-1]) ** 2, axis=0, weights=weights)
            for mode in [result.leader, *result.pilots]:
                owners = [places[term] for term, _ in mode.posterior.prior.components]
                np.add.at(freedoms, owners, mode.posterior.shares[1] / len(results))
            free, covariance = (
                result.leader.posterior.mean,
                result.surface.leader.covariance,
            )
            spread = result.leader.terms.predictor(free)[:, 0].std()
            evidence.append(evidence_against(basis, shape, free, covariance, spread))
        # Rounding leaves a trace in the terms of a constant fit.
        shares = np.where(variances > 1e-20, variances, 0.0)
        shares /= shares.sum() or 1.0
        pairs = n_columns + np.argsort(-shares[n_columns:], kind="stable")
        order = np.append(np.arange(n_columns), pairs)
        return cls(
            order,
            np.transpose(means)[order],
            shares[order],
            freedoms[order],
            np.max(evidence, axis=0),
        )


class Summary(dict[str, list[Any]]):
    """Columns of equal length, which print as a table."""

    def __repr__(self) -> str:
        formats = {"share": "{:.3f}", "dof": "{:.1f}", "evidence_against": "{:.1f}"}
        columns = []
        for name, values in self.items():
            layout = formats.get(name, "{}")
            cells = [name, *("" if v != v else layout.format(v) for v in values)]
            pad = str.rjust if name in formats else str.ljust
            columns.append([pad(cell, max(map(len, cells))) for cell in cells])
        return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
