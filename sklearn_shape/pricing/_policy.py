"""A policy that learns a logistic demand curve while it quotes prices."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._base import atomic
from sklearn_shape._state import migration
from sklearn_shape._typing import BoolArray, FloatArray, Seed
from sklearn_shape.data import (
    as_float_array,
    as_matrix,
    check_number,
    check_option,
    check_seed,
    column_names,
    fitted_names,
    refuse_other_width,
)
from sklearn_shape.pricing._coefficient_belief import Belief
from sklearn_shape.pricing._coefficient_prior import build_prior
from sklearn_shape.pricing._columns import find_price, match_context, read_context
from sklearn_shape.pricing._diagnostics import (
    SETTLED,
    supported_range,
    warn_of_extrapolation,
    warn_of_no_win,
    warn_of_price_off_the_list,
)
from sklearn_shape.pricing._driver import PricingDriver
from sklearn_shape.pricing._learner import LogisticLearner
from sklearn_shape.pricing._site_updates import PRIOR_STD, UPDATES, Posterior, learn
from sklearn_shape.pricing._strategies import (
    STRATEGIES,
    best_prices,
    log_win_probabilities,
)

# By default, the fall of the logit from the lowest allowed price to the highest: from a
# chance of 0.98 to one of 0.02, and a rise is two standard deviations away.
_FALL_MEAN, _FALL_STD = 8.0, 4.0
_N_DEFAULT_PRICES = 101


class PricingPolicy(LogisticLearner):
    """Choose the next price, and learn from whether it wins.

    The policy is a :class:`BayesianLogisticClassifier` of win or loss. One column of
    X is the price, and any others describe the customer. Read more in
    :doc:`/methods/pricing`.

    Parameters
    ----------
    prices : array-like of shape (n_prices,), default=None
        The prices that may be quoted. None means 101 even steps from the lowest price
        seen to the highest.
    cost : float, default=0.0
        The cost of serving a win, which earns ``price - cost``.
    strategy : {"bayes_greedy", "probit", "greedy", "thompson"}, default="bayes_greedy"
        Maximise the profit averaged over the belief, the probit approximation of that
        average (Qu, 2014, equation 5.18), the profit at the belief's mean, or the
        profit at a random draw from the belief (Thompson, 1933).
    price_column : int or str, default=-1
        The position of the price in X, or its name.
    prior_mean : float or array-like of shape (n_features + 1,), default=None
        The prior mean of the intercept, and then of each column's slope.
    prior_covariance : float or array-like, default=None
        One variance for all coefficients, one for each, or a positive definite
        matrix. By default the prior suits any units, as the classifier's does. It also
        takes ``prices`` as a hint: the middle one wins half the time, and the logit
        falls by 8 ± 4 from the lowest to the highest. A first history of 30 outcomes
        or more overrules the hint if it covers under half of that range, and shows the
        price's effect by itself.
    update : {"ep", "adf", "kl", "jaakkola_jordan"}, default="ep"
        As for :class:`BayesianLogisticClassifier`.
    random_state : int, Generator or RandomState, default=None
        Seeds the draws of ``"thompson"``. They restart at :meth:`fit`.

    Attributes
    ----------
    prices_ : ndarray of shape (n_prices,)
        The prices that may be quoted.
    classes_ : ndarray of shape (2,)
        The labels of a loss and a win.
    coef_ : ndarray of shape (1, n_features)
        The mean of the slopes.
    intercept_ : ndarray of shape (1,)
        The mean of the intercept.
    covariance_ : ndarray of shape (n_features + 1, n_features + 1)
        The covariance of the coefficients, with the intercept first.
    n_samples_seen_ : int
        The number of outcomes learned.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had names.

    References
    ----------
    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Chapter 5.

    Thompson, W. R. (1933). On the likelihood that one unknown probability exceeds
    another in view of the evidence of two samples. Biometrika 25, 285–294.

    Examples
    --------
    >>> from sklearn_shape import PricingPolicy
    >>> policy = PricingPolicy(prices=range(300, 501, 10), cost=300)
    >>> policy.suggest()
    array([400.])
    >>> policy.partial_fit([[400]], [False]).suggest()
    array([370.])
    """

    def __init__(
        self,
        *,
        prices: ArrayLike | None = None,
        cost: float = 0.0,
        strategy: str = "bayes_greedy",
        price_column: int | str = -1,
        prior_mean: ArrayLike | None = None,
        prior_covariance: ArrayLike | None = None,
        update: str = "ep",
        random_state: Seed = None,
    ) -> None:
        self.prices = prices
        self.cost = cost
        self.strategy = strategy
        self.price_column = price_column
        self.prior_mean = prior_mean
        self.prior_covariance = prior_covariance
        self.update = update
        self.random_state = random_state

    @atomic
    def suggest(self, context: ArrayLike | None = None) -> FloatArray:
        """Return the price to quote to each customer.

        With ``prices``, this works before any data. Only ``"thompson"`` gives another
        answer when asked again.

        Parameters
        ----------
        context : array-like of shape (n_customers, n_features - 1), default=None
            X without its price column. Named columns are matched by name. Leave it out
            if the price is the only column.

        Returns
        -------
        ndarray of shape (n_customers,), or (1,) without a context
            Entries of ``prices_`` that are above ``cost``.

        Warns
        -----
        UserWarning
            From 30 outcomes on: if a price is far beyond those in the data, or if no
            quote has won under the default prior.
        """
        cost, prices = self._check_terms()
        if prices.max() <= cost:
            raise ValueError(
                f"No price makes a profit: cost is {cost:g}, and the highest of the "
                f"prices is {prices.max():g}."
            )
        prices = prices[prices > cost]
        is_settled = getattr(self, "n_samples_seen_", 0) >= SETTLED
        ceiling = np.inf
        if is_settled and self.prior_covariance is None:
            ceiling = supported_range(self._price_range)[1]
        best = [
            best_prices(prices, np.log(prices - cost) + log_chances, ceiling)
            for log_chances in self._log_chances(context, prices, self.strategy)
        ]
        suggested = np.concatenate(best)
        if is_settled:
            if self._takes_hint and not self._has_won:
                warn_of_no_win(self.n_samples_seen_, self._price_range[0])
            warn_of_extrapolation(suggested, self._price_range)
        return suggested

    def expected_profit(self, context: ArrayLike | None = None) -> FloatArray:
        """Return the profit of one quote at each price, averaged over the belief.

        Parameters
        ----------
        context : array-like of shape (n_customers, n_features - 1), default=None
            As for :meth:`suggest`.

        Returns
        -------
        ndarray of shape (n_customers, n_prices), or (1, n_prices) without a context
            In the order of ``prices_``.
        """
        cost, prices = self._check_terms()
        log_chances = list(self._log_chances(context, prices, "bayes_greedy"))
        return (prices - cost) * np.exp(np.concatenate(log_chances))

    @property
    def prices_(self) -> FloatArray:
        """The prices that may be quoted."""
        check_is_fitted(self)
        return self._allowed_prices().copy()

    def _driver(self, contexts: ArrayLike | None, budget: int) -> PricingDriver:
        return PricingDriver(self, contexts, budget)

    def _prepare_to_save(self) -> None:
        self._seed_draws()

    @property
    def _takes_hint(self) -> bool:
        """Whether the prior may take the scale of the price from `prices`."""
        return self.prior_covariance is None and self.prices is not None

    def _learn_first(
        self, X: FloatArray, won: BoolArray, update: str
    ) -> tuple[Posterior, bool]:
        # The hint's slope is as sure as the list is wide. Beside a history that spans
        # the list it weighs as a few outcomes, but it would outweigh a narrow one.
        column = self._find_price(X.shape[1])
        is_record = self._takes_hint and len(X) >= SETTLED
        if is_record and 0 < 2 * np.ptp(X[:, column]) < np.ptp(self._allowed_prices()):
            prior = build_prior(X[0], self.prior_mean, None, fit_intercept=True)
            own, converged = learn(prior, X, won, update)
            if _shows_slope(own, column + 1, np.abs(X[:, column]).max()):
                return own, converged
        return super()._learn_first(X, won, update)

    def _prior(self, first_row: FloatArray) -> Posterior:
        mean, known_scales = self.prior_mean, {}
        if self._takes_hint:
            prices, column = self._allowed_prices(), self._find_price(len(first_row))
            if width := float(np.ptp(prices)):
                first_row = first_row.copy()
                first_row[column] = middle = prices.min() + width / 2
                known_scales[column] = width * PRIOR_STD / _FALL_STD
                if mean is None:
                    mean = np.zeros(len(first_row) + 1)
                    mean[[0, column + 1]] = np.array([middle, -1]) * _FALL_MEAN / width
        return build_prior(
            first_row,
            mean,
            self.prior_covariance,
            fit_intercept=True,
            known_scales=known_scales,
        )

    def _check_features(self, X: ArrayLike, *, reset: bool) -> FloatArray:
        if reset or column_names(X):
            return super()._check_features(X, reset=reset)
        points = as_matrix(X)
        refuse_other_width(self, points, self.n_features_in_)
        return points

    def _forget(self) -> None:
        super()._forget()
        for name in ("_price_range", "_has_won", "_draws"):
            self.__dict__.pop(name, None)

    def _prepare(self, X: FloatArray, won: BoolArray) -> None:
        quoted = X[:, self._find_price(X.shape[1])]
        seen = [quoted.min(), quoted.max(), *getattr(self, "_price_range", ())]
        self._price_range = (float(min(seen)), float(max(seen)))
        self._has_won: bool = getattr(self, "_has_won", False) or bool(won.any())
        _, prices = self._check_terms()
        if self.__sklearn_is_fitted__():
            warn_of_price_off_the_list(quoted, prices)
        self._seed_draws()

    def _check_terms(self) -> tuple[float, FloatArray]:
        """Return the cost and the prices, once the options too have been checked."""
        check_option(self.strategy, "strategy", STRATEGIES)
        check_option(self.update, "update", UPDATES)
        return check_number(self.cost, "cost"), self._allowed_prices()

    def _seed_draws(self) -> None:
        """Fix the stream of Thompson's draws, so that a copy goes on as this does."""
        if self.strategy != "thompson":
            check_seed(copy.deepcopy(self.random_state))  # Checked, but not advanced.
        elif not hasattr(self, "_draws"):
            seed = check_seed(self.random_state).generate_state(4)
            self._draws: tuple[list[int], int] = (seed.tolist(), 0)

    def _n_draws(self) -> int:
        return self._draws[1] if hasattr(self, "_draws") else 0

    def _skip_to_draw(self, count: int) -> None:
        if self.strategy == "thompson":
            self._seed_draws()
            self._draws = (self._draws[0], count)

    def _next_generator(self) -> np.random.Generator:
        self._seed_draws()
        seed, count = self._draws
        self._draws = (seed, count + 1)
        return np.random.default_rng([*seed, count])

    def _allowed_prices(self) -> FloatArray:
        if self.prices is None:
            if not hasattr(self, "_price_range"):
                raise NotFittedError(
                    "This PricingPolicy has no prices to choose from. Give it prices, "
                    "or fit it to a history first."
                )
            return np.unique(np.linspace(*self._price_range, _N_DEFAULT_PRICES))
        prices = as_float_array(self.prices, "prices")
        if prices.ndim != 1 or not len(prices):
            raise ValueError(
                f"prices must list one or more prices; got shape {prices.shape}."
            )
        return prices

    def _find_price(self, n_features: int) -> int:
        if hasattr(self, "n_features_in_") or not isinstance(self.price_column, str):
            return find_price(self.price_column, n_features, self._column_names())
        # Before any data, only the user's prior could tell one column from another.
        prior = (self.prior_mean, self.prior_covariance)
        if n_features > 1 and any(np.iterable(part) for part in prior):
            raise ValueError(
                f"Before any data, price_column={self.price_column!r} does not say "
                "which entry of the prior is the price's. Give its position."
            )
        return n_features - 1

    def _column_names(self) -> list[str]:
        return fitted_names(self) or []

    def _log_chances(
        self, context: ArrayLike | None, prices: FloatArray, strategy: str
    ) -> Iterator[FloatArray]:
        column, groups = self._customers(context, prices[0])
        rng = self._next_generator() if strategy == "thompson" else None
        for belief, rows in groups:
            yield from log_win_probabilities(
                belief, rows, column, prices, strategy, rng
            )

    def _customers(
        self, context: ArrayLike | None, price: float
    ) -> tuple[int, Iterable[tuple[Belief, FloatArray]]]:
        """Return the price's position, and rows of X with the belief about them."""
        if not self.__sklearn_is_fitted__():
            features = read_context(context)
            column = self._find_price(features.shape[1] + 1)
            rows = np.insert(features, column, price, axis=1)
            # The default prior centres on the first customer, and each could be that.
            return column, ((self._prior(row).belief, row[None]) for row in rows)
        if self.classes_.dtype.kind not in "biuf":
            raise ValueError(
                f"The labels {self.classes_.tolist()} do not say which is the win. Fit "
                "the policy with y as True for a win and False for a loss."
            )
        column, names = self._find_price(self.n_features_in_), self._column_names()
        del names[column : column + 1]
        features = match_context(context, self.n_features_in_ - 1, names)
        return column, [(self._belief, np.insert(features, column, price, axis=1))]


def _shows_slope(posterior: Posterior, index: int, highest_price: float) -> bool:
    """Tell whether a history alone gives the sign of the price's slope, or its size.

    The size must be as sure as the hint of a list from zero to the highest price seen.
    """
    error = np.sqrt(posterior.belief.covariance()[index, index])
    is_sure = error * highest_price < _FALL_STD
    return bool(is_sure or abs(posterior.belief.mean()[index]) > 2 * error)


@migration(2, "PricingPolicy")
def _assume_a_win(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 did not note whether any quote had won, so none is warned of that."""
    return state | {"_has_won": True} if "_posterior" in state else state
