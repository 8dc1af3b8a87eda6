"""Draw the hyperparameters from their posterior, by sequential Monte Carlo.

A small design leaves them in much doubt, and their mode is then a poor stand-in: it
overfits, and knows nothing of the other models that would do nearly as well.

A population starts from a normal law ``q`` about the mode. It is carried to the
posterior ``p`` through the laws ``q^(1 - t) p^t``, by reweighting and resampling as
``t`` rises (Del Moral, Doucet and Jasra, 2006). Each move is a step that keeps ``q``
in place, so Metropolis's rule accepts it by the change in ``(p / q)^t`` alone (Cotter
and others, 2013), and its length need not shrink with the number of hyperparameters.

The random numbers are always the same, so a fit depends on its data alone.
"""

import numpy as np
from scipy import linalg
from scipy.special import softmax

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._descent import Optimum
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.numerics import jittered_cholesky

_MIN_PARTICLES = 32  # Fewer collapse onto a few ancestors when they are resampled.
# The first half carry the draws to the posterior, and the rest mix them. With 14, the
# intervals on Ishigami's function lose 0.02 of their coverage.
_N_MOVES = 20
_WIDENING = 1.2  # of q, since the posterior's tails are heavier than the mode suggests
_ACCEPTANCE = 0.35  # what the step size adapts to: near the best for a random walk


def n_particles(n_kept: int) -> int:
    """Return the size of the population from which `n_kept` draws are chosen."""
    return max(_MIN_PARTICLES, n_kept)


def draw_positions(
    likelihood: Likelihood, optimum: Optimum, n_draws: int
) -> FloatArray:
    """Return draws of the free hyperparameters, one to a row."""
    rng = np.random.default_rng(0)
    mode, n_moves = optimum.trial.position, _N_MOVES
    root = _WIDENING * linalg.solve_triangular(
        jittered_cholesky(optimum.curvature), np.eye(len(mode)), lower=True
    )

    def log_ratios(states: FloatArray) -> FloatArray:
        """Return log(p / q), up to a constant, at states that are white under q."""
        losses = likelihood.losses(mode + states @ root)
        return 0.5 * np.square(states).sum(axis=1) - np.minimum(losses, 1e100)

    states = rng.standard_normal((n_draws, len(mode)))
    ratios, log_weights = log_ratios(states), np.zeros(n_draws)
    step_size, inverse_temperature = 0.5, 0.0
    for move in range(1, n_moves + 1):
        rise = min(2 * move / n_moves, 1.0) ** 2 - inverse_temperature
        inverse_temperature += rise
        log_weights += rise * ratios
        weights, offset = softmax(log_weights), rng.random()
        if rise > 0 and (weights @ weights > 2 / n_draws or 2 * move >= n_moves):
            marks = (np.arange(n_draws) + offset) / n_draws
            kept = np.searchsorted(np.cumsum(weights)[:-1], marks)
            states, ratios, log_weights = states[kept], ratios[kept], 0 * ratios

        noise = rng.standard_normal(states.shape)
        proposals = np.sqrt(1 - step_size**2) * states + step_size * noise
        new_ratios = log_ratios(proposals)
        accepted = -rng.standard_exponential(n_draws) < inverse_temperature * (
            new_ratios - ratios
        )
        states[accepted], ratios[accepted] = proposals[accepted], new_ratios[accepted]
        step_size = min(step_size * np.exp(accepted.mean() - _ACCEPTANCE), 1.0)
    return mode + states @ root
