import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from sklearn_shape.selection._improvement import (
    log_excess,
    log_improvement,
    log_independent_improvement,
)
from tests.selection._helpers import improvement_by_quadrature


@pytest.mark.parametrize("dof", [1.01, 2, 3.5, 6.25, 40, 999, 1001, 1e5])
def test_excess_agrees_with_the_closed_form(dof):
    c = np.linspace(0, 8, 161)
    expected = (dof + c**2) / (dof - 1) * stats.t.pdf(c, dof) - c * stats.t.sf(c, dof)
    assert_allclose(np.exp(log_excess(c, dof)), expected, rtol=1e-7)


@pytest.mark.parametrize("dof", [1e15, np.inf])
def test_excess_has_the_normal_limit(dof):
    c = np.linspace(0, 8, 161)
    expected = stats.norm.pdf(c) - c * stats.norm.sf(c)
    assert_allclose(np.exp(log_excess(c, dof)), expected, rtol=1e-10)


@pytest.mark.parametrize("dof", [5.0, 300.0, 1e5])
@pytest.mark.parametrize("c", [40.0, 1e3, 1e8])
def test_excess_agrees_with_quadrature_far_in_the_tail(c, dof):
    # Relative to the density at c, in units of the distance over which that decays.
    unit = (dof + c**2) / ((dof + 1) * c)

    def integrand(s):
        rise = unit * s * (2 * c + unit * s) / (dof + c**2)
        return s * np.exp(-(dof + 1) / 2 * np.log1p(rise))

    area = integrate.quad(integrand, 0, np.inf)[0]
    expected = stats.t.logpdf(c, dof) + np.log(unit**2 * area)
    assert_allclose(log_excess(np.array([c]), dof), expected, rtol=0, atol=1e-7)


def test_normal_excess_is_right_where_it_underflows():
    c = np.array([40.0, 200.0])
    mills = np.sqrt(np.pi / 2) * special.erfcx(c / np.sqrt(2))
    expected = stats.norm.logpdf(c) + np.log1p(-c * mills)
    assert_allclose(log_excess(c, np.inf), expected, rtol=1e-13)


@pytest.mark.parametrize("dof", [1.5, 30, np.inf])
def test_excess_falls_over_the_whole_range_of_floats(dof):
    values = log_excess(np.append(np.logspace(-3, 308, 2000), np.inf), dof)
    assert np.isfinite(values[:-1]).all()
    assert (np.diff(values) < 0).all()


@pytest.mark.parametrize("seed", range(12))
def test_envelope_agrees_with_quadrature(seed):
    rng = np.random.default_rng(seed)
    means, slopes = rng.normal(size=7), rng.normal(size=(3, 7))
    if seed % 2:  # equal means, equal slopes, and three lines through one point
        means, slopes = means.round(), slopes.round()
    dof = [2.5, 6.0, 80.0][seed % 3]
    expected = [improvement_by_quadrature(means, row, dof) for row in slopes]
    assert_allclose(np.exp(log_improvement(means, slopes, dof)), expected, rtol=1e-7)


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
@pytest.mark.parametrize("dof", [6.0, 1e9])
def test_envelope_agrees_with_monte_carlo_at_any_scale(scale, dof):
    rng = np.random.default_rng(0)
    means, slopes = rng.normal(size=30) / 3, rng.normal(size=(1, 30))
    gains = (means + slopes * rng.standard_t(dof, (100_000, 1))).max(1) - means.max()
    value = np.exp(log_improvement(scale * means, scale * slopes, dof)[0]) / scale
    assert abs(value - gains.mean()) < 4 * stats.sem(gains)


def test_envelope_on_which_every_line_surfaces():
    # Tangents to t**2 / 2, whose expectation is 1 / 2.
    slopes = np.linspace(-9, 9, 2001)
    value = log_improvement(-(slopes**2) / 2, slopes[None], np.inf)
    assert_allclose(np.exp(value), 0.5, rtol=1e-4)


@pytest.mark.parametrize("dof", [1.01, 9, 23, 500, np.inf])
@pytest.mark.parametrize("curvature", [0.1, 3, 100])
def test_large_problems_keep_nine_digits_by_table_and_early_exit(dof, curvature):
    points = np.linspace(-1, 1, 200)
    means, factors = -curvature * points**2, np.geomspace(1e-3, 1e3, 100)
    # Every line surfaces, so all kinks are known without finding an envelope.
    kinks, rises = np.diff(points), np.abs(np.diff(means))
    expected = [
        special.logsumexp(np.log(f * kinks) + log_excess(rises / (f * kinks), dof))
        for f in factors
    ]
    found = log_improvement(means, np.outer(factors, points), dof)
    assert_allclose(found, expected, rtol=0, atol=2e-9)


def test_parallel_lines_bring_no_improvement():
    assert log_improvement(np.arange(3.0), np.ones((1, 3)), 5.0) == -np.inf


def test_independent_case_is_the_diagonal_one():
    rng = np.random.default_rng(0)
    means, slopes = rng.normal(size=9), rng.random(9)
    assert_allclose(
        log_independent_improvement(means, slopes),
        log_improvement(means, np.diag(slopes), np.inf),
    )
