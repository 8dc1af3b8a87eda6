"""The indifference-zone policy: eliminate alternatives until a promise holds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Bunch

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import check_integer, check_number
from sklearn_shape.selection._batches import fill_up, in_rounds
from sklearn_shape.selection._elimination import runs_to_rule_out_events
from sklearn_shape.selection._elimination_state import (
    Elimination,
    EliminationState,
    Guarantee,
)
from sklearn_shape.selection._joint_policy import JointSelectionPolicy
from sklearn_shape.selection._policy_state import PolicyState


class IndifferenceZonePolicy(JointSelectionPolicy):
    """Run the alternatives until one is within `delta` of the best, with confidence.

    A fully sequential ranking-and-selection procedure. It runs all the survivors
    equally often, eliminates those that are plainly not the best, and is finished when
    one is left. :func:`select_best` is this policy with its loop.

    It compares the i-th runs of the alternatives with each other. Give those the same
    random numbers if you can: the noise that they share then costs no runs. Within one
    call, runs count in the order of their ``replication`` labels if they have any.

    ``suggest()`` gives all the runs up to the next elimination, and the score of an
    alternative is its number among them. The policy keeps its runs, and judges them
    again from the first if a parameter is changed.

    Read more in the :ref:`manual <select_best>`, which says what is proven.

    Parameters
    ----------
    delta : float, default=None
        The least difference between means that matters, in the output's units. Half of
        it takes four times the runs. With None the policy learns and predicts, but
        eliminates nothing and promises nothing.
    confidence : float, default=0.95
        The probability that the final choice is within `delta` of the best.
    alternatives : array-like of shape (K, n_features) or (K,), default=None
        Distinct rows, or labels of any kind. If None, they are the distinct rows of X
        as first seen. It may be changed while the policy learns.
    maximize : bool, default=True
        Whether the best alternative has the largest mean output, or the smallest.
    min_replications : int, default=10
        The runs of each alternative before any is eliminated, two or more. If rare
        events move the means, it should be enough for some to occur.

    Attributes
    ----------
    survivors_ : ndarray of shape (n_survivors, n_features)
        The alternatives that may still be the best.
    alternatives_ : ndarray of shape (K, n_features)
        The alternatives, in the order of every array of shape (K,).
    counts_ : ndarray of shape (K,)
        How many runs of each were learned.
    n_samples_seen_ : int
        The number of runs learned, those of withdrawn alternatives included.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X or `alternatives` is a data frame.

    References
    ----------
    Frazier, P. I. (2014). A fully sequential elimination procedure for
    indifference-zone ranking and selection with tight bounds on probability of correct
    selection. Operations Research 62, 926–942.

    Kim, S.-H. and Nelson, B. L. (2006). On the asymptotic validity of fully sequential
    selection procedures for steady-state simulation. Operations Research 54, 475–488.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import IndifferenceZonePolicy
    >>> rng, means = np.random.default_rng(0), {"air": 3.0, "rail": 5.0, "road": 4.0}
    >>> policy = IndifferenceZonePolicy(delta=0.5, alternatives=list(means))
    >>> while not policy.is_finished():
    ...     X = policy.suggest()
    ...     _ = policy.partial_fit(X, [rng.normal(means[mode]) for mode in X[:, 0]])
    >>> policy.recommend()
    array([['rail']], dtype=object)
    """

    suggests_joint_runs = True

    def __init__(
        self,
        *,
        delta: float | None = None,
        confidence: float = 0.95,
        alternatives: ArrayLike | None = None,
        maximize: bool = True,
        min_replications: int = 10,
    ) -> None:
        self.delta = delta
        self.confidence = confidence
        self.alternatives = alternatives
        self.maximize = maximize
        self.min_replications = min_replications

    def is_finished(self) -> bool:
        """Return whether the promise now holds for :meth:`recommend`.

        From then on, further runs change the beliefs but not the choice, which is all
        that :meth:`suggest` offers. Without `delta` this is false, with a warning.
        """
        standing = _standing(self._current_state())
        if self.delta is None:
            warn(
                "This IndifferenceZonePolicy has no delta, so it promises nothing and "
                "never finishes. Set delta to the least difference that matters."
            )
        return standing.is_finished

    def beliefs(self, *, confidence: float = 0.95) -> Bunch:
        """Return the estimates for every alternative.

        Parameters
        ----------
        confidence : float, default=0.95
            The level of each Student t interval. They allow neither for each other nor
            for the stopping rule, and are no part of the promise.

        Returns
        -------
        Bunch
            All that :meth:`KnowledgeGradientPolicy.beliefs` has. Also, of shape (K,):
            ``is_survivor``; and ``gap``, by how much each is worse than the
            recommendation over the runs that both have had, with ``gap_lower`` and
            ``gap_upper``. Those are NaN where there are too few such runs.
        """
        beliefs = super().beliefs(confidence=confidence)
        state = EliminationState.of(self._current_state())
        differences = state.differences(state.places[beliefs.is_recommended.argmax()])
        gap = 0.0 - self._sign() * differences.mean
        margin = differences.margin(confidence)
        beliefs.update(gap=gap, gap_lower=gap - margin, gap_upper=gap + margin)
        beliefs.is_survivor = _is_survivor(state)
        return beliefs

    @property
    def survivors_(self) -> NDArray[Any]:
        """The alternatives that may still be the best."""
        state = self._fitted_state()
        return state.as_given(state.rows[_is_survivor(state)])

    def _check_options(self) -> None:
        self._guarantee()

    def _guarantee(self) -> Guarantee:
        return Guarantee(
            None if self.delta is None else check_number(self.delta, "delta", above=0),
            check_number(self.confidence, "confidence", above=0, below=1),
            self._sign(),
            check_integer(self.min_replications, "min_replications", at_least=2),
        )

    def _fitted_state(self) -> PolicyState:
        state = super()._fitted_state()
        is_current = _standing(state).guarantee == self._guarantee()
        return state if is_current else self._adapt(state)

    def _adapt(self, state: PolicyState) -> EliminationState:
        return EliminationState.of(state).checked(self._guarantee())

    def _learn(
        self,
        state: PolicyState,
        indices: IntArray,
        y: FloatArray,
        replication: IntArray | None,
    ) -> EliminationState:
        if replication is not None:
            order = np.argsort(replication, kind="stable")
            indices, y = indices[order], y[order]
        return self._adapt(EliminationState.of(state).add(indices, y))

    def _sampling_scores(self, state: PolicyState) -> FloatArray:
        standing = _standing(state)
        lacking = np.maximum(standing.n_due - state.runs.counts[state.places], 0)
        return 1.0 * lacking * (_is_survivor(state) & (not standing.is_finished))

    def _choose(self, state: PolicyState, n_runs: int | None) -> IntArray:
        due = in_rounds(self._sampling_scores(state).astype(np.int64))
        survivors = np.flatnonzero(_is_survivor(state))
        return fill_up(due, survivors, n_runs or len(due) or 1)

    def _status(self) -> str:
        state = self._current_state()
        survivors = _standing(state).survivors
        status = f"{len(survivors):,} of {len(state.places):,} left"
        runs, terms = state.runs.take(survivors), self._guarantee()
        if terms.delta is not None and not runs.squares.any():
            n_runs = runs_to_rule_out_events(runs.means, terms.delta, terms.confidence)
            if n_runs > runs.counts.min():
                status += f"; no event yet, which takes {n_runs:,} runs each to trust"
        return status

    def _best(self, state: PolicyState) -> int:
        # Sample means over unequal numbers of joint runs would compare unlike days.
        leader = _standing(state).leader
        if leader is None:
            return super()._best(state)
        return int(np.argmax(state.places == leader))


def _standing(state: PolicyState) -> Elimination:
    assert isinstance(state, EliminationState)
    assert state.elimination is not None
    return state.elimination


def _is_survivor(state: PolicyState) -> NDArray[np.bool_]:
    return np.isin(state.places, _standing(state).survivors, kind="table")
