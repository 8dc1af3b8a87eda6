"""PLUCK: projected learning of unknown correlations with knowledge gradients."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import check_option
from sklearn_shape.selection._batches import fill_up, greedy_batch
from sklearn_shape.selection._bayesian_policy import BayesianPolicy
from sklearn_shape.selection._belief import Belief
from sklearn_shape.selection._improvement import log_improvement
from sklearn_shape.selection._joint_policy import JointSelectionPolicy
from sklearn_shape.selection._normal_wishart import NormalWishart
from sklearn_shape.selection._policy_state import PolicyState, find_places
from sklearn_shape.selection._prior import MIN_RUNS, SelectionPrior, refuse_too_many

_INCREMENTS = ("constant", "root")
_SAMPLING_RULES = ("knowledge_gradient", "greedy", "variance")


class PLUCKPolicy(JointSelectionPolicy, BayesianPolicy):
    """Choose runs while learning the means and their covariance together.

    The policy of chapter 4 of Qu's dissertation. Its belief is one normal-Wishart
    distribution. A ``replication`` label that covers every alternative once, within one
    call, updates it exactly, at the label's last row. After any other run, it moves to
    the normal-Wishart closest to the posterior.

    That belief has a single count of runs for all the alternatives, so running one
    does not make it less attractive, and the policy tends to stay with a few.
    :class:`KnowledgeGradientPolicy` usually chooses better: see the
    :ref:`manual <selection>`.

    Parameters
    ----------
    alternatives : array-like of shape (K, n_features) or (K,), default=None
        Distinct rows, or labels of any kind. If None, they are 0, ..., K - 1 in one
        column when there is a prior, and else the distinct rows of X as first seen.
        It may be changed while the policy learns.
    prior : SelectionPrior, default=None
        The belief before any run. Without one, the policy first asks for three runs
        of each alternative, and takes the alternatives to be independent.
    maximize : bool, default=True
        Whether the best alternative has the largest mean output, or the smallest.
    dof_increment : {"constant", "root"}, default="constant"
        What a run of one alternative adds to the degrees of freedom: 1 / K, or the
        amount between 0 and 1 that brings the belief closest to the posterior,
        which takes a root search.
    sampling : {"knowledge_gradient", "greedy", "variance"}
        The score: the logarithm of the knowledge gradient (the default), the believed
        mean (negated when minimizing), or the believed variance of a run.

    Attributes
    ----------
    posterior_ : SelectionPrior
        The present belief, which can be the prior of any other policy.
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
    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Chapter 4.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import PLUCKPolicy, SelectionPrior
    >>> covariance = np.array([[4, 2, 1], [2, 5, 2], [1, 2, 6]]) / 5
    >>> prior = SelectionPrior(
    ...     mean=[0, 0.5, 1], covariance=covariance, strength=2, degrees_of_freedom=7
    ... )
    >>> policy = PLUCKPolicy(prior=prior)
    >>> np.exp(policy.sampling_scores()).round(6)
    array([0.000878, 0.004753, 0.009541])
    >>> policy.partial_fit([[0]], [2.0]).posterior_.mean.round(3)
    array([0.533, 0.767, 1.133])
    """

    def __init__(
        self,
        *,
        alternatives: ArrayLike | None = None,
        prior: SelectionPrior | None = None,
        maximize: bool = True,
        dof_increment: str = "constant",
        sampling: str = "knowledge_gradient",
    ) -> None:
        self.alternatives = alternatives
        self.prior = prior
        self.maximize = maximize
        self.dof_increment = dof_increment
        self.sampling = sampling

    @property
    def posterior_(self) -> SelectionPrior:
        """The present belief, which can be the prior of any other policy."""
        state = self._fitted_state()
        if state.runs_lacking().any():
            raise AttributeError(
                "posterior_ needs a prior, or three runs of every alternative."
            )
        return state.model.as_prior()

    def _check_options(self) -> None:
        super()._check_options()
        check_option(self.dof_increment, "dof_increment", _INCREMENTS)
        check_option(self.sampling, "sampling", _SAMPLING_RULES)

    def _start_model(self, prior: SelectionPrior) -> NormalWishart:
        return NormalWishart.from_prior(prior)

    def _scores(self, state: PolicyState, sign: float) -> FloatArray:
        model = state.model
        if self.sampling == "greedy":
            return sign * model.mean
        if self.sampling == "variance":
            return state.belief().noise_variance
        return log_improvement(sign * model.mean, model.slopes(), model.marginal_dof)

    def _batch(self, state: PolicyState, first: IntArray, n_runs: int) -> IntArray:
        sign, model = self._sign(), state.model
        if len(first):  # The model does not hold them all yet, and so has no scores.
            return fill_up(first, np.arange(len(state.places)), n_runs)
        if self.sampling != "knowledge_gradient":
            ranking = np.argsort(-self._scores(state, sign), kind="stable")
            return fill_up(first, ranking, n_runs)

        # The model's own update barely marks a run that comes out as believed, and so
        # would repeat it. The batch conditions the scatter on its runs instead.
        def score(belief: Belief) -> FloatArray:
            slopes = replace(model, scatter=belief.dependence).slopes()
            return log_improvement(sign * model.mean, slopes, model.marginal_dof)

        return greedy_batch(state.belief(), score, first, n_runs)

    def _adapt(self, state: PolicyState) -> PolicyState:
        """Make the model one of the alternatives on offer, in their order.

        Its count of runs is shared among its alternatives, so withdrawn ones leave it.
        New ones enter together, once each has the runs that stand in for a prior.
        """
        places = state.places
        refuse_too_many(len(places), "X" if state.open_ended else "alternatives")
        if state.is_all_modelled:
            return state
        inside = state.model_places(places)
        is_member = inside >= 0
        members, model = places[is_member], None
        if is_member.any():
            model = state.model.take(inside[is_member])
        if not is_member.all() and not state.runs_lacking().any():
            new = state.belief().take(np.flatnonzero(~is_member))
            if model is None:
                scatter = np.diag(MIN_RUNS * new.noise_variance)
                dof = len(scatter) - 1.0 + MIN_RUNS
                model = NormalWishart(new.mean, scatter, float(MIN_RUNS), dof)
            else:
                order = np.argsort(np.argsort(~is_member, kind="stable"))
                model = model.extend(new.mean, new.noise_variance).take(order)
            members = places
        is_plain = model is None or state.offered is None
        return replace(state, model=model, members=None if is_plain else members)

    def _learn(
        self,
        state: PolicyState,
        indices: IntArray,
        y: FloatArray,
        replication: IntArray | None,
    ) -> PolicyState:
        size = len(state.places)
        refuse_too_many(size, "X" if state.open_ended else "alternatives")
        totals = state.runs.add(indices, y)
        slots = indices
        if state.offered is not None:
            slots = find_places(state.offered, len(state.alternatives))[indices]
            # A withdrawn alternative's run counts in its totals alone.
            live = slots >= 0
            indices, y, slots = indices[live], y[live], slots[live]
            replication = None if replication is None else replication[live]
        updates = _group_joint_runs(slots, replication, size) if len(slots) else []
        if not state.is_all_modelled and (
            n_pilot := _count_pilot(state.runs_lacking(), slots, updates)
        ):
            pilot, updates = updates[:n_pilot], updates[n_pilot:]
            spent = np.concatenate(pilot)
            model = self._observe(state, indices, y, pilot)
            runs = state.runs.add(indices[spent], y[spent])
            state = self._adapt(replace(state, runs=runs, model=model))
        model = self._observe(state, indices, y, updates)
        return replace(state, runs=totals, model=model)

    def _observe(
        self,
        state: PolicyState,
        indices: IntArray,
        y: FloatArray,
        updates: list[list[int]],
    ) -> NormalWishart | None:
        """Return the model after the updates, less the runs of other alternatives."""
        model, inside = state.model, state.model_places(indices).tolist()
        for update in updates:
            if not (rows := [row for row in update if inside[row] >= 0]):
                continue
            if len(rows) == len(model.mean):
                model = model.observe_all(y[rows])
                continue
            index, output = inside[rows[0]], y[rows[0]]
            increment = 1 / len(model.mean)
            if self.dof_increment == "root":
                increment = model.best_increment(index, output)
            model = model.observe_one(index, output, increment)
        return model


def _group_joint_runs(
    indices: IntArray, replication: IntArray | None, size: int
) -> list[list[int]]:
    """Return the rows of each update: one, or one for each alternative in turn."""
    if replication is None:
        return [[row] for row in range(len(indices))]
    order = np.lexsort((indices, replication))
    updates: list[list[int]] = []
    for rows in np.split(order, np.flatnonzero(np.diff(replication[order])) + 1):
        is_joint = np.array_equal(indices[rows], np.arange(size))
        updates += [rows.tolist()] if is_joint else rows[:, None].tolist()
    return sorted(updates, key=max)


def _count_pilot(lacking: IntArray, slots: IntArray, updates: list[list[int]]) -> int:
    """Return how many of the updates come while some alternative lacks runs."""
    n_lacking = lacking.sum()
    for n_spent, rows in enumerate(updates):
        if n_lacking == 0:
            return n_spent
        n_lacking -= np.count_nonzero(lacking[slots[rows]] > 0)
        lacking[slots[rows]] -= 1
    return len(updates)
