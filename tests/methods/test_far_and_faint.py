"""Series, varying powers, overflows and slow limits: each with its right value."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb
from scipy import integrate, special
from sympy import Rational, exp, floor, log, oo

import symsample as ss
from symsample._enclose.functions import FUNCTIONS
from symsample._enclose.precision import working_precision
from symsample._enclose.special import beta, incomplete_beta
from symsample._methods.analysis import analyse
from symsample._methods.distribution import Distribution
from symsample._model.budget import SECOND, attempt

x = sp.Symbol("x", real=True)
k = sp.Symbol("k", integer=True)


def series(z):
    return sum(z**j / math.factorial(j) for j in range(7))


def share_below(plain, place, lo, hi):
    below, above = (
        integrate.quad(plain, *ends, epsabs=0, epsrel=1e-11)[0]
        for ends in ((lo, place), (place, hi))
    )
    return pytest.approx(below / (below + above), rel=1e-9)


@pytest.mark.parametrize(
    ("density", "plain", "hi"),
    [
        (1 / series(x**2), lambda z: 1 / series(z**2), math.inf),
        (series(x) / (1 + x) ** 9, lambda z: series(z) / (1 + z) ** 9, math.inf),
        (x**7 * series(1 / x), lambda z: z**7 * series(1 / z), 1),
        (sp.lowergamma(20, x / (1 - x)), lambda z: special.gammainc(20, z / (1 - z)), 1),
        (
            sp.lowergamma(12, x) * sp.uppergamma(12, x),
            lambda z: special.gammainc(12, z) * special.gammaincc(12, z),
            50,
        ),
        (
            sp.lowergamma(20, exp(x)) * exp(-(x**2)),
            lambda z: special.gammainc(20, np.exp(z)) * np.exp(-(z**2)),
            20,
        ),
    ],
)
def test_part_of_the_exponential_series_is_proved_with_or_without_its_exponential(
    density, plain, hi
):
    sampler = ss.compile(density, (x, 0, hi))
    assert sampler.guarantee == "proved"
    assert sampler.cdf(0.9) == share_below(plain, 0.9, 0, hi)


def test_products_that_cancel_far_from_the_mass_do_not_stop_a_law():
    def plain(z):
        return (special.ive(1, z) ** 2 - special.ive(0, z) * special.ive(2, z)) * np.exp(-z)

    density = (sp.besseli(1, x) ** 2 - sp.besseli(0, x) * sp.besseli(2, x)) * exp(-3 * x)
    draws = ss.compile(density, (x, 0, oo)).sample(100_000, rng=0)
    assert np.mean(draws < 1) == pytest.approx(share_below(plain, 1, 0, 60).expected, abs=0.008)


def test_a_negative_base_may_have_whole_powers():
    # Each pair of steps holds exp(-2) times the mass of the pair before.
    first = 3 * (1 - math.exp(-1)) / (3 * (1 - math.exp(-1)) + math.exp(-1) - math.exp(-2))
    sampler = ss.compile((2 + (-1) ** floor(x)) * exp(-x), (x, 0, oo))
    assert sampler.cdf(1) == pytest.approx(first * (1 - math.exp(-2)), rel=1e-10)
    masses = [(2 + (-1) ** math.isqrt(n)) / 2**n for n in range(70)]
    table = ss.compile((2 + (-1) ** floor(sp.sqrt(k))) / 2**k, (k, 0, oo))
    assert table.pmf([0, 1, 4]) == pytest.approx(np.take(masses, [0, 1, 4]) / sum(masses))
    with pytest.raises(ss.InvalidDensityError, match="complex"):
        ss.compile((2 + (-1) ** (floor(x) / 2)) * exp(-x), (x, 0, oo))


def test_a_varying_power_of_zero_is_zero():
    steps = ss.compile(floor(x) ** x, (x, 0, 3))
    assert steps.cdf([1, 2]) == pytest.approx([0, 1 / (1 + 4 / math.log(2))])
    table = ss.compile(sp.Max(5 - k, 0) ** k, (k, 0, oo))
    assert table.pmf(range(7)) == pytest.approx(np.array([1, 4, 9, 8, 1, 0, 0]) / 23)


@pytest.mark.parametrize("density", [exp(-exp(exp(x))), 1 / sp.cosh(exp(x)), 1 / sp.gamma(exp(x))])
def test_the_density_is_zero_where_even_arb_overflows(density):
    assert ss.compile(density, (x, 0, oo)).pdf([1e3, 1e6, 1e300]).tolist() == [0, 0, 0]


@pytest.mark.parametrize(("power", "limit"), [(1e-5, 0), (-1e-5, math.inf)])
def test_a_slight_power_has_its_limit_at_the_end(power, limit):
    assert ss.compile(x**power * exp(-x), (x, 0, oo)).pdf(0) == limit


@pytest.mark.parametrize(
    ("density", "limits"),
    [
        (1 / (x * log(x) ** 1.0001), (x, 2, oo)),
        (1 / (k * log(k) ** 1.001), (k, 2, oo)),
        (x ** (Rational(1, 10**20) - 1) * exp(-x), (x, 0, oo)),
    ],
)
def test_what_converges_slowly_is_not_said_to_diverge(density, limits):
    with pytest.raises(ss.UnsupportedError):
        ss.compile(density, limits)


def test_what_diverges_slowly_is_not_sampled():
    with pytest.raises(ss.UnsupportedError, match="cannot tell"):
        ss.compile(1 / (x * log(1 / x) * log(log(1 / x))), (x, 0, 0.1))
    sampler = ss.compile(1 / (x * log(2 / x) ** 1.05), (x, 0, 0.5))
    assert sampler.cdf(1e-10) == pytest.approx((math.log(4) / math.log(2e10)) ** 0.05, rel=1e-10)


@pytest.mark.parametrize(
    ("a", "b", "z"),
    [(1e6, 1e6, 0.4999), (1e6, 3, 0.99999), (300, 0.5, 0.99), (0.5, 1e4, 1e-4), (20, 1e5, 3e-4)],
)
def test_an_incomplete_beta_function_of_large_orders_keeps_its_digits(a, b, z):
    with working_precision(128):
        share = incomplete_beta(arb(a), arb(b), arb(z)) / beta(arb(a), arb(b))
    assert share.rel_accuracy_bits() > 58
    assert float(share) == pytest.approx(special.betainc(a, b, z), rel=1e-9)


def test_an_attempt_gives_up_the_integral_of_an_endless_wave():
    analysis = analyse(ss.Density(sp.sin(x) ** 2 / (1 + x**2), (x, 0, 3000))._problem)
    assert attempt(lambda: Distribution(analysis).normalizer, SECOND / 100) is None


def test_vast_constants_do_not_stop_a_law():
    a = sp.Symbol("a", positive=True)
    sampler = ss.compile(ss.Density(exp(-x) / sp.zeta(a), (x, 0, oo)).subs({a: 10**6}))
    assert sampler.cdf(1) == pytest.approx(float(1 - mpmath.exp(-1)))
    assert ss.compile(ss.Density(10**4500 + 1, (x, 0, 2))).cdf(0.5) == pytest.approx(0.25)


def test_mass_between_two_doubles_is_not_said_to_be_none():
    with pytest.raises(ss.UnsupportedError, match=r"near x = 0\.739085.* narrower"):
        ss.compile(sp.Piecewise((1, abs(x - sp.cos(x)) < 1e-20), (0, True)), (x, 0, 1))


@pytest.mark.parametrize(
    ("cdf", "point", "level"),
    [
        (sp.uppergamma(20, 1 / x) / sp.gamma(20), 0.05, special.gammaincc(20, 20)),
        (
            sp.lowergamma(Rational(21, 2), x**2 / 2) / sp.gamma(Rational(21, 2)),
            3,
            special.gammainc(10.5, 4.5),
        ),
    ],
)
def test_the_slope_of_a_gamma_cdf_is_one_term(cdf, point, level):
    law = ss.from_cdf(cdf, (x, 0, oo))
    sampler = ss.compile(law)
    assert not law.density().expr.has(sp.Add)
    assert sampler.guarantee == "proved"
    assert sampler.cdf(point) == pytest.approx(level, rel=1e-11)


@pytest.mark.parametrize(
    ("mass", "plain"),
    [
        (
            sp.betainc_regularized(k + 1, 3, 0, Rational(1, 2)),
            lambda n: special.betainc(n + 1, 3, 0.5),
        ),
        (sp.besselk(k, 1) * exp(-(k**2)), lambda n: special.kv(n, 1) * np.exp(-(n**2))),
    ],
)
def test_a_function_that_is_monotone_in_its_order_is_proved(mass, plain):
    sampler, masses = ss.compile(mass, (k, 0, oo)), plain(np.arange(100))
    assert sampler.guarantee == "proved"
    assert sampler.pmf(range(5)) == pytest.approx(masses[:5] / masses.sum(), rel=1e-11)


@pytest.mark.parametrize(
    ("name", "z", "order"), [("besselk", 30, 1200.5), ("polylog", 0.75, 30), ("polylog", -1, 2000)]
)
def test_a_function_of_large_order_keeps_its_digits(name, z, order):
    with working_precision(), mpmath.workdps(40):
        truth = arb(str(mpmath.re(getattr(mpmath, name)(order, z))))
        assert abs(FUNCTIONS[name].ball(arb(z), arb(order)) / truth - 1) < 1e-20


def test_a_polylogarithm_may_have_a_varying_order():
    # Term by term, the integral of 2**-n*n**-x*exp(-x) from c is that at c over 1 + log(n).
    n = np.arange(1, 70)
    weights = 0.5**n / (1 + np.log(n))
    sampler = ss.compile(sp.polylog(x, Rational(1, 2)) * exp(-x), (x, 0, oo))
    assert sampler.ccdf(1) == pytest.approx((weights / n).sum() / math.e / weights.sum(), rel=1e-10)
