"""The estimator interface that all selection policies share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Bunch

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._typing import FloatArray, IntArray, Seed
from sklearn_shape.data import (
    Schema,
    as_float_array,
    check_features,
    check_flag,
    check_integer,
    check_number,
    check_observations,
    check_replication,
    check_seed,
    column_names,
    fitted_names,
    like_table,
    read_like,
    refuse_other_width,
)
from sklearn_shape.selection._alternatives import (
    check_alternatives,
    lists_exactly,
    refuse_other_columns,
)
from sklearn_shape.selection._driver import SelectionDriver
from sklearn_shape.selection._labels import Labels, find_labels
from sklearn_shape.selection._policy_state import PolicyState, first_state
from sklearn_shape.selection._prior import refuse_huge_outputs
from sklearn_shape.selection._run_totals import RunTotals


class SelectionPolicy(RegressorMixin, ShapeEstimator, ABC):
    """A regressor of its own beliefs that also says which alternative to run next.

    It keeps the alternatives and the totals of their runs. A subclass scores the
    alternatives, and chooses batches of them.
    """

    alternatives: ArrayLike | None
    maximize: bool
    _schema: Schema
    _state: PolicyState

    @abstractmethod
    def _sampling_scores(self, state: PolicyState) -> FloatArray:
        """Score each alternative on offer."""

    @abstractmethod
    def _choose(self, state: PolicyState, n_runs: int | None) -> IntArray:
        """Return the runs to make next, as positions among those on offer."""

    @atomic
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Start again from the prior, and learn from a history of runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The alternative that each run simulated.
        y : array-like of shape (n_runs,)
            Its output.

        Returns
        -------
        self
        """
        return self._add(X, y, None, restart=True)

    @atomic
    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from more runs, given as to :meth:`fit`.

        If any row is refused, none is learned.
        """
        return self._add(X, y, None, restart=False)

    def suggest(self, n_runs: int | None = None) -> NDArray[Any]:
        """Return the alternatives to simulate next, one run to a row.

        Asking changes nothing: the answer stays the same until a run is learned.

        Parameters
        ----------
        n_runs : int, default=None
            The size of a batch, whose runs are chosen with regard to each other. None
            gives what the policy would run before it looks again: the first
            alternative with the largest of the :meth:`sampling_scores`, unless its
            description says otherwise.

        Returns
        -------
        ndarray of shape (n_runs, n_features)
            Of floats, or of objects if the alternatives have labels.
        """
        if n_runs is not None:
            n_runs = check_integer(n_runs, "n_runs", at_least=1)
        state = self._current_state()
        return state.as_given(state.rows[self._choose(state, n_runs)])

    def recommend(self) -> NDArray[Any]:
        """Return the alternative that is the best so far, as (1, n_features)."""
        state = self._informed_state()
        return state.as_given(state.rows[[self._best(state)]])

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Return the believed mean output of each row of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            A row that is no alternative gets the average of the prior's means (with
            no prior, of the present ones) and the alternatives' spread around it.
        return_std : bool, default=False
            Whether to add the standard errors.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
        std : ndarray of shape (n_rows,)
            The standard error of the mean: the scale of its Student t.
        """
        state = self._informed_state()
        X = self._as_numbers(X, state.labels)
        points = check_features(self._name_checker(X), X, reset=False)
        self._check_columns(X, points, state)
        mean, std = state.predict(points)
        return (mean, std) if check_flag(return_std, "return_std") else mean

    def sampling_scores(self) -> FloatArray:
        """Return how useful one more run of each alternative is, of shape (K,).

        Each policy's description says what its score is. While an alternative still
        lacks the runs that the policy starts with, it is the runs lacking.
        """
        return self._sampling_scores(self._current_state())

    def probability_of_best(
        self, *, n_draws: int = 20_000, random_state: Seed = 0
    ) -> FloatArray:
        """Return the probability that each alternative is the best, of shape (K,).

        It describes the belief, and is no rule for when to stop: for a choice with a
        stated confidence, use :func:`select_best`.

        Parameters
        ----------
        n_draws : int, default=20_000
            The number of draws from the belief. The standard error of each
            probability is at most ``0.5 / sqrt(n_draws)``.
        random_state : int, Generator or RandomState, default=0
            The seed of the draws. They never affect the policy's choices.
        """
        belief = self._informed_state().belief()
        n_draws = check_integer(n_draws, "n_draws", at_least=1)
        rng = np.random.default_rng(check_seed(random_state))
        return belief.probability_of_best(self._sign(), n_draws, rng)

    def beliefs(self, *, confidence: float = 0.95) -> Bunch:
        """Return what the policy believes about every alternative.

        Parameters
        ----------
        confidence : float, default=0.95
            The probability that a mean lies in its interval.

        Returns
        -------
        Bunch
            ``alternatives``, of shape (K, n_features), and arrays of shape (K,):
            ``counts`` of runs learned, ``mean`` and ``std`` as from :meth:`predict`,
            the interval's ``lower`` and ``upper`` ends, the estimated
            ``noise_variance`` of one run, and ``is_recommended``.
        """
        state = self._informed_state()
        level = check_number(confidence, "confidence", above=0, below=1)
        belief = state.belief()
        margin = belief.margin(level)
        return Bunch(
            alternatives=state.as_given(state.rows),
            counts=state.runs.counts[state.places],
            mean=belief.mean.copy(),
            std=belief.std,
            lower=belief.mean - margin,
            upper=belief.mean + margin,
            noise_variance=belief.noise_variance,
            is_recommended=np.arange(len(margin)) == self._best(state),
        )

    @property
    def alternatives_(self) -> NDArray[Any]:
        """The alternatives, in the order of every array of shape (K,)."""
        state = self._fitted_state()
        return state.as_given(state.rows)

    @property
    def counts_(self) -> IntArray:
        """How many runs of each alternative were learned, not counting a pilot."""
        state = self._fitted_state()
        return state.runs.counts[state.places]

    @property
    def n_samples_seen_(self) -> int:
        """The number of runs learned, those of withdrawn alternatives included."""
        return int(self._state.runs.counts.sum())

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def _driver(self, contexts: ArrayLike | None, budget: int) -> SelectionDriver:
        if contexts is not None:
            raise ValueError("contexts are for a pricing policy; a selection has none.")
        return SelectionDriver(self)

    def _status(self) -> str:
        """Return a few words for a progress bar."""
        return ""

    def _best(self, state: PolicyState) -> int:
        """Return the position of the recommendation among those on offer."""
        merit = self._sign() * state.belief().mean
        return int(np.argmax(np.where(state.is_known(), merit, -np.inf)))

    def _sign(self) -> float:
        return 1.0 if check_flag(self.maximize, "maximize") else -1.0

    def _check_options(self) -> None:
        check_flag(self.maximize, "maximize")

    def _first_state(self) -> PolicyState | None:
        """Return the state before any run; None if only data can name alternatives."""
        return None if self.alternatives is None else first_state(self.alternatives)

    def _current_state(self) -> PolicyState:
        """Return the fitted state, or else the one that the parameters describe."""
        self._check_options()
        if self.__sklearn_is_fitted__():
            return self._fitted_state()
        state = self._first_state()
        if state is None:
            raise NotFittedError(
                f"This {type(self).__name__} knows no alternatives yet. Give it "
                "`alternatives`, or call 'fit' first."
            )
        return self._adapt(state)

    def _fitted_state(self) -> PolicyState:
        """Return the fitted state, with the present `alternatives` on offer."""
        state, given = self._state, self.alternatives
        if given is not None and (
            state.open_ended or not lists_exactly(given, state.rows, state.labels)
        ):
            table = as_float_array(given, "alternatives") if self._is_old() else given
            rows, labels = check_alternatives(table, state.labels)
            refuse_other_columns(given, rows, self.n_features_in_, fitted_names(self))
            state = self._adapt(state.offer(rows, labels))
        return state

    def _adapt(self, state: PolicyState) -> PolicyState:
        """Return the state with a model that suits the alternatives on offer."""
        return state

    def _informed_state(self) -> PolicyState:
        state = self._current_state()
        if not (state.is_all_modelled or state.is_known().any()):
            raise NotFittedError(
                f"This {type(self).__name__} has no beliefs yet about its "
                "alternatives. Call 'fit' or 'partial_fit' first, or give it a `prior` "
                "if it takes one."
            )
        return state

    def _add(
        self,
        X: ArrayLike,
        y: ArrayLike,
        replication: ArrayLike | None,
        *,
        restart: bool,
    ) -> Self:
        state, indices, outputs = self._check_runs(X, y, restart=restart)
        if replication is not None:
            replication = check_replication(replication, len(indices))
        self._state = self._learn(state, indices, outputs, replication)
        return self

    def _learn(
        self,
        state: PolicyState,
        indices: IntArray,
        y: FloatArray,
        replication: IntArray | None,
    ) -> PolicyState:
        model, inside = state.model, indices
        if state.members is not None:
            inside = state.model_places(indices)
            inside = inside[inside >= 0]
        if model is not None and len(inside):
            model = model.observe(inside)
        return replace(state, runs=state.runs.add(indices, y), model=model)

    def _check_runs(
        self, X: ArrayLike, y: ArrayLike, *, restart: bool
    ) -> tuple[PolicyState, IntArray, FloatArray]:
        """Return the state to continue from, and each run's alternative and output."""
        self._check_options()
        is_first = restart or not self.__sklearn_is_fitted__()
        state = self._first_state() if is_first else self._fitted_state()
        # Among numbers that no list vouches for, text is more likely a typing error.
        labels = find_labels(X, mixed=False) if state is None else state.labels
        if labels is not None and (state is None or state.open_ended):
            labels = labels.extend(labels.read(X, "X"))
        table = X if is_first and labels is None else self._as_numbers(X, labels)
        checker = self if is_first else self._name_checker(table)
        data = check_observations(checker, table, y, reset=is_first, keep_anchors=False)
        if state is None:
            state = PolicyState(data.X[:0], RunTotals.empty(0), open_ended=True)
        if is_first and (names := column_names(self.alternatives)):
            self.feature_names_in_ = np.array(names, dtype=object)
        self._check_columns(table, data.X, state)
        refuse_huge_outputs(data.y, "y")
        if labels is not state.labels:
            state = replace(state, labels=labels)
        state = state.admit(data.X)
        return state, state.locate(data.X, X), data.y

    def _as_numbers(self, X: ArrayLike, labels: Labels | None) -> ArrayLike:
        if labels is not None:
            return labels.as_table(X)
        return like_table(read_like(self._schema, X), X) if self._is_old() else X

    def _is_old(self) -> bool:
        """Tell whether an earlier release fitted it, which read dates as numbers."""
        return self.__sklearn_is_fitted__() and self._schema.counts_ticks

    def _name_checker(self, X: ArrayLike) -> Self | None:
        """Return the estimator against which scikit-learn should check X, if any."""
        return self if self.__sklearn_is_fitted__() and column_names(X) else None

    def _check_columns(self, X: Any, points: FloatArray, state: PolicyState) -> None:
        refuse_other_width(self, points, state.alternatives.shape[1])
        names = column_names(X)
        if names and (expected := column_names(self.alternatives)) not in (None, names):
            raise ValueError(
                f"X has the columns {names}, but alternatives has {expected}."
            )
