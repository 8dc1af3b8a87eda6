"""What the classifier and the pricing policy share: learning and predicting."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._typing import BoolArray, FloatArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    as_matrix,
    check_features,
    check_flag,
    check_integer,
    check_labels,
    check_option,
    check_seed,
    find_classes,
    find_positives,
    fitted_names,
    warn_of_far_inputs,
)
from sklearn_shape.pricing._coefficient_belief import (
    Belief,
    predictive_log_odds,
    refuse_overflow,
)
from sklearn_shape.pricing._coefficient_prior import refuse_too_wide
from sklearn_shape.pricing._diagnostics import warn_of_jump_in_spread
from sklearn_shape.pricing._site_updates import MAX_SWEEPS, UPDATES, Posterior, learn


class LogisticLearner(ClassifierMixin, ShapeEstimator, ABC):
    """A binary classifier that keeps a normal belief on logistic coefficients."""

    prior_covariance: ArrayLike | None
    update: str

    @atomic
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Restart from the prior and learn from a history.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features of each trial.
        y : array-like of shape (n_samples,)
            Its outcome. The greater of the two labels is the win.

        Returns
        -------
        self
        """
        self._forget()
        return self._add(X, y, None)

    @atomic
    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, classes: ArrayLike | None = None
    ) -> Self:
        """Learn from further outcomes. If any row is refused, nothing changes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features of each trial.
        y : array-like of shape (n_samples,)
            Its outcome. The greater of the two labels is the win.
        classes : array-like of shape (2,), default=None
            Both labels. Needed only in a first call that shows just one of them, and
            not if they are 0 and 1, or False and True.

        Returns
        -------
        self
        """
        return self._add(X, y, classes)

    def predict_logit(
        self, X: ArrayLike, *, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Return the belief on the logit, ``intercept + X @ coef``, which is normal.

        With a ``prior_covariance``, this works before any data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The queries.
        return_std : bool, default=False
            Whether to return the standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The mean of the logit.
        std : ndarray of shape (n_samples,)
            Its standard deviation, if ``return_std``.
        """
        if self.__sklearn_is_fitted__() or self.prior_covariance is None:
            mean, variance = self._logits(X)
        else:
            points = as_matrix(X)
            mean, variance = self._prior(points[0]).belief.logits(points)
        if check_flag(return_std, "return_std"):
            return mean, np.sqrt(variance)
        return mean

    def decision_function(self, X: ArrayLike) -> FloatArray:
        """Return the log odds of :meth:`predict_proba`.

        Doubt about the coefficients draws them nearer to zero than the mean logit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The queries.

        Returns
        -------
        ndarray of shape (n_samples,)
            Positive where a win is the likelier outcome.
        """
        return predictive_log_odds(*self._logits(X))

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Return the probabilities of a loss and a win, averaged over the belief.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The queries.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            In the order of ``classes_``.
        """
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the likelier label of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The queries.

        Returns
        -------
        ndarray of shape (n_samples,)
            Entries of ``classes_``.
        """
        mean, _ = self._logits(X)
        return self.classes_[(mean > 0).astype(int)]

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Seed = None
    ) -> FloatArray:
        """Draw the probability of a win from the belief, jointly at all rows.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to evaluate each draw.
        n_samples : int, default=1
            The number of draws.
        random_state : int, Generator or RandomState, default=None
            Pass an integer for repeatable draws.

        Returns
        -------
        ndarray of shape (n_queries, n_samples)
            Probabilities, not labels.
        """
        n_samples = check_integer(n_samples, "n_samples", at_least=1)
        rng = np.random.default_rng(check_seed(random_state))
        belief = self._belief
        rows = belief.rows(self._check_features(X, reset=False))
        noise = rng.standard_normal((n_samples, rows.shape[1]))
        return expit(rows @ belief.coefficients(noise).T)

    @property
    def coef_(self) -> FloatArray:
        """The mean of the slopes, of shape (1, n_features)."""
        return self._belief.mean()[None, -self.n_features_in_ :]

    @property
    def intercept_(self) -> FloatArray:
        """The mean of the intercept, of shape (1,)."""
        return self._belief.mean()[:1] if self._belief.has_intercept else np.zeros(1)

    @property
    def covariance_(self) -> FloatArray:
        """The covariance of the coefficients, with the intercept first."""
        return self._belief.covariance()

    @property
    def n_samples_seen_(self) -> int:
        """The number of outcomes learned."""
        check_is_fitted(self)
        return self._posterior.n_outcomes

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    @abstractmethod
    def _prior(self, first_row: FloatArray) -> Posterior:
        """Return the state before any outcome."""

    @property
    def _belief(self) -> Belief:
        check_is_fitted(self)
        return self._posterior.belief

    def _check_features(self, X: ArrayLike, *, reset: bool) -> FloatArray:
        return check_features(self, X, reset=reset)

    def _prepare(self, X: FloatArray, won: BoolArray) -> None:
        """Take note of outcomes that are about to be learned."""

    def _learn_first(
        self, X: FloatArray, won: BoolArray, update: str
    ) -> tuple[Posterior, bool]:
        """Return the posterior after the first outcomes, and whether it converged."""
        return learn(self._prior(X[0]), X, won, update)

    def _forget(self) -> None:
        self.__dict__.pop("_posterior", None)

    def _add(self, X: ArrayLike, y: ArrayLike, classes: ArrayLike | None) -> Self:
        is_first = not self.__sklearn_is_fitted__()
        points = self._check_features(X, reset=is_first)
        refuse_too_wide(points.shape[1])
        labels = check_labels(y, len(points))
        if is_first:
            self.classes_ = find_classes(labels, classes)
        elif classes is not None and not np.array_equal(
            find_classes(labels, classes), self.classes_
        ):
            raise ValueError(
                f"classes must stay {self.classes_.tolist()}; got {classes!r}."
            )
        won = find_positives(labels, self.classes_)
        warn_of_far_inputs(points, np.ones(len(points)), fitted_names(self))
        self._prepare(points, won)
        self._learn(points, won)
        return self

    def _learn(self, X: FloatArray, won: BoolArray) -> None:
        update = check_option(self.update, "update", UPDATES)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.__sklearn_is_fitted__():
                after, converged = learn(self._posterior, X, won, update)
                warn_of_jump_in_spread(self._posterior, after, X, fitted_names(self))
            else:
                after, converged = self._learn_first(X, won, update)
        refuse_overflow(after.belief.root, after.belief.shift)
        if not converged:
            warn(
                f"Expectation propagation did not settle in {MAX_SWEEPS} sweeps. The "
                "prior may be far too wide, or far from the data.",
                ConvergenceWarning,
            )
        self._posterior: Posterior = after

    def _logits(self, X: ArrayLike) -> tuple[FloatArray, FloatArray]:
        return self._belief.logits(self._check_features(X, reset=False))
