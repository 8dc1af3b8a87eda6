"""A fitted estimator as a function of the rows of a search space."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    SearchSpace,
    as_table,
    final_input,
    final_model,
    fitted_names,
)


class FittedFunction:
    """The predictions of a regressor, or the probabilities of a classifier.

    Points are rows of `space`, whose columns may be in another order than the
    estimator's. Results have the points along their last axis.
    """

    def __init__(self, estimator: Any, space: SearchSpace) -> None:
        if not hasattr(estimator, "predict"):
            raise ValueError(
                f"estimator must be a fitted estimator; got {estimator!r}."
            )
        self._is_classifier = False
        if isinstance(estimator, BaseEstimator):
            check_is_fitted(estimator)
            self._is_classifier = is_classifier(estimator)
        if self._is_classifier and not hasattr(estimator, "predict_proba"):
            raise ValueError(
                f"{type(estimator).__name__} has no predict_proba, and labels have no "
                "variance. Wrap it in CalibratedClassifierCV."
            )
        self._estimator, self.space = estimator, space
        self._model = final_model(estimator)
        self._fitted_names = fitted_names(estimator)
        default = [f"x{column}" for column in range(len(space.low))]
        self.names = space.names or self._fitted_names or default
        self._order = self._match_columns()
        if self._model is getattr(estimator, "best_estimator_", estimator):
            self._refuse_ranges_of_levels()

    @property
    def can_draw(self) -> bool:
        """Whether the estimator has a posterior to draw from."""
        return hasattr(self._model, "sample_y")

    def values(self, points: FloatArray) -> FloatArray:
        """Return the function, of shape (n_outputs, n_points)."""
        X = self._table(points)
        if self._is_classifier:
            values = np.asarray(self._estimator.predict_proba(X))
            values = values[:, 1] if values.shape[1] == 2 else values
        else:
            values = np.asarray(self._estimator.predict(X), dtype=float)
        values = values.reshape(len(points), -1).T
        if not (finite := np.isfinite(values).all(axis=0)).all():
            setting = self.space.dicts(points[~finite][:1])[0]
            raise ValueError(
                f"The prediction at {setting} is not finite. Narrow the bounds to "
                "where the estimator is defined."
            )
        return values

    def draws(self, points: FloatArray, n_draws: int, seed: int) -> FloatArray:
        """Return posterior draws, of shape (n_draws, n_outputs, n_points)."""
        X = final_input(self._estimator, self._table(points))
        draws = self._model.sample_y(X, n_samples=n_draws, random_state=seed)
        return np.reshape(draws, (len(points), -1, n_draws)).T

    def _match_columns(self) -> list[int]:
        """Return the place in the space of each of the estimator's columns."""
        given, fitted = self.space.names, self._fitted_names
        if given and fitted:
            if sorted(given) != sorted(fitted):
                raise ValueError(
                    f"bounds names {given}, but the estimator was fitted on {fitted}. "
                    "To hold a column fixed, give it equal ends."
                )
            return [given.index(name) for name in fitted]
        width = len(self.space.low)
        if (expected := getattr(self._estimator, "n_features_in_", width)) != width:
            raise ValueError(
                f"bounds has {width} column(s), but the estimator was fitted on "
                f"{expected}."
            )
        return list(range(width))

    def _refuse_ranges_of_levels(self) -> None:
        """Raise where every value would be an unseen level, and so have no effect."""
        is_real = (self.space.is_free & ~self.space.integer)[self._order]
        marked = getattr(self._model, "is_categorical_", None)
        if marked is not None and (is_real & marked).any():
            name = self.names[self._order[np.argmax(is_real & marked)]]
            raise ValueError(
                f"Column {name!r} is categorical, but bounds gives it a range. List "
                "its levels with simulation.Categorical."
            )

    def _table(self, points: FloatArray) -> Any:
        """Return the points in the form that the estimator was fitted on."""
        space, names = self.space, self._fitted_names
        if names and space.names:
            return space.table(points)[names]
        if names:
            return as_table(points, names, "pandas")
        if not space.categorical.any():
            return points
        rows = [list(setting.values()) for setting in space.dicts(points)]
        has_text = np.array(rows[0]).dtype.kind not in "biuf"
        return np.array(rows, dtype=object if has_text else float)
