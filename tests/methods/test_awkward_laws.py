"""Floors, jumps, overflows and what SymPy spells out: each with its right value."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats
from sympy import Rational, exp, floor, log, oo, sqrt

import symsample as ss

x, y = sp.symbols("x y", real=True)
k = sp.Symbol("k", integer=True)
NORMAL = exp(-(x**2) / 2)


@pytest.mark.parametrize(
    ("mass", "lo", "weights"),
    [
        (1 + floor(k / 100), 99, [1, 2, 2]),
        (floor(12 / k), 1, [12 // n for n in range(1, 13)]),
        (floor(log(k, 2)), 7, [2, 3, 3]),
        (floor(k ** Rational(1, 3)), 26, [2, 3, 3]),
        (2 + (-1) ** floor(k / 2), 0, [3, 3, 1, 1]),
        (1 + sp.Mod(k**2, 6), 0, [1 + n * n % 6 for n in range(14)]),
        (1 + floor(k**2 / 6), 0, [1 + n * n // 6 for n in range(14)]),
        (1 + sp.Mod(2 ** (k + 1), 6), 0, [3, 5, 3, 5]),
        (1 + sp.frac(k / 10), 8, [18, 19, 10, 11]),
    ],
)
def test_a_mass_on_a_break_is_exact(implied_masses, mass, lo, weights):
    places, truth = lo + np.arange(len(weights)), np.divide(weights, sum(weights))
    sampler = ss.compile(mass, (k, lo, int(places[-1])))
    assert sampler.pmf(places) == pytest.approx(truth, rel=1e-12)
    assert implied_masses(sampler, places) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize(
    ("mass", "law"),
    [(k ** Rational(-5, 2), stats.zipf(2.5)), (exp(-k / 5000), stats.geom(-math.expm1(-1 / 5000)))],
)
def test_a_table_with_wide_cells_implies_its_law(implied_masses, mass, law):
    places = np.unique(np.geomspace(1, 100_000, 60).astype(int))
    truth = law.pmf(places) / law.pmf(places).sum()
    assert implied_masses(ss.compile(mass, (k, 1, oo)), places) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize(
    ("density", "limits", "law"),
    [
        (NORMAL, (-oo, oo), stats.norm()),
        (1 / (1 + x**2), (-oo, oo), stats.cauchy()),
        (x ** Rational(-1, 2) * (1 - x) ** 2, (0, 1), stats.beta(0.5, 3)),
        (x**4 * exp(-x), (0, oo), stats.gamma(5)),
    ],
)
def test_strips_imply_the_law_to_nine_digits(implied_cdf, density, limits, law):
    levels = np.array([1e-4, 0.03, 0.4, 0.77, 0.999])
    sampler = ss.compile(density, (x, *limits), method="strips")
    assert implied_cdf(sampler, law.ppf(levels)) == pytest.approx(levels, abs=1e-9)


def test_the_implied_law_shows_an_error_that_statistics_cannot(implied_cdf):
    sampler = ss.compile(NORMAL * (1 + sp.tanh(x) / 10**7), x)
    assert implied_cdf(sampler, [0.0]) != pytest.approx([0.5], abs=1e-9)


@pytest.mark.parametrize(
    ("factor", "plain"),
    [
        (1 + sp.frac(x), lambda z: 1 + z % 1),
        (1 + sp.Mod(floor((x + 2) / 3), 3), lambda z: 1 + (z + 2) // 3 % 3),
        (1 + floor((floor(x) + 1) / 3) ** 2, lambda z: 1 + ((z // 1 + 1) // 3) ** 2),
    ],
)
def test_a_jump_at_zero_is_kept(implied_cdf, factor, plain):
    masses = [
        integrate.quad(lambda z: plain(z) * np.exp(-z * z / 2), n, n + 1)[0] for n in range(-9, 9)
    ]
    sampler, truth = ss.compile(factor * NORMAL), sum(masses[:9]) / sum(masses)
    assert sampler.cdf(0) == pytest.approx(truth, rel=1e-10)
    assert implied_cdf(sampler, [0.0]) == pytest.approx([truth], abs=1e-9)


def test_a_ratio_may_overflow_where_only_the_proposal_goes():
    target = ss.Density(log(1 + exp(x)) * NORMAL)
    draws = ss.compile(target, proposal=ss.Density(1 / (1 + x**2))).sample(10**6, rng=0)
    assert draws.mean() == pytest.approx(0.6203, abs=0.005)


def test_a_ratio_is_bounded_where_a_rate_is_a_quotient_of_underflows():
    target = ss.Density((1 + sp.erfc(2 * x + Rational(7, 2))) / sp.cosh(2 * x))
    z = np.linspace(-1, 1, 200_001)
    ratios = (1 + special.erfc(2 * z + 3.5)) / np.cosh(2 * z) * np.exp(abs(z) / 2)
    found = ss.envelope(target, ss.Density(exp(-abs(x) / 2)))
    assert float(found.M) == pytest.approx(ratios.max(), rel=1e-8)


def test_a_quantile_at_a_tie_is_the_least_value():
    assert ss.compile(1, (k, 1, 300)).icdf([0.25, 0.5]).tolist() == [75, 150]
    assert ss.compile(sp.Max(0, 10 - k), (k, 0, oo)).icdf(1) == 9
    assert ss.compile(sp.Max(0, 100 - k**2), (k, -oo, oo)).support() == (-9, 9)
    gap = sp.Piecewise((3, x < 1), (0, x < 2), (1, True))
    assert ss.compile(gap, (x, 0, 3)).icdf(0.75) == pytest.approx(1)


def test_a_root_that_cancels_leaves_the_law_valid():
    assert ss.compile((sqrt(x**2 + 1) - x + 2) * exp(-x), (x, 0, oo)).verify(20_000, rng=0)


@pytest.mark.parametrize(
    "factor",
    [
        sp.Integral(exp(-(y**4)), (y, 0, 1)),
        sp.Sum(k**-3, (k, 1, oo)),
        sp.meijerg([[], []], [[0], []], 1),
        exp(-exp(exp(100))),
        sp.Integer(10) ** 1000,
    ],
    ids=["integral", "sum", "unknown function", "tiny", "vast"],
)
def test_a_positive_constant_factor_changes_no_law(factor):
    assert ss.compile(factor * NORMAL, x).cdf(1) == pytest.approx(stats.norm.cdf(1), rel=1e-10)
    assert ss.compile(factor / 2**k, (k, 0, oo)).pmf(1) == pytest.approx(0.25)


def test_a_bessel_function_of_fractional_order_is_real_up_to_a_finite_end():
    below, whole = (mpmath.quad(lambda z: mpmath.besselj(0.75, z) ** 2, [0, b]) for b in (0.75, 1))
    truth, order = pytest.approx(float(below / whole), rel=1e-9), Rational(3, 4)
    assert ss.compile(sp.besselj(order, x) ** 2, (x, 0, 1)).cdf(0.75) == truth
    assert ss.compile(sp.besselj(order, 1 - x) ** 2, (x, 0, 1)).ccdf(0.25) == truth
    with pytest.raises(ss.InvalidDensityError, match="complex"):
        ss.compile(sp.besseli(order, x), (x, -1, 2))


@pytest.mark.parametrize("shape", [20, Rational(41, 2), 150])
def test_an_incomplete_gamma_function_that_sympy_spells_out_keeps_its_digits(shape):
    density = sp.lowergamma(shape, x / 2) ** 2 * x ** (shape - 1) * exp(-x / 2)
    sampler, one = ss.compile(density, (x, 0, oo)), stats.gamma(float(shape), scale=2)
    levels = np.array([1e-3, 0.5, 0.99])
    assert sampler.guarantee == "proved"
    assert sampler.cdf(one.ppf(levels)) == pytest.approx(levels**3, rel=1e-9)


@pytest.mark.parametrize(
    ("density", "end", "plain"),
    [
        (sp.jn(10, x) ** 2, 30, lambda z: special.spherical_jn(10, z) ** 2),
        (sp.uppergamma(60, x), 150, lambda z: special.gammaincc(60, z)),
        (sp.besselk(40, x) * x**41, 150, lambda z: special.kv(40, z) * z**41),
        (sp.besselj(30, x) ** 2 / x**60, 50, lambda z: (special.jv(30, z) / z**30) ** 2),
        (
            -exp(1 / x - x) * sp.Ei(-1 / x) / x,
            9,
            lambda z: special.hyperu(1, 1, 1 / z) / z / np.e**z,
        ),
    ],
)
def test_special_functions_of_high_order_are_proved(density, end, plain):
    masses = [integrate.quad(plain, 0, b, epsabs=0, epsrel=1e-10)[0] for b in (end / 4, end)]
    sampler = ss.compile(density, (x, 0, end))
    assert sampler.guarantee == "proved"
    assert sampler.cdf(end / 4) == pytest.approx(masses[0] / masses[1], rel=1e-7)


def test_mass_beside_an_end_near_the_least_doubles_is_counted():
    density = x ** (Rational(1, 10**12) - 1) * exp(-x)
    truth = 1 - special.exp1(1e-150) / special.exp1(1e-300)
    sampler = ss.compile(density, (x, Rational(1, 10**300), oo))
    assert sampler.cdf(1e-150) == pytest.approx(truth, rel=1e-8)


def test_a_logarithm_of_the_density_keeps_its_digits_where_the_density_vanishes():
    assert ss.compile(NORMAL).logpdf([1e13, 1e100]) == pytest.approx([-5e25, -5e199])
