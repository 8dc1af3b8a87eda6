"""The search as an estimator, for those who make the runs themselves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from sklearn_shape._base import ShapeEstimator, atomic, savable
from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    check_features,
    check_flag,
    check_integer,
    check_observations,
    check_seed,
    column_names,
    fitted_names,
    refuse_other_width,
)
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.noise import GradientContradictionWarning
from sklearn_shape.optimize._search import Search
from sklearn_shape.simulation import Driver

_ROW_ARGUMENTS = {"gradients": True, "replication": True}


@savable
class TrustRegionPolicy(ShapeEstimator):
    """Search ranges of a noisy simulator's inputs for the best mean output.

    The runs come in rounds. Each round simulates a few points about the best one so
    far, and kriging on the runs nearby moves and resizes that region. Some runs look
    for a better region elsewhere. :func:`minimize_simulation` makes the runs for you.
    Read more in :doc:`/methods/optimize`.

    Parameters
    ----------
    bounds : array-like of shape (n_features, 2), dict or scipy.optimize.Bounds, \
default=None
        The lowest and the highest value of each column. A dict gives them by name.
        None means the range of the runs learned.
    integer : list of int or str, or array-like of bool, default=None
        The columns that take whole numbers only: positions, names or a mask.
    constraints : scipy.optimize.LinearConstraint or a list of them, default=None
        Inequalities and equalities that every suggestion satisfies.
    maximize : bool, default=True
        Whether a larger output is better.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for repeatable suggestions.

    Attributes
    ----------
    region_ : ndarray of shape (n_features, 2)
        The lowest and the highest value of each column in the present region.
    n_samples_seen_ : int
        The number of runs learned, without those that failed.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `bounds` or X has column names that are all strings.

    See Also
    --------
    minimize_simulation : The whole search in one call.
    KnowledgeGradientPolicy : Chooses among a list of alternatives.

    References
    ----------
    Eriksson, Pearce, Gardner, Turner and Poloczek (2019). Scalable global optimization
    via local Bayesian optimization. Advances in Neural Information Processing Systems
    32.

    Shashaani, Hashemi and Pasupathy (2018). ASTRO-DF: a class of adaptive sampling
    trust-region algorithms for derivative-free stochastic optimization. SIAM Journal on
    Optimization 28, 3145–3176.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import TrustRegionPolicy
    >>> policy = TrustRegionPolicy(bounds=[(0, 10)], random_state=0)
    >>> rng = np.random.default_rng(0)
    >>> for _ in range(2):
    ...     X = policy.suggest()
    ...     policy = policy.partial_fit(X, rng.normal(-((X[:, 0] - 3) ** 2), 0.1))
    >>> policy.recommend().round()
    array([[3.]])
    """

    __metadata_request__fit: ClassVar = _ROW_ARGUMENTS
    __metadata_request__partial_fit: ClassVar = _ROW_ARGUMENTS

    def __init__(
        self,
        *,
        bounds: Any = None,
        integer: Any = None,
        constraints: Any = None,
        maximize: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.bounds = bounds
        self.integer = integer
        self.constraints = constraints
        self.maximize = maximize
        self.random_state = random_state

    @atomic
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        gradients: ArrayLike | None = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Start a search from old runs, which may lie anywhere.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The input of each run.
        y : array-like of shape (n_runs,)
            Its output.
        gradients : array-like of shape (n_runs, n_features), default=None
            Estimates of dy/dx. NaN means not observed.
        replication : array-like of shape (n_runs,), default=None
            Runs with equal labels shared their random numbers, in this call or another.

        Returns
        -------
        self
        """
        for name in ("_search", "feature_names_in_"):
            self.__dict__.pop(name, None)
        return self.partial_fit(X, y, gradients=gradients, replication=replication)

    @atomic
    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        gradients: ArrayLike | None = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Learn from more runs, given as to :meth:`fit`, whether suggested or not."""
        search = self._search_for(X)
        data = check_observations(
            None, X, y, gradients=gradients, replication=replication
        )
        log = search.log.with_runs(data, replication, self._sign)
        self._search: Search = replace(search, log=log)
        return self

    @atomic
    def learn_failures(self, X: ArrayLike) -> Self:
        """Learn that runs gave no output, so that the search keeps away from them.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The input of each run that failed.

        Returns
        -------
        self
        """
        search = self._search_for(X)
        log = search.log.with_failures(check_features(None, X, reset=False))
        self._search = replace(search, log=log)
        return self

    def suggest(self, n_runs: int | None = None) -> FloatArray:
        """Return the rows to simulate next. Equal rows are replications.

        For common random numbers, give the first run of every distinct row one new
        seed, the second run another, and so on, and pass the seeds as ``replication``.
        Asking changes nothing: the answer stays the same until a run is learned.

        Parameters
        ----------
        n_runs : int, default=None
            How many. By default, the rest of the present round.

        Returns
        -------
        ndarray of shape (n_runs, n_features)
            No row repeats before every point of the round has come.
        """
        if n_runs is not None:
            n_runs = check_integer(n_runs, "n_runs", at_least=1)
        if hasattr(self, "_search"):
            return self._current().suggest(n_runs)
        if self.bounds is None:
            raise NotFittedError(
                "TrustRegionPolicy needs bounds, or runs given to fit, to suggest from."
            )
        space = SearchSpace.of(self.bounds, self.integer, self.constraints)
        return Search.begin(space, self._seed()).suggest(n_runs)

    def recommend(self) -> FloatArray:
        """Return the best point of the surface near the region, as (1, n_features).

        It need not have been simulated, and is never just the luckiest run.
        """
        search = self._informed()
        self._warn_once(search.local.contradiction)
        return search.best[None].copy()

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Predict the mean output, by kriging on the runs of the whole space.

        At the recommended point this is flattered by the choice of that point.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.
        return_std : bool, default=False
            Whether to return the standard errors too.

        Returns
        -------
        mean : ndarray of shape (n_queries,)
        std : ndarray of shape (n_queries,)
            Only with `return_std`.
        """
        search, points = self._informed(), self._check_rows(X)
        self._warn_once(search.overall.contradiction)
        if check_flag(return_std, "return_std"):
            mean, std = search.overall.model.predict(points, return_std=True)
            return self._sign * mean, std
        return self._sign * search.overall.mean(points)

    @property
    def region_(self) -> FloatArray:
        """The lowest and the highest value of each column in the present region."""
        self._informed()
        search = self._current()
        space = search.space.around(search.region.centre, search.region.radius)
        return np.column_stack([space.low, space.high])

    @property
    def n_samples_seen_(self) -> int:
        """The number of runs learned, without those that failed."""
        return len(self._informed().log.X)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_search") and len(self._search.log.X) > 0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _informed(self) -> Search:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                "This TrustRegionPolicy has learned no run yet. Call fit or "
                "partial_fit first."
            )
        return self._search

    def _current(self) -> Search:
        """Return the search with its region moved, if its round is over."""
        search = self._search.current()
        self._warn_once(search.region.contradiction)
        return search

    def _search_for(self, X: ArrayLike) -> Search:
        """Check X, and return the search that its rows are to join."""
        if not hasattr(self, "_search"):
            self._sign = -1.0 if check_flag(self.maximize, "maximize") else 1.0
            self._warned: list[str] = []
            points = check_features(self, X, reset=True)
            space = self._space_for(points)
            if space.names:
                self.feature_names_in_ = np.array(space.names, dtype=object)
            return Search.begin(space, self._seed())
        points, search = self._check_rows(X), self._current()
        if self.bounds is not None:
            return search
        space = self._space_for(np.vstack([search.log.tried(), points]))
        if search.region.number > 0:
            return replace(search, space=space)
        return replace(Search.begin(space, search.seed), log=search.log)

    def _space_for(self, points: FloatArray) -> SearchSpace:
        bounds, names = self.bounds, fitted_names(self)
        if bounds is None:
            pairs = np.column_stack([points.min(axis=0), points.max(axis=0)])
            bounds = dict(zip(names, pairs, strict=True)) if names else pairs
        space = SearchSpace.of(bounds, self.integer, self.constraints)
        if len(space.low) != points.shape[1]:
            raise ValueError(
                f"bounds has {len(space.low)} column(s), but X has {points.shape[1]}."
            )
        if names and space.names and names != space.names:
            raise ValueError(
                f"X has the columns {names}, but bounds has {space.names}."
            )
        return space

    def _check_rows(self, X: ArrayLike) -> FloatArray:
        """Check X, which may be as bare as the rows that `suggest` hands out."""
        points = check_features(self if column_names(X) else None, X, reset=False)
        refuse_other_width(self, points, len(self._search.space.low))
        return points

    def _seed(self) -> int:
        """Return the seed. One that is drawn is kept, for runs already suggested."""
        if self.random_state is not None and not hasattr(self.random_state, "bytes"):
            return int(check_seed(self.random_state).entropy)  # type: ignore[arg-type]
        if not hasattr(self, "_drawn_seed"):
            self._drawn_seed = int(check_seed(self.random_state).generate_state(1)[0])
        return self._drawn_seed

    def _prepare_to_save(self) -> None:
        self._seed()

    def _warn_once(self, contradiction: str | None) -> None:
        if contradiction and not self._warned:
            # In place: what was said stays said, even if this call is undone.
            self._warned.append(contradiction)
            warn(
                f"{contradiction} A search leaves out the other slopes too.",
                GradientContradictionWarning,
            )

    def _driver(self, contexts: ArrayLike | None, budget: int) -> Driver:
        if contexts is not None:
            raise ValueError("contexts are for a pricing policy; a search has none.")
        return _RoundDriver(self, budget)


class _RoundDriver(Driver):
    """Spares `run_policy` a fit after every run: within a round, the centre stands."""

    repeats_itself = True

    def __init__(self, policy: TrustRegionPolicy, budget: int) -> None:
        super().__init__(policy)
        self._n_left = self._budget = budget

    def suggest(self, index: int) -> ArrayLike:
        self._n_left = self._budget - index - 1
        return self.policy.suggest(1)

    def recommend(self) -> ArrayLike:
        if self._n_left == 0:
            return self.policy.recommend()
        return self.policy._current().region.centre[None]
