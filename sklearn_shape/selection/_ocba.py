"""Optimal computing budget allocation for the expected opportunity cost."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.selection._batches import greedy_batch
from sklearn_shape.selection._bayesian_policy import BayesianPolicy
from sklearn_shape.selection._belief import Belief
from sklearn_shape.selection._improvement import log_excess
from sklearn_shape.selection._normal_gamma import NormalGamma
from sklearn_shape.selection._policy_state import PolicyState
from sklearn_shape.selection._prior import SelectionPrior


class OCBAPolicy(BayesianPolicy):
    """Simulate the alternative whose next run most lowers the risk of a wrong choice.

    The risk is a bound on the expected opportunity cost: the sum, over the leader's
    rivals, of the amount by which each is expected to beat it. The score is
    log(risk removed / risk left), if one more run leaves the means where they are.
    Beliefs are independent, whatever the prior's correlations, and each alternative's
    noise is learned from its runs. A step costs O(K).

    Read more in the :ref:`manual <selection>`.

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
    He, D., Chick, S. E. and Chen, C.-H. (2007). Opportunity cost and OCBA selection
    procedures in ordinal optimization for a fixed number of alternative systems. IEEE
    Transactions on Systems, Man, and Cybernetics, Part C 37, 951–961.

    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Section 4.4.

    Examples
    --------
    >>> from sklearn_shape import OCBAPolicy
    >>> X = [[0], [1], [2]] * 3
    >>> y = [5.0, 9.0, 6.0, 5.2, 9.5, 8.5, 4.8, 10.0, 11.0]
    >>> policy = OCBAPolicy().fit(X, y)
    >>> policy.recommend(), policy.suggest()
    (array([[1.]]), array([[2.]]))
    """

    def __init__(
        self,
        *,
        alternatives: ArrayLike | None = None,
        prior: SelectionPrior | None = None,
        maximize: bool = True,
    ) -> None:
        self.alternatives = alternatives
        self.prior = prior
        self.maximize = maximize

    def _start_model(self, prior: SelectionPrior) -> NormalGamma:
        return NormalGamma.from_prior(prior, correlated=False)

    def _scores(self, state: PolicyState, sign: float) -> FloatArray:
        return _log_odds_of_reduction(state.belief(), sign)

    def _batch(self, state: PolicyState, first: IntArray, n_runs: int) -> IntArray:
        score = partial(_log_odds_of_reduction, sign=self._sign())
        return greedy_batch(state.belief(), score, first, n_runs)


def _log_odds_of_reduction(belief: Belief, sign: float) -> FloatArray:
    """Return log(risk removed / risk left) for one run of each alternative.

    The ratio ranks as the risk removed does, but still tells runs apart when each
    removes nearly all of it. A run lowers the variance of that alternative's mean
    from `now` to `after`.
    """
    means, now = sign * belief.mean, belief.std**2
    after = now / (1 + now / belief.noise_variance)
    leader = np.argmax(means)
    # Each rival's term: as it stands, after a run of it, after a run of the leader.
    spread = np.sqrt([now + now[leader], after + now[leader], now + after[leader]])
    thresholds = (means[leader] - means) / spread
    terms = np.log(spread) + log_excess(thresholds.ravel(), np.inf).reshape(3, -1)
    terms[:, leader] = -np.inf

    left = np.logaddexp(terms[1], _log_sum_of_others(terms[0]))
    left[leader] = np.logaddexp.reduce(terms[2])
    # Removing nothing has the logarithm -inf; fmin and fmax settle inf - inf that way.
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratios = np.fmin(terms[1:] - terms[0], 0)
        removed, by_leader = terms[0] + np.log(-np.expm1(log_ratios))
        removed[leader] = np.logaddexp.reduce(by_leader)
        return np.fmax(removed - left, -np.inf)


def _log_sum_of_others(terms: FloatArray) -> FloatArray:
    """Return, for each log term, the log of the sum of all the others."""
    padded = np.concatenate([[-np.inf], terms, [-np.inf]])
    before = np.logaddexp.accumulate(padded)[:-2]
    beyond = np.logaddexp.accumulate(padded[::-1])[::-1][2:]
    return np.logaddexp(before, beyond)
