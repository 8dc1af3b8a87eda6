"""What the three estimators share: reading a table and a shape, and reporting terms."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._base import ShapeEstimator
from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    Increasing,
    Observations,
    Scaling,
    check_flag,
    check_integer,
    check_number,
    check_observations,
    check_queries,
    check_seed,
    fitted_names,
    one_per_column,
)
from sklearn_shape.spline._arguments import (
    Categorical,
    Curvature,
    Interactions,
    Periodic,
    listed,
    read_pairs,
    read_periods,
    read_shape,
    refuse_unusable_slopes,
)
from sklearn_shape.spline._fit import Report, Result, Specification
from sklearn_shape.spline._intervals import band
from sklearn_shape.spline._mode import TOLERANCE
from sklearn_shape.spline._sample import Sample
from sklearn_shape.spline._shape_test import PLAIN_EVIDENCE, ShapeContradictionWarning
from sklearn_shape.spline._surface import Located, Surface
from sklearn_shape.spline._term_table import Summary, TermTable


@dataclass(frozen=True)
class Task:
    """The checked rows, and what is asked of their columns."""

    data: Observations
    x_units: Scaling
    wanted: Specification


class AdditiveModel(ShapeEstimator):
    """A shape-constrained additive model with pairs: one surface, or one a quantile."""

    increasing: Increasing
    curvature: Curvature
    interactions: Interactions
    categorical_features: Categorical
    periodic: Periodic
    verbose: bool

    def predict_terms(self, X: ArrayLike) -> FloatArray:
        """Return each column's and each pair's part of the linear predictor.

        The terms have a mean of zero over the training rows. With `intercept_` they sum
        to the prediction on the scale of `link_`, before any bound cuts it off. Where
        ``link="auto"`` averages several links, they are those of the likeliest.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries, n_terms)
            In the order of `terms_`. A list of quantiles adds a last axis.
        """
        points, table = self._points(X), self._term_table()
        terms = np.dstack([surface.terms(points) for surface in self._surfaces])
        factor = self._surfaces[0].leader.link.report(self._y_units)[0]
        return self._as_asked(factor * (terms[:, table.order] - table.means))

    def summary(self) -> Summary:
        """Describe the terms.

        Returns
        -------
        dict of lists
            It prints as a table, and `pandas.DataFrame` takes it. The keys are "term";
            "share", of the sum of the terms' variances; "dof", the effective degrees of
            freedom; "shape"; and "evidence_against" the shape, in standard errors.
        """
        table, n_pairs = self._term_table(), len(self.interactions_)
        return Summary(
            term=[
                " × ".join(map(str, term)) if isinstance(term, tuple) else str(term)
                for term in self.terms_
            ],
            share=table.shares.tolist(),
            dof=table.freedoms.tolist(),
            shape=[*map(self._shape_name, range(self.n_features_in_)), *[""] * n_pairs],
            evidence_against=[*table.evidence.tolist(), *[np.nan] * n_pairs],
        )

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = None
    ) -> FloatArray:
        """Draw plausible surfaces: of the mean, the probability or the quantiles.

        The draws are centred on the fit, but need not have its shape. They hold no
        noise of a new observation.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        n_samples : int, default=1
            The number of surfaces.
        random_state : int, Generator, RandomState or None, default=None
            The seed.

        Returns
        -------
        ndarray of shape (n_queries, n_samples)
            A list of quantiles gives (n_queries, n_quantiles, n_samples).
        """
        count = check_integer(n_samples, "n_samples", at_least=1)
        points, seed = self._points(X), check_seed(random_state)
        draws = np.dstack(
            [
                s.draws(points, count, np.random.default_rng(seed))
                for s in self._surfaces
            ]
        )
        return np.moveaxis(self._as_asked(self._in_units(draws)), 1, -1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: Any, y: Any, sample_weight: Any, **noise: Any) -> Task:
        """Check the rows and the shared parameters."""
        if not isinstance(self.verbose, int):  # scikit-learn's levels count as True
            check_flag(self.verbose, "verbose")
        data = check_observations(
            self,
            X,
            y,
            sample_weight,
            **noise,
            categorical=self.categorical_features,
            allow_missing=True,
            # A far cell cannot spoil a direction, but a curvature must reach it.
            warn_far=self.curvature is not None,
        )
        names, schema = fitted_names(self), self._schema
        periods = read_periods(self.periodic, schema, names)
        is_periodic, is_unordered = np.isfinite(periods), schema.marks("category")
        shape = read_shape(
            self.increasing, self.curvature, data, names, schema, is_periodic
        )
        pairs = read_pairs(self.interactions, len(periods), names)
        refuse_unusable_slopes(data, schema, names)
        if is_periodic.any():
            wrapped = data.X.copy()
            wrapped[:, is_periodic] %= periods[is_periodic]
            data = replace(data, X=wrapped)
        box = Scaling.unit_range(data.X)
        scales = np.select([is_periodic, is_unordered], [periods, 1.0], box.scale)
        wanted = Specification(shape, is_unordered, is_periodic, pairs)
        return Task(data, Scaling(box.offset, scales), wanted)

    def _keep(
        self, task: Task, sample: Sample, results: Sequence[Result], y_units: Scaling
    ) -> None:
        """Store the fit, set the public attributes, and give the warnings."""
        shape, schema = task.wanted.shape, self._schema
        self._surfaces = tuple(result.surface for result in results)
        self._x_units, self._y_units, self._shape = task.x_units, y_units, shape
        self._table = table = TermTable.of(results, sample, shape)
        freedom = float(np.mean([result.degrees_of_freedom for result in results]))
        self.degrees_of_freedom_ = freedom
        self._noise_freedom = np.inf
        if all(m.state.family.has_dispersion for m in results[0].modes):
            self._noise_freedom = sample.noise_freedom(freedom)

        basis, link = self._surfaces[0].basis, self._surfaces[0].leader.link
        n_columns = len(basis.margins)
        names = fitted_names(self) or range(n_columns)
        pairs = [basis.pairs[i - n_columns] for i in table.order[n_columns:]]
        self.interactions_ = [(names[j], names[k]) for j, k in pairs]
        self.terms_ = [*names, *self.interactions_]
        self.feature_importances_ = table.shares[:n_columns].copy()
        for pair, share in zip(pairs, table.shares[n_columns:], strict=True):
            self.feature_importances_[list(pair)] += share / 2
        self.increasing_ = np.array([None, True, False])[shape.directions]
        self.is_categorical_ = schema.marks("category", "ordered")
        self.categories_ = [schema.levels.get(j) for j in range(n_columns)]
        is_periodic = task.wanted.is_periodic
        self.periods_ = np.where(is_periodic, task.x_units.scale, np.nan)
        factor, offset, self.origin_ = link.report(y_units)
        constants = [surface.leader.coefficients[0] for surface in self._surfaces]
        intercepts = offset + factor * (constants + table.means.sum(axis=0))
        self.link_, self.intercept_ = link.name, self._as_asked(intercepts)[()]

        self._warn_of_contradictions()
        residual = max(mode.residual for result in results for mode in result.modes)
        if residual > TOLERANCE:
            warn(
                f"{type(self).__name__} has the required shape, but its standardised "
                f"linear predictor may be {residual:.1e} from the best such fit. Check "
                "the shape against the data, or try interactions=0 or another link.",
                ConvergenceWarning,
            )

    def _warn_of_contradictions(self) -> None:
        names, evidence = fitted_names(self), self._table.evidence
        entries = one_per_column(
            self.increasing, "increasing", len(evidence), names, allow_absent=True
        )
        is_declared = np.array([not isinstance(entry, str) for entry in entries])
        is_plain = (is_declared | (self._shape.curvatures != 0)) & (
            evidence > PLAIN_EVIDENCE
        )
        findings = [
            f"column {name!r} is not {self._shape_name(j)}, by {evidence[j]:.1f} "
            "standard errors"
            for name, j in zip(
                listed(is_plain, names), np.flatnonzero(is_plain).tolist(), strict=True
            )
        ]
        if findings:
            warn(
                f"The data contradict the declared shape: {'; '.join(findings)}. The "
                "fit keeps the shape, and so misses the data there. Check the "
                "declaration and the column, or leave it free.",
                ShapeContradictionWarning,
            )

    def _shape_name(self, column: int) -> str:
        if not np.isnan(self.periods_[column]):
            return "periodic"
        direction = ("", "increasing", "decreasing")[self._shape.directions[column]]
        curvature = ("", "convex", "concave")[self._shape.curvatures[column]]
        return " and ".join(filter(None, [direction, curvature])) or "free"

    def _term_table(self) -> TermTable:
        check_is_fitted(self)
        if self._table is None:
            raise ValueError(
                "This model is of an earlier release, which kept no record of its "
                "terms. Fit it again."
            )
        return self._table

    def _points(self, X: Any) -> FloatArray:
        rows = check_queries(self, X)
        points = self._x_units.apply(rows)
        if np.isnan(points).any():
            is_new = Located.at(self._surfaces[0].basis, points).is_unforeseen
            if columns := listed(is_new.any(axis=0), fitted_names(self)):
                warn(
                    f"X has missing cells in the columns {columns}, where fit saw "
                    "none. They get the column's average effect, with wider intervals."
                )
        return points

    def _as_asked(self, values: FloatArray) -> FloatArray:
        """Turn a last axis over the surfaces into what the user asked for."""
        return values[..., 0]

    def _in_units(self, values: FloatArray) -> FloatArray:
        return np.clip(self._y_units.invert(values), *self._bounds)

    def _band(
        self, surface: Surface, points: FloatArray, confidence: Any
    ) -> FloatArray:
        directions = self._shape.directions
        return self._in_units(band(surface, points, directions, self._t(confidence)))

    def _t(self, confidence: Any) -> float:
        """Return an interval's half-width, in standard deviations."""
        level = check_number(confidence, "confidence", above=0, below=1)
        return float(stdtrit(self._noise_freedom, (1 + level) / 2))

    @contextlib.contextmanager
    def _progress(self) -> Iterator[Report]:
        """Yield a function that counts a step of the named stage."""
        if not self.verbose:
            yield lambda stage: None
            return

        from tqdm.auto import tqdm

        layout = "{desc}: {n_fmt} steps, {elapsed}{postfix}"
        with tqdm(desc=type(self).__name__, bar_format=layout) as bar:

            def report(stage: str) -> None:
                bar.set_postfix_str(stage, refresh=False)
                bar.update()

            yield report
