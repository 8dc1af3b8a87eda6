"""What each value of ``kernel`` stands for. No other module reads that argument."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Settings:
    """A kernel, and the way to fit it.

    Attributes
    ----------
    log_odds : float
        Of the Matérn correlation's share, against the Gaussian's. NaN is to be fitted.
    is_adaptive : bool
        Whether there are warps and a quadratic kernel, with the firm priors that so
        many hyperparameters need.
    tolerance, tolerance_each : float
        A descent stops short of this gain in log-likelihood, and this much more for
        each free hyperparameter.
    max_rows_to_descend : float
        Above this many measurements, the optimum of a part of them may be kept.
    max_rows_to_average : int
        Up to this many, ``n_draws="auto"`` averages over draws of the hyperparameters.
    takes_covariance_whole : bool
        Whether the fit weighs by a stated covariance exactly as the textbook does.
    """

    log_odds: float
    is_adaptive: bool = False
    tolerance: float = 0.005  # the cost of a tenth of a standard error from the optimum
    tolerance_each: float = 0.0
    max_rows_to_descend: float = np.inf
    max_rows_to_average: int = 0
    takes_covariance_whole: bool = True


GAUSSIAN = Settings(-np.inf)
ADAPTIVE = Settings(
    np.nan,
    is_adaptive=True,
    tolerance=0.0,
    tolerance_each=0.04,  # small beside the half that a typical draw costs for each
    max_rows_to_descend=3000,  # where one step of a descent takes over a second
    max_rows_to_average=130,  # where the draws take about a quarter of a second
    takes_covariance_whole=False,
)
KERNELS = {"auto": ADAPTIVE, "gaussian": GAUSSIAN, "matern": Settings(np.inf)}
