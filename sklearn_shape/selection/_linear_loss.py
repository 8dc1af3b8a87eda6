"""The linear-loss policy: stages of joint runs of the alternatives still in doubt."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import check_integer, check_replication
from sklearn_shape.selection._batches import fill_up, in_rounds
from sklearn_shape.selection._bayesian_policy import BayesianPolicy
from sklearn_shape.selection._belief import Belief
from sklearn_shape.selection._joint_belief import JointBelief, joint_belief
from sklearn_shape.selection._joint_policy import JointSelectionPolicy
from sklearn_shape.selection._joint_runs import JointRuns
from sklearn_shape.selection._normal_gamma import NormalGamma
from sklearn_shape.selection._policy_state import PolicyState
from sklearn_shape.selection._prior import SelectionPrior, refuse_too_many
from sklearn_shape.selection._screening import allocate_stage


@stored("selection.stage")
@dataclass(frozen=True, eq=False)
class Stage:
    """The runs that each alternative is still due, and the terms they were planned on.

    `offered` holds the places of the alternatives on offer, in increasing order.
    """

    runs_left: IntArray
    budget: int
    sign: float
    offered: IntArray


@stored("selection.staged_progress")
@dataclass(frozen=True, eq=False)
class StagedState(PolicyState):
    """The state between stages and within them. `model` knows no correlations."""

    prior: SelectionPrior | None = None
    joint_runs: JointRuns = field(default_factory=JointRuns)
    stage: Stage | None = None

    def joint_belief(self) -> JointBelief:
        """Return the belief about all that were ever on offer."""
        separate, subsets = super()._belief_about(None), self.joint_runs.subsets()
        return joint_belief(separate, self.runs, subsets, self.prior)

    def _belief_about(self, places: IntArray | None) -> Belief:
        if self.prior is None and not self.joint_runs.subsets():
            belief = super()._belief_about(None)  # the same, without a matrix
        else:
            belief = self.joint_belief().belief
        return belief if places is None else belief.take(places)


class LinearLossPolicy(JointSelectionPolicy, BayesianPolicy):
    """Spend a budget on joint runs of the alternatives that may still be the best.

    A joint run simulates several alternatives on the same random numbers, so the noise
    that they share drops out of their differences. The policy picks the subset whose
    joint runs should most lower the expected opportunity cost, and shares `budget`
    equally within it. That is one stage; if it is asked for more, it plans another.

    Give the rows of a joint run one ``replication`` label, in one call or in successive
    ones. :func:`~sklearn_shape.simulation.run_policy` does that. Runs without labels
    count as independent. The score of an alternative is the number of runs that the
    stage still owes it. ``suggest()`` gives the next joint run, and ``suggest(n_runs)``
    as many of them as fit. With K alternatives, a belief costs O(K³).

    Read more in the :ref:`manual <selection>`.

    Parameters
    ----------
    budget : int, default=100
        The number of runs in a stage, two or more. A joint run of k alternatives
        counts as k. A stage ends early at a run that it did not ask for, or a change of
        `budget`, `alternatives` or `maximize`.
    alternatives : array-like of shape (K, n_features) or (K,), default=None
        Distinct rows, or labels of any kind. If None, they are 0, ..., K - 1 in one
        column when there is a prior, and else the distinct rows of X as first seen.
        It may be changed while the policy learns.
    prior : SelectionPrior, default=None
        The belief before any run, best from a pilot on common random numbers. Without
        one, the policy first asks for three joint runs of all the alternatives, which
        do not count towards `budget`.
    maximize : bool, default=True
        Whether the best alternative has the largest mean output, or the smallest.

    Attributes
    ----------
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
    Chick, S. E. and Inoue, K. (2001). New procedures to select the best simulated
    system using common random numbers. Management Science 47, 1133–1149.

    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Section 4.4.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import LinearLossPolicy, SelectionPrior
    >>> prior = SelectionPrior(
    ...     mean=[1, 0.9, -10], covariance=np.eye(3), strength=2, degrees_of_freedom=7
    ... )
    >>> policy = LinearLossPolicy(budget=12, prior=prior)
    >>> policy.suggest().ravel(), policy.sampling_scores()
    (array([0., 1.]), array([6., 6., 0.]))
    >>> policy = policy.partial_fit([[0], [1]], [0.5, 1.5], replication=[0, 0])
    >>> policy.recommend(), policy.sampling_scores()
    (array([[1.]]), array([5., 5., 0.]))
    """

    suggests_joint_runs = True

    def __init__(
        self,
        *,
        budget: int = 100,
        alternatives: ArrayLike | None = None,
        prior: SelectionPrior | None = None,
        maximize: bool = True,
    ) -> None:
        self.budget = budget
        self.alternatives = alternatives
        self.prior = prior
        self.maximize = maximize

    def _check_options(self) -> None:
        super()._check_options()
        check_integer(self.budget, "budget", at_least=2)

    def _start_model(self, prior: SelectionPrior) -> NormalGamma:
        return NormalGamma.from_prior(prior, correlated=False)

    def _adapt(self, state: PolicyState) -> StagedState:
        name = "X" if state.open_ended else "alternatives"
        refuse_too_many(len(state.alternatives), name)
        if isinstance(state, StagedState):
            return state
        return StagedState(**vars(state), prior=self.prior)

    def _scores(self, state: PolicyState, sign: float) -> FloatArray:
        stage = self._stage(self._adapt(state))
        return stage.runs_left[state.places].astype(np.float64)

    def _choose(self, state: PolicyState, n_runs: int | None) -> IntArray:
        if n_runs is not None:
            return super()._choose(state, n_runs)
        scores = self._sampling_scores(state)
        return np.flatnonzero(scores == scores.max())

    def _batch(self, state: PolicyState, first: IntArray, n_runs: int) -> IntArray:
        """Return what the stage owes, and then more joint runs of its subset."""
        if len(first):
            return fill_up(first, np.arange(len(state.places)), n_runs)
        runs_due = self._scores(state, self._sign()).astype(np.int64)
        return fill_up(in_rounds(runs_due), np.flatnonzero(runs_due), n_runs)

    def _stage(self, state: StagedState) -> Stage:
        """Return the stage under way if its terms still hold, and else a new one."""
        stage, sign, offered = state.stage, self._sign(), np.sort(state.places)
        if (
            stage is not None
            and (stage.budget, stage.sign) == (self.budget, sign)
            and np.array_equal(stage.offered, offered)
        ):
            return stage
        joint = state.joint_belief()
        belief = joint.belief.take(offered)
        assert belief.dependence is not None
        runs_left = np.zeros(len(state.alternatives), dtype=np.int64)
        runs_left[offered] = allocate_stage(
            sign * belief.mean,
            belief.dependence,
            joint.noise[np.ix_(offered, offered)],
            belief.dof.min(),
            int(self.budget),
        )
        return Stage(runs_left, int(self.budget), sign, offered)

    def _add(
        self,
        X: ArrayLike,
        y: ArrayLike,
        replication: ArrayLike | None,
        *,
        restart: bool,
    ) -> Self:
        state, indices, outputs = self._check_runs(X, y, restart=restart)
        before = self._adapt(state)
        joint_runs, stage = before.joint_runs, None
        if replication is not None:
            check_replication(replication, len(indices))
            # As text, in which any label can be saved to meet those of the next call.
            labels = [str(label) for label in np.asarray(replication).tolist()]
            joint_runs = joint_runs.add(indices, outputs, labels)
        if not before.runs_lacking().any():
            stage = _spend(self._stage(before), indices)
        after = self._adapt(self._learn(before, indices, outputs, None))
        self._state = replace(after, joint_runs=joint_runs, stage=stage)
        return self


def _spend(stage: Stage, indices: IntArray) -> Stage | None:
    """Return the stage after these runs; None if they complete it or depart from it."""
    counts = np.bincount(indices, minlength=len(stage.runs_left))
    if (counts > stage.runs_left).any() or counts.sum() == stage.runs_left.sum():
        return None
    return replace(stage, runs_left=stage.runs_left - counts)
