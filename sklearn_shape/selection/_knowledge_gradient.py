"""The knowledge-gradient policy, with a noise level learned for each alternative."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import check_flag
from sklearn_shape.selection._batches import greedy_batch
from sklearn_shape.selection._bayesian_policy import BayesianPolicy
from sklearn_shape.selection._belief import Belief
from sklearn_shape.selection._improvement import (
    log_improvement,
    log_independent_improvement,
)
from sklearn_shape.selection._normal_gamma import NormalGamma
from sklearn_shape.selection._policy_state import PolicyState
from sklearn_shape.selection._prior import SelectionPrior, refuse_too_many


class KnowledgeGradientPolicy(BayesianPolicy):
    """Simulate the alternative whose next run should most improve the final choice.

    This is the policy to try first. Its score is the logarithm of the knowledge
    gradient: how much one more run is expected to raise the best believed mean
    (Frazier, Powell and Dayanik, 2009). It learns each alternative's noise from its
    runs, and weighs the whole history by the latest estimates, so the order of the
    runs does not matter.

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
    correlated : bool, default=True
        Whether a run also informs the alternatives that the prior correlates with
        it. A step costs O(K²) if so, and O(K) if not.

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
    Frazier, P. I., Powell, W. B. and Dayanik, S. (2009). The knowledge-gradient policy
    for correlated normal beliefs. INFORMS Journal on Computing 21, 599–613.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import KnowledgeGradientPolicy
    >>> rng = np.random.default_rng(0)
    >>> policy = KnowledgeGradientPolicy(alternatives=[1.0, 2.0, 3.0, 4.0, 5.0])
    >>> for _ in range(40):
    ...     x = policy.suggest()
    ...     _ = policy.partial_fit(x, rng.normal(-((x[0] - 4.2) ** 2)))
    >>> policy.recommend()
    array([[4.]])
    """

    def __init__(
        self,
        *,
        alternatives: ArrayLike | None = None,
        prior: SelectionPrior | None = None,
        maximize: bool = True,
        correlated: bool = True,
    ) -> None:
        self.alternatives = alternatives
        self.prior = prior
        self.maximize = maximize
        self.correlated = correlated

    def _check_options(self) -> None:
        super()._check_options()
        check_flag(self.correlated, "correlated")

    def _start_model(self, prior: SelectionPrior) -> NormalGamma:
        return NormalGamma.from_prior(prior, correlated=self.correlated)

    def _adapt(self, state: PolicyState) -> PolicyState:
        if state.model is not None and state.model.covariance is not None:
            refuse_too_many(len(state.places), "alternatives")
        return state

    def _scores(self, state: PolicyState, sign: float) -> FloatArray:
        return log_knowledge_gradients(state.belief(), sign)

    def _batch(self, state: PolicyState, first: IntArray, n_runs: int) -> IntArray:
        score = partial(log_knowledge_gradients, sign=self._sign())
        return greedy_batch(state.belief(), score, first, n_runs)


def log_knowledge_gradients(belief: Belief, sign: float) -> FloatArray:
    """Return the log of what one more run of each alternative is expected to gain."""
    # A run of x moves mean i by cov(x, i) / std(the run) times a normal variable.
    # A Student t would allow for the error in the noise estimate, but its tails
    # draw runs to hopeless alternatives, and the final choice gets worse.
    share = belief.std / np.sqrt(belief.std**2 + belief.noise_variance)
    means = sign * belief.mean
    if belief.dependence is None:
        return log_independent_improvement(means, share * belief.std)
    scale = np.sqrt(belief.dependence.diagonal())
    slopes = belief.dependence * (belief.std / scale)
    slopes *= (share / scale)[:, None]
    return log_improvement(means, slopes, np.inf)
