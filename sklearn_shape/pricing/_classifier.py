"""Bayesian logistic regression that learns one outcome at a time."""

from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import check_flag
from sklearn_shape.pricing._coefficient_prior import build_prior
from sklearn_shape.pricing._learner import LogisticLearner
from sklearn_shape.pricing._site_updates import Posterior


class BayesianLogisticClassifier(LogisticLearner):
    """Logistic regression with a normal belief on its coefficients.

    It learns from the first outcome on, where maximum likelihood has no answer, and
    its probabilities allow for what it does not know yet. Read more in
    :doc:`/methods/logistic`.

    Parameters
    ----------
    prior_mean : float or array-like of shape (n_coefficients,), default=None
        The prior mean, with the intercept first if there is one. None means zero.
    prior_covariance : float or array-like, default=None
        One variance for all coefficients, one for each, or a positive definite
        matrix, in the same order. None suits any units: a standard deviation of 2.5
        for the logit at the mean of the rows seen, and for the effect of one standard
        deviation of each column.
    update : {"ep", "adf", "kl", "jaakkola_jordan"}, default="ep"
        How an outcome changes the belief. Expectation propagation, ``"ep"``, keeps the
        history and revisits a bounded part of it, and is much the most accurate. The
        others see each outcome once: ``"adf"`` matches moments, ``"kl"`` is the update
        of Qu (2014), and ``"jaakkola_jordan"`` that of Jaakkola and Jordan (2000).
    fit_intercept : bool, default=True
        Whether the logit has a constant term.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels of a loss and a win.
    coef_ : ndarray of shape (1, n_features)
        The mean of the slopes.
    intercept_ : ndarray of shape (1,)
        The mean of the intercept, or zero.
    covariance_ : ndarray of shape (n_coefficients, n_coefficients)
        The covariance of the coefficients, in the order of the prior.
    n_samples_seen_ : int
        The number of outcomes learned.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had names.

    See Also
    --------
    PricingPolicy : The same model, with a rule for the next price.

    References
    ----------
    Jaakkola, T. S. and Jordan, M. I. (2000). Bayesian parameter estimation via
    variational methods. Statistics and Computing 10, 25–37.

    Minka, T. P. (2001). Expectation propagation for approximate Bayesian inference.
    Proceedings of the Conference on Uncertainty in Artificial Intelligence.

    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Chapter 5.

    Examples
    --------
    >>> from sklearn_shape import BayesianLogisticClassifier
    >>> model = BayesianLogisticClassifier().fit([[10], [20], [30], [40]], [1, 1, 0, 0])
    >>> model.predict_proba([[15], [35]])[:, 1].round(2)
    array([0.85, 0.15])
    >>> model.partial_fit([[35]], [1]).predict_proba([[35]])[:, 1].round(2)
    array([0.38])
    """

    def __init__(
        self,
        *,
        prior_mean: ArrayLike | None = None,
        prior_covariance: ArrayLike | None = None,
        update: str = "ep",
        fit_intercept: bool = True,
    ) -> None:
        self.prior_mean = prior_mean
        self.prior_covariance = prior_covariance
        self.update = update
        self.fit_intercept = fit_intercept

    def _prior(self, first_row: FloatArray) -> Posterior:
        return build_prior(
            first_row,
            self.prior_mean,
            self.prior_covariance,
            fit_intercept=check_flag(self.fit_intercept, "fit_intercept"),
        )
