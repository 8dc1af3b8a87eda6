"""The search as an estimator, for those who make the runs themselves."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    SearchSpace,
    check_features,
    check_flag,
    check_integer,
    check_option,
    check_seed,
    column_names,
    fitted_names,
    refuse_other_width,
)
from sklearn_shape.noise import GradientContradictionWarning
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._driver import RoundDriver
from sklearn_shape.optimize._outputs import read_runs, under_kept_name
from sklearn_shape.optimize._search import Search
from sklearn_shape.optimize._surrogate import mean_and_std
from sklearn_shape.simulation import Driver

_ROW_ARGUMENTS = {"gradients": True, "replication": True}


class TrustRegionPolicy(ShapeEstimator):
    """Search ranges of a noisy simulator's inputs for the best mean output.

    The runs come in rounds. Each round simulates a few points about the best one so
    far, and a kriging surrogate of each output moves and resizes that trust region.
    Some runs explore elsewhere. :func:`minimize_simulation` makes the runs for you.
    Read more in :doc:`/methods/optimize`.

    Parameters
    ----------
    bounds : array-like of shape (n_features, 2), dict or scipy.optimize.Bounds, \
default=None
        The lowest and the highest value of each column. A dict gives them by name, as
        pairs or else each as a :class:`~sklearn_shape.simulation.Real`, ``Integer`` or
        ``Categorical``. None means the range of the runs learned.
    integer : list of int or str, or array-like of bool, default=None
        With pairs, the columns that take whole numbers only: positions, names or a
        mask.
    constraints : scipy.optimize.LinearConstraint or a list of them, default=None
        Inequalities and equalities that every suggestion satisfies.
    maximize : bool, default=True
        Whether a larger output is better.
    objective : str, default=None
        The name of the output to optimise, if there are several.
    outcome_constraints : dict, default=None
        Limits on the means of outputs, as ``{name: (low, high)}``. None is no limit.
    confidence : float, default=0.95
        The probability, under the surrogates, with which all limits must hold at the
        recommended point.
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
        objective: str | None = None,
        outcome_constraints: Mapping[str, Any] | None = None,
        confidence: float = 0.95,
        random_state: Seed = None,
    ) -> None:
        self.bounds = bounds
        self.integer = integer
        self.constraints = constraints
        self.maximize = maximize
        self.objective = objective
        self.outcome_constraints = outcome_constraints
        self.confidence = confidence
        self.random_state = random_state

    @atomic
    def fit(
        self,
        X: Any,
        y: Any,
        *,
        gradients: Any = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Start a search from old runs, which may lie anywhere.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features), or list of dict
            The input of each run.
        y : array-like of shape (n_runs,), dict or data frame
            Its output, or several by name.
        gradients : array-like of shape (n_runs, n_features) or dict, default=None
            Estimates of the objective's gradient, or of several outputs' by name. NaN
            means not observed.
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
        X: Any,
        y: Any,
        *,
        gradients: Any = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Learn from more runs, given as to :meth:`fit`, whether suggested or not."""
        search, points = self._search_for(X)
        points, outputs, slopes = read_runs(
            X, points, y, gradients, replication, search.criteria, self.objective
        )
        self._search: Search = search.with_runs(points, outputs, slopes, replication)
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
        search, points = self._search_for(X)
        self._search = replace(search, log=search.log.with_failures(points))
        return self

    def suggest(self, n_runs: int | None = None) -> Any:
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
        ndarray of shape (n_runs, n_features), or list of dict
            No row repeats before every point of the round has come. They are dicts if
            `bounds` gives the kind of each input.
        """
        search = self._current()
        return self._settings(search.space, search.suggest(_check_count(n_runs))[0])

    def suggest_frame(self, n_runs: int | None = None) -> Any:
        """Return the runs of :meth:`suggest` as a table, each with a seed.

        Parameters
        ----------
        n_runs : int, default=None
            How many. By default, the rest of the present round.

        Returns
        -------
        data frame of shape (n_runs, n_features + 1)
            Of pandas, or else of polars. The last column, ``replication``, is an
            integer from 1 to 2³¹ − 2 with which to seed the run. Pass it to
            :meth:`partial_fit` under that name, and the other columns as X.
        """
        search = self._current()
        libraries = [*filter(importlib.util.find_spec, ("pandas", "polars"))]
        if not libraries:
            raise ImportError("suggest_frame needs pandas or polars; install either.")
        if "replication" in (search.space.names or ()):
            raise ValueError(
                "suggest_frame needs the name 'replication' for its seeds."
            )
        points, replications = search.suggest(_check_count(n_runs))
        columns = replace(search.space, by_name=True).table(points, libraries[0])
        seeds = search.seeds(replications)
        return type(columns)(
            {**{k: columns[k] for k in columns.columns}, "replication": seeds}
        )

    def recommend(self) -> Any:
        """Return the best point near the region, as one row of :meth:`suggest`.

        It need not have been simulated, and is never just the luckiest run. If no point
        is known to meet the limits, it is the nearest, and there is a warning.
        """
        search = self._informed()
        self._warn_once(search.contradictions)
        if not search.model.is_best_feasible:
            warn(
                "No setting is yet known to meet outcome_constraints with confidence "
                f"{search.criteria.confidence:g}. This is the nearest; make more runs."
            )
        return self._settings(search.space, search.model.best[None])

    def predict(
        self, X: Any, return_std: bool = False, *, output: str | None = None
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Predict the mean output, by kriging on the runs of the whole space.

        At the recommended point this is flattered by the choice of that point.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.
        return_std : bool, default=False
            Whether to return the standard errors too.
        output : str, default=None
            The name of the output. By default, the objective.

        Returns
        -------
        mean : ndarray of shape (n_queries,)
        std : ndarray of shape (n_queries,)
            Only with `return_std`.
        """
        search, points = self._informed(), self._check_rows(X)
        name = search.criteria.objective if output is None else output
        mean, std = mean_and_std(
            search.model.surrogate(check_option(name, "output", search.log.outputs)),
            points,
        )
        return (mean, std) if check_flag(return_std, "return_std") else mean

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

    def _begun(self) -> Search:
        """Return the search, or the one that the first run will join."""
        if hasattr(self, "_search"):
            return self._search
        if self.bounds is None:
            raise NotFittedError(
                "TrustRegionPolicy needs bounds, or runs given to fit, to suggest from."
            )
        return self._begin(SearchSpace.of(self.bounds, self.integer, self.constraints))

    def _begin(self, space: SearchSpace) -> Search:
        criteria = Criteria.of(
            self.objective, self.outcome_constraints, self.confidence, self.maximize
        )
        return Search.begin(space, criteria, self._seed())

    def _current(self) -> Search:
        """Return the search with its region moved, if its round is over."""
        search = self._begun().current()
        self._warn_once(search.distrusted)
        return search

    def _learn(
        self,
        X: FloatArray,
        outputs: Mapping[str, FloatArray],
        gradients: Mapping[str, FloatArray],
        replication: Any,
        failed: FloatArray,
    ) -> None:
        """Learn rows of the search space, from runs that the library itself made."""
        search = self._current()
        if not hasattr(self, "_search"):
            self._describe_columns(search.space)
        search = replace(search, log=search.log.with_failures(failed))
        outputs = under_kept_name(outputs, search.criteria, self.objective)
        gradients = under_kept_name(gradients, search.criteria, self.objective)
        self._search = search.with_runs(X, outputs, gradients, replication)

    def _search_for(self, X: Any) -> tuple[Search, FloatArray]:
        """Check X, and return the search that its rows are to join, and those rows."""
        if not hasattr(self, "_search"):
            search = None if self.bounds is None else self._begun()
            if search and _is_by_name(search.space, X):
                points = search.space.encode(X)
            else:
                points = check_features(self, X, reset=True)
                search = self._begin(self._space_for(points))
            self._describe_columns(search.space)
            return search, points
        points, search = self._check_rows(X), self._current()
        if self.bounds is not None:
            return search, points
        space = self._space_for(np.vstack([search.log.tried(), points]))
        if search.region.number > 0:
            return replace(search, space=space), points
        begun = Search.begin(space, search.criteria, search.seed)
        return replace(begun, log=search.log), points

    def _describe_columns(self, space: SearchSpace) -> None:
        self._warned: list[str] = []
        self.n_features_in_ = len(space.low)
        if space.names:
            self.feature_names_in_ = np.array(space.names, dtype=object)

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

    def _check_rows(self, X: Any) -> FloatArray:
        """Check X, which may be as bare as the rows that `suggest` hands out."""
        if _is_by_name(self._search.space, X):
            return self._search.space.encode(X)
        points = check_features(self if column_names(X) else None, X, reset=False)
        refuse_other_width(self, points, len(self._search.space.low))
        return points

    def _settings(self, space: SearchSpace, points: FloatArray) -> Any:
        return space.settings(points) if space.by_name else points.copy()

    def _seed(self) -> int:
        """Return the seed. One that is drawn is kept, for runs already suggested."""
        if self.random_state is not None and not hasattr(self.random_state, "bytes"):
            return int(check_seed(self.random_state).entropy)  # type: ignore[arg-type]
        if not hasattr(self, "_drawn_seed"):
            self._drawn_seed = int(check_seed(self.random_state).generate_state(1)[0])
        return self._drawn_seed

    def _prepare_to_save(self) -> None:
        self._seed()

    def _warn_once(self, contradictions: Mapping[str, list[int]]) -> None:
        for name, columns in contradictions.items():
            if name not in self._warned:
                # In place: what was said stays said, even if this call is undone.
                self._warned.append(name)
                names = self._search.space.names
                inputs = [names[column] if names else column for column in columns]
                warn(
                    f"The gradients of {name!r} contradict its values along {inputs}, "
                    "so the search leaves out all its gradients. Check their signs, "
                    "units and order. If a simulator's tuple was meant as two outputs, "
                    "return a dict.",
                    GradientContradictionWarning,
                )

    def _driver(self, contexts: ArrayLike | None, budget: int) -> Driver:
        if contexts is not None:
            raise ValueError("contexts are for a pricing policy; a search has none.")
        return RoundDriver(self, budget)


def _check_count(n_runs: Any) -> int | None:
    return None if n_runs is None else check_integer(n_runs, "n_runs", at_least=1)


def _is_by_name(space: SearchSpace, X: Any) -> bool:
    """Tell whether only the search space can read X: it has kinds, or X has dicts."""
    has_dicts = isinstance(X, list | tuple) and any(isinstance(x, Mapping) for x in X)
    return space.by_name or (has_dicts and space.names is not None)
