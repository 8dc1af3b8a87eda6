"""Slow, plain versions of the logistic updates, which share no code with them."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, log_expit


def _integrate(function, knots):
    knots = np.unique(knots)
    return sum(
        quad(function, a, b, epsabs=0, epsrel=1e-11, full_output=True)[0]
        for a, b in pairwise(knots)
    )


def _knots(center, std):
    """Cut the line at every scale, around `center` and around zero."""
    ladder = np.outer([-1, 1], 4.0 ** np.arange(-1, 20)).ravel()
    knots = np.r_[0, -center, ladder - center, std * np.array([-12, -4, 4, 12])]
    return knots[np.abs(knots) <= 12 * std]


def tilted_moments(mean, variance):
    """The log mass, mean and variance of expit(w) N(w; mean, variance)."""
    mode = brentq(
        lambda w: variance * expit(-w) - (w - mean), mean - 1, mean + variance + 1
    )

    def density(step):
        rise = log_expit(mode + step) - log_expit(mode)
        return np.exp(rise - step * (step / 2 + mode - mean) / variance)

    knots = _knots(mode, np.sqrt(variance))
    mass = _integrate(density, knots)
    first = _integrate(lambda t: t * density(t), knots) / mass
    second = _integrate(lambda t: (t - first) ** 2 * density(t), knots) / mass
    log_peak = log_expit(mode) - (mode - mean) ** 2 / (2 * variance)
    return log_peak + np.log(mass / np.sqrt(2 * np.pi * variance)), mode + first, second


def variational_moments(mean, variance, precision):
    shrinkage = 1 + precision * variance
    return (mean + variance / 2) / shrinkage, variance / shrinkage


def kl_objective(mean, variance, new_mean, new_variance):
    """The divergence of a normal from the exact posterior, up to a constant."""
    std = np.sqrt(new_variance)
    loss = _integrate(
        lambda t: -log_expit(new_mean + t) * np.exp(-((t / std) ** 2) / 2),
        _knots(new_mean, std),
    ) / (std * np.sqrt(2 * np.pi))
    ratio = new_variance / variance
    return loss + (ratio + (new_mean - mean) ** 2 / variance - 1 - np.log(ratio)) / 2


def kl_moments(mean, variance):
    def moments(log_precision):
        return variational_moments(mean, variance, np.exp(log_precision))

    best = minimize_scalar(
        lambda x: kl_objective(mean, variance, *moments(x)),
        bounds=(-25, 0),
        options={"xatol": 1e-9},
    )
    return moments(best.x)


def jaakkola_jordan_moments(mean, variance):
    def moments(xi):
        return variational_moments(mean, variance, np.tanh(xi / 2) / (2 * xi))

    def gap(xi):
        new_mean, new_variance = moments(xi)
        return np.sqrt(new_variance + new_mean**2) - xi

    return moments(brentq(gap, 1e-12, abs(mean) + variance + 10, xtol=1e-14))


def dense_filter(rows, won, mean, covariance, moments):
    """One pass over the outcomes, on the covariance matrix itself."""
    for x in np.where(won[:, None], rows, -rows):
        gain = covariance @ x / (x @ covariance @ x)
        a, v = x @ mean, x @ covariance @ x
        new_a, new_v = moments(a, v)
        mean = mean + (new_a - a) * gain
        covariance = covariance - (v - new_v) * np.outer(gain, gain)
    return mean, covariance


def dense_ep(rows, won, mean, covariance, n_sweeps=12):
    """Expectation propagation that inverts a matrix for every cavity."""
    rows = np.where(won[:, None], rows, -rows)
    precisions, pulls = np.zeros((2, len(rows)))

    def belief():
        prior = np.linalg.inv(covariance)
        inverse = np.linalg.inv(prior + rows.T @ (precisions[:, None] * rows))
        return inverse @ (prior @ mean + pulls @ rows), inverse

    z = np.linspace(-12, 12, 2001)
    for _ in range(n_sweeps):
        for i, x in enumerate(rows):
            precisions[i] = pulls[i] = 0
            cavity_mean, cavity_covariance = belief()
            a, v = x @ cavity_mean, x @ cavity_covariance @ x
            w = a + np.sqrt(v) * z
            weights = expit(w) * np.exp(-(z**2) / 2)
            new_a = np.average(w, weights=weights)
            new_v = np.average((w - new_a) ** 2, weights=weights)
            precisions[i], pulls[i] = 1 / new_v - 1 / v, new_a / new_v - a / v
    return belief()
